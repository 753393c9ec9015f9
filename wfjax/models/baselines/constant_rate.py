"""A constant claim rate with a gamma prior: the model of last resort, for products with too little data for any curve.

Claims are Poisson, so d of them in T unit-periods give the conjugate posterior

    rate ~ Gamma(shape = prior.claims + d, rate = prior.time + T)

The fit is its mean and standard deviation. The delta method carries that uncertainty into the forecast.
`analysis.rate_prior` learns each product's prior from the others.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from wfjax.models.history import History, age_edges
from wfjax.models.likelihood import Scalar, unit_time
from wfjax.models.prediction import Future, Prediction, count_covariance, expected_cells


class RatePrior(NamedTuple):
    """A gamma prior, as so many claims in so many unit-periods."""

    claims: Float[ArrayLike, "*product"]
    time: Float[ArrayLike, "*product"]


# For a product with no others to learn from. Without it, no claims so far would promise none ever. A guess.
WEAK_PRIOR = RatePrior(claims=0.5, time=50.0)


class RateFit(NamedTuple):
    rate: Scalar
    standard_error: Scalar


@jax.tree_util.register_static
@dataclass(frozen=True)
class ConstantRate:
    lanes: ClassVar[int] = 32

    def fit(self, history: History, prior: RatePrior = WEAK_PRIOR) -> RateFit:
        totals = history.by_age()
        time = prior.time + unit_time(totals.exposure, totals.claims, totals.repairable) @ np.diff(totals.edges)
        claims = prior.claims + totals.claims.sum()
        return RateFit(claims / time, jnp.sqrt(claims) / time)

    def predict(self, fitted: RateFit, history: History, future: Future) -> Prediction:
        widths = np.diff(age_edges(future.shape[1], history.timing))

        def expected(rate: Array) -> Future:
            return expected_cells(rate * widths, future, history.repairable)

        cells, moved = jax.jvp(expected, (fitted.rate,), (fitted.standard_error,))
        deviation = moved.sum(axis=1)
        mean = cells.sum(axis=1)
        noise = count_covariance(cells, future, history.repairable)
        return Prediction(mean, noise + jnp.outer(deviation, deviation))

    def fitted_claims(self, fitted: RateFit, history: History) -> Float[Array, "period age"]:
        return fitted.rate * history.exposure * np.diff(history.edges)

    def describe(self, fitted: RateFit) -> dict[str, Scalar]:
        return {"rate": fitted.rate, "rate_se": fitted.standard_error}
