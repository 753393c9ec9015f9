"""From uncertain hazards by coming period and age to the mean and covariance of claims, for the models that drift.

For repairable units, a cohort c with n units, a factor f and hazard h in coming period t expects

    m[t, c] = n[t, c] exp(-attrition * periods waited) f[c] h[t, c]

Non-repairable units must also survive to t, and fail with chance 1 - exp(-f h). By the delta method,

    Cov(claims) = clump size * count noise + scale (J V J' + the cohort factors' part + the spikes')

where V is the covariance of the periods' log intensities, J is the Jacobian of the means in them, and `scale` comes
from the portfolio's past errors. The uncertain attrition adds to V. Each period's scaled variance x in V is then damped
to x / sqrt(1 + (x / largest variance)^2). Count noise is Poisson, or multinomial within each cohort.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from wfjax.models.drifting.cohort_effects import Cells, CohortEffects, cohort_covariance
from wfjax.models.history import History
from wfjax.models.likelihood import Scalar
from wfjax.models.prediction import Future, Prediction, by_cohort

# A negative binomial whose mean has a larger squared coefficient of variation only piles up at zero. A judgement.
LARGEST_RELATIVE_VARIANCE = 4.0


class Attrition(NamedTuple):
    """The rate per period at which units go on leaving without a claim, and its standard deviation."""

    rate: Scalar
    deviation: Scalar

    def log_deviation(self, mean_wait: Float[Array, " horizon"]) -> Float[Array, " horizon"]:
        """Return what the uncertain rate adds to the standard deviation of log claims. It stays below 1."""
        deviation = mean_wait * self.deviation
        return deviation / jnp.sqrt(1 + deviation**2)


class Calibration(NamedTuple):
    """What the portfolio's past errors say of the model's own forecasts."""

    scale: Scalar  # of all variance beyond count noise
    correlation: Scalar  # of those errors between products
    weights: Float[Array, "2 forecaster"]  # of the model's forecasters, near at hand and far ahead


class Dispersion(NamedTuple):
    """How a product's claims scatter. The defaults are those of a Poisson process."""

    clump_size: Scalar | float = 1.0
    spike_variance: Scalar | float = 0.0  # relative, and new in each period
    largest_variance: Float[Array, " horizon"] | float = LARGEST_RELATIVE_VARIANCE


POISSON = Dispersion()


def outlook(
    hazards: Future,
    log_covariance: Float[Array, "horizon horizon"],
    shared_log_variance: Float[Array, " horizon"],
    future: Future,
    effects: CohortEffects,
    attrition: Attrition,
    calibration: Calibration,
    repairable: bool,
    dispersion: Dispersion = POISSON,
) -> Prediction:
    """`log_covariance` is V. `shared_log_variance` is the part of its diagonal that products are known to share."""
    horizon = len(future)
    steps = np.arange(1, horizon + 1)
    factors, factor_variances = effects.ahead(horizon)
    hazards = by_cohort(hazards) * factors
    units = by_cohort(future)
    # Planned cohorts lose units only once they are sold.
    since_sale = steps[:, None] + np.arange(future.shape[1]) - horizon
    waited = np.maximum(np.minimum(steps[:, None], since_sale), 0)
    staying = units * jnp.exp(-attrition.rate * waited)

    if repairable:
        claims = staying * hazards
        noise = jacobian = jnp.diag(claims.sum(axis=1))
    else:
        alive = staying * jnp.exp(hazards - jnp.cumsum(hazards, axis=0))
        claims = alive * -jnp.expm1(-hazards)
        noise = jnp.diag(claims.sum(axis=1)) - (claims / jnp.maximum(units.max(axis=0), 1)) @ claims.T
        # A higher intensity in one period leaves fewer units to claim in the later ones.
        jacobian = jnp.diag(((alive - claims) * hazards).sum(axis=1)) - jnp.tril(claims @ hazards.T, -1)
    mean = claims.sum(axis=1)

    from_attrition = attrition.log_deviation((claims * waited).sum(axis=1) / jnp.maximum(mean, 1e-30))
    log_covariance = calibration.scale * (log_covariance + jnp.outer(from_attrition, from_attrition))
    damping = (1 + (jnp.diag(log_covariance) / dispersion.largest_variance) ** 2) ** -0.25
    systematic = (jacobian * damping) @ log_covariance @ (jacobian * damping).T
    systematic += calibration.scale * cohort_covariance(claims, factor_variances)

    own = jnp.diag(systematic)
    shared = jnp.sqrt(jnp.clip(mean**2 * shared_log_variance, calibration.correlation * own, own))
    from_spikes = calibration.scale * dispersion.spike_variance * jnp.diag(mean**2)
    return Prediction(mean, dispersion.clump_size * noise + systematic + from_spikes, shared)


def at_mean_level(expected: Cells, history: History) -> Cells:
    """Scale past expected claims to the observed total. One claim is added to each, for products with none."""
    return expected * (history.claims.sum() + 1) / (expected.sum() + 1)
