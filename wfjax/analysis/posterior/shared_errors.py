"""The shocks that products share, read from how their one-period forecast errors moved together.

Products' relative errors have a common part, with the variance `offset` in the first coming period and `step` more in
each later one. The mean product of two different products' errors in one period estimates `offset`, and that of their
changes estimates `step`, which is capped at `offset`. The rule is our own.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from wfjax.models.drifting.gamma_filter import ByPeriod

Recent = Float[np.ndarray, "product period"]

# Any fixed length lets products of different padded sizes be stacked. Three years is a guess at enough.
RECENT_PERIODS = 36
# Before any errors are seen, products share a monthly step with this standard deviation. A judgement.
GUESSED_SHARED_STEP = 0.015


class OneStepErrors(NamedTuple):
    """The relative errors of the latest one-period forecasts. Across products they show the shocks that all share."""

    errors: Float[Array, " recent"]
    precisions: Float[Array, " recent"]

    @classmethod
    def of(cls, claims: ByPeriod, forecasts: ByPeriod, relative_variances: ByPeriod) -> "OneStepErrors":
        """`relative_variances` are those of the forecast means, to which Poisson noise is added here."""
        errors = (claims - forecasts) / jnp.maximum(forecasts, 1e-9)
        precisions = forecasts / (1 + relative_variances * forecasts)
        return cls(*(jnp.pad(values, (RECENT_PERIODS, 0))[-RECENT_PERIODS:] for values in (errors, precisions)))


def shared_variances(errors: Recent, precisions: Recent, months: float) -> tuple[float, float]:
    """Return the variance of the relative error common to all products now, and what each period adds to it."""
    guess = GUESSED_SHARED_STEP**2 * months
    errors = np.nan_to_num(errors, posinf=0)
    precisions = np.nan_to_num(precisions, posinf=0)
    # One wild error must not pass for a common one, so none counts for over 5 standard deviations.
    limit = 5 / np.sqrt(np.maximum(precisions, 1e-12))
    errors = np.clip(errors, -limit, limit)
    offset = _common_variance(errors, precisions, guess)

    later = precisions[:, 1:]
    earlier = precisions[:, :-1]
    change_precisions = later * earlier / np.maximum(later + earlier, 1e-12)
    return offset, min(_common_variance(np.diff(errors), change_precisions, guess), offset)


def _common_variance(errors: Recent, precisions: Recent, guess: float) -> float:
    """Estimate the covariance between different products' errors in the same period."""

    def over_pairs(values: Recent) -> np.ndarray:
        return np.maximum(values.sum(axis=0) ** 2, 0) - (values**2).sum(axis=0)

    pair_precisions = np.maximum(over_pairs(precisions), 0)
    # However many products there are, a period shows the common error only once.
    weights = 1 / (1 + pair_precisions * guess**2)
    prior_precision = 1 / (2 * guess) ** 2 / 4
    total = weights @ over_pairs(precisions * errors) + prior_precision * guess
    return max(float(total / (weights @ pair_precisions + prior_precision)), 0.0)
