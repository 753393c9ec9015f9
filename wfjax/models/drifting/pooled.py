"""The protocol of a pooled model: one that takes its prior from the other products, and adds to theirs.

    rest of the portfolio  --PooledPrior-->  model.fit  --FitSummary-->  rest of the portfolio

`analysis/pooling/learning.py` runs that exchange for any such model.
"""

from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from jaxtyping import Array, Float, Int

from wfjax.models.drifting.clock import Clock
from wfjax.models.drifting.clumps import ClumpEvidence
from wfjax.models.drifting.outlook import Attrition, Calibration
from wfjax.models.history import History
from wfjax.models.likelihood import Scalar
from wfjax.models.prediction import Future, Prediction
from wfjax.models.prior import Block, Normal
from wfjax.models.protocol import Model

# A guess at the variance of the factors by sale period, before any claims are seen.
GUESSED_COHORT_VARIANCE = 0.02


class PooledPrior(NamedTuple):
    """What the rest of the portfolio says of one product."""

    coefficients: Normal
    member_weights: Float[Array, " member"]  # the prior probability of each of the model's variants
    cohort_variance: Scalar  # of the factors by sale period
    clump_size: Scalar  # the usual one
    oldest_age: Int[Array, ""]  # the oldest cell that any product has reached
    attrition: Attrition


class FitSummary(NamedTuple):
    """What one product tells the rest."""

    posterior: Normal  # of the prior's coefficients
    member_scores: Float[Array, " member"]  # each variant's log-likelihood, up to a constant
    cohort_evidence: Float[Array, " 2"]  # see `CohortEffects.evidence`
    clumps: ClumpEvidence


class Trial(NamedTuple):
    """A prediction, with what is needed to learn from its error."""

    prediction: Prediction
    forecasters: Float[Array, "forecaster horizon"]  # the means that it combines
    clump_size: Scalar


class PooledFit(Protocol):
    """A named tuple with a `summary`, which is dropped once the priors have been learned."""

    @property
    def summary(self) -> FitSummary: ...


class PooledModel(Model, Protocol):
    """A frozen dataclass whose first three fields are set by the pooling, which also refits it at earlier dates."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    # Of the forecasters that its predictions combine, before any of their errors are seen.
    forecaster_weights: ClassVar[Float[np.ndarray, " forecaster"]]

    @property
    def clock(self) -> Clock: ...

    @property
    def calibration(self) -> Calibration: ...

    @property
    def shared_covariance(self) -> Float[Array, "coefficient coefficient"]:
        """That of the portfolio's mean coefficients. An error in them is common to all products."""

    @property
    def blocks(self) -> tuple[Block, ...]:
        """The weak prior of the coefficients, in their order."""

    @property
    def member_count(self) -> int:
        """The number of variants that the model averages."""

    def fit(self, history: History, prior: PooledPrior) -> PooledFit: ...

    def trial(self, fitted: Any, history: History, future: Future) -> Trial: ...
