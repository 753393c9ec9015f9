"""A factor on the claim rate of each sale period: the Poisson-gamma random effect, by empirical Bayes.

The factors are independent and gamma, with mean 1 and variance v. Given a cohort's observed claims O and expected
claims E, the posterior is gamma too:

    mean = (1 + v O) / (1 + v E)        squared coefficient of variation = v / (1 + v O)

v is a weighted moment estimate, from E[(O - E)^2 - O] = v E^2, shrunk toward the portfolio's. Cohorts are numbered from
the oldest.

Clayton, D. and Kaldor, J. (1987). Empirical Bayes estimates of age-standardized relative risks for use in disease
mapping. Biometrics 43, 671-681.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from wfjax.models.likelihood import Scalar

Cells = Float[Array, "period age"]
# A product's v has a prior standard deviation of the portfolio's v plus this. A guess.
LEAST_VARIANCE_DEVIATION = 0.02


class CohortEffects(NamedTuple):
    factors: Float[Array, " cohort"]
    relative_variances: Float[Array, " cohort"]  # each factor's squared coefficient of variation
    variance: Scalar  # between cohorts
    evidence: Float[Array, " 2"]  # the product's own estimate of that variance times its precision, and the precision

    @classmethod
    def none(cls, claims: Cells, variance: Scalar) -> "CohortEffects":
        """Return the prior, before any claims are seen."""
        ones = jnp.ones_like(claims[0])
        return cls(ones, variance * ones, variance, jnp.zeros(2, claims.dtype))

    def by_cell(self) -> Cells:
        return on_cells(self.factors)

    def ahead(self, horizon: int) -> tuple[Float[Array, " column"], Float[Array, " column"]]:
        """Return the factors and their relative variances in the order of `by_cohort`, planned cohorts first."""
        planned = jnp.ones(horizon, self.factors.dtype)
        factors = jnp.append(planned, self.factors[::-1])
        return factors, jnp.append(planned * self.variance, self.relative_variances[::-1])


def on_cells(values: Float[Array, " cohort"]) -> Cells:
    """Give each cell its cohort's value."""
    periods, ages = np.indices((len(values),) * 2)
    return values[np.maximum(periods - ages, 0)]


def on_coming_cells(values: Float[Array, " cohort"], horizon: int, planned: float) -> Float[Array, "horizon later_age"]:
    """Give each coming cell its cohort's value, or `planned` if that cohort is still to be sold."""
    steps, ages = np.indices((horizon, len(values) + horizon))
    cohorts = len(values) + steps - ages
    return jnp.append(values, planned)[np.clip(cohorts, 0, len(values))]


def by_cohort_and_age(cells: Cells) -> Float[Array, "cohort age"]:
    cohorts, ages = np.indices(cells.shape)
    periods = cohorts + ages
    return cells[np.minimum(periods, len(cells) - 1), ages] * (periods < len(cells))


def by_period_and_cohort(cells: Cells) -> Float[Array, "period cohort"]:
    periods, cohorts = np.indices(cells.shape)
    return cells[periods, np.maximum(periods - cohorts, 0)] * (periods >= cohorts)


def cohort_totals(cells: Cells) -> Float[Array, " cohort"]:
    return by_cohort_and_age(cells).sum(axis=1)


def update_effects(effects: CohortEffects, expected: Cells, claims: Cells, usual_variance: Scalar) -> CohortEffects:
    """Take one step. `expected` need only be right within each period, whose total is taken as given."""
    level = claims.sum(axis=1) / jnp.maximum((expected * effects.by_cell()).sum(axis=1), 1e-30)
    observed = cohort_totals(claims)
    fitted = cohort_totals(expected * level[:, None])

    weights = 0.5 / (1 + effects.variance * fitted) ** 2
    # A cohort that makes most of the claims sets the level, and so cannot depart from it.
    freedom = 1 - fitted / jnp.maximum(fitted.sum(), 1e-30)
    excess_squares = (observed - fitted) ** 2 - observed * freedom
    evidence = jnp.stack([weights @ excess_squares, weights @ (fitted * freedom) ** 2])
    prior_precision = 1 / (usual_variance + LEAST_VARIANCE_DEVIATION) ** 2
    variance = jnp.clip((evidence[0] + prior_precision * usual_variance) / (evidence[1] + prior_precision), 0, 2)

    factors = (1 + variance * observed) / (1 + variance * fitted)
    return CohortEffects(factors, variance / (1 + variance * observed), variance, evidence)


def cohort_covariance(
    claims: Float[Array, "horizon column"], relative_variances: Float[Array, " column"]
) -> Float[Array, "horizon horizon"]:
    """Return the covariance that the uncertain factors add, given expected claims by coming period and cohort."""
    return (claims * relative_variances) @ claims.T
