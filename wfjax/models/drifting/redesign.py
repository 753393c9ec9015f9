"""A lasting change of quality along the sale periods: a step, as after a redesign, or a steady drift.

The log factor of cohort c is g[c] = beta z_j[c], where z_j is one of many shapes, or there is no change at all:

    step     -1 before the latest r cohorts, and 0 on them
    drift    -1 before the latest r cohorts, and rising evenly to 0 over them

So the newest cohort has a factor of 1, and planned cohorts take after it. beta is normal with variance V. Let u_j and
I_j be its score and information, once the age profile and the periods' levels have taken up what they can. Then

    Bayes factor of shape j = exp(u_j^2 v_j / 2) sqrt(v_j / V)      with v_j = 1 / (I_j + 1 / V)
    g = sum_j (posterior probability of j) u_j v_j z_j

Cohorts are weighted by 1 / (1 + batch variance * expected claims), so that a bad batch is not taken for a step. Each
call is one Newton step, from the last g. This is the single effect regression, applied to change points, of:

Wang, G., Sarkar, A., Carbonetto, P. and Stephens, M. (2020). A simple new approach to variable selection in regression,
with application to genetic fine mapping. Journal of the Royal Statistical Society B 82, 1273-1300.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from wfjax.models.drifting.cohort_effects import Cells, by_cohort_and_age, by_period_and_cohort, on_cells
from wfjax.models.drifting.gamma_filter import ByPeriod
from wfjax.models.likelihood import Scalar
from wfjax.solvers.small_linalg import invert

# Judgements, made with simulated redesigns and real fleets in view. On the fleets, bolder settings found false steps.
CHANGES_PER_MONTH = 0.02 / 36
CHANGE_DEVIATION = 0.7  # the root of V
# A change needs this many cohorts on each side. Older ones are placed less finely, each r this many times the last.
FEWEST_COHORTS = 3
LADDER = 1.12
STEPS_PER_DRIFT = 3
# The precision of each period's log level. It is low, so that only a very steep calendar trend passes for a redesign.
LEVEL_PRECISION = 3.0
LARGEST_LOG_FACTOR = 3.0


class Shapes(NamedTuple):
    """The changes that a product's cohorts allow."""

    columns: Float[Array, "cohort shape"]  # z
    prior_odds: Float[Array, " shape"]  # against no change


class Redesign(NamedTuple):
    effects: Float[Array, " shape"]  # each shape's beta times its posterior probability
    squares: Float[Array, " shape"]  # the same for beta squared

    def log_factors(self, shapes: Shapes) -> Float[Array, " cohort"]:
        return jnp.clip(shapes.columns @ self.effects, -LARGEST_LOG_FACTOR, LARGEST_LOG_FACTOR)

    def deviations(self, shapes: Shapes) -> Float[Array, " cohort"]:
        """Return the posterior standard deviations of the log factors."""
        variances = shapes.columns**2 @ self.squares - (shapes.columns @ self.effects) ** 2
        return jnp.sqrt(jnp.maximum(variances, 1e-12))


class AgeModel(NamedTuple):
    """The age profile at its present estimate, which a change of design would move."""

    basis: Float[Array, "age term"]
    prior_score: Float[Array, " term"]  # the gradient of its log prior
    prior_precision: Float[Array, "term term"]


def change_shapes(sold: Float[Array, " cohort"], months: Scalar) -> Shapes:
    """`sold` is 1 for the cohorts with units, and 0 for the others."""
    cohorts = len(sold)
    ladder = np.unique(np.round(FEWEST_COHORTS * LADDER ** np.arange(100)))
    steps = ladder[ladder < max(cohorts, FEWEST_COHORTS + 1)]
    drifts = steps[::STEPS_PER_DRIFT]
    # Each shape stands for all the places up to the next one of its kind.
    spans = np.append(np.diff(ladder)[: len(steps)], np.diff(ladder[::STEPS_PER_DRIFT])[: len(drifts)])

    later = (np.tri(cohorts, k=-1).T @ sold)[:, None]
    columns = -jnp.concatenate([jnp.clip(later + 1 - steps, 0, 1), jnp.minimum(later / drifts, 1)], axis=1)
    allowed = np.append(steps, drifts) + FEWEST_COHORTS <= sold.sum()
    return Shapes(columns, months * CHANGES_PER_MONTH / 2 * spans * allowed)


def update_redesign(
    last: Redesign,
    shapes: Shapes,
    expected: Cells,
    levels: ByPeriod,
    claims: Cells,
    batch_variance: Scalar,
    ages: AgeModel,
) -> tuple[Redesign, Float[Array, " term"]]:
    """Return the next estimate, and how far the age profile's coefficients move with it.

    `expected` has the profile and the last estimate in it, and `levels` are the periods' factors on that.
    """
    expected = expected * levels[:, None]
    cohort_weights = 1 / (1 + batch_variance * by_period_and_cohort(expected).sum(axis=0))
    weights = expected * on_cells(cohort_weights)
    residuals = (claims - expected) * on_cells(cohort_weights)
    by_cohort = by_cohort_and_age(weights)
    columns = shapes.columns
    basis = ages.basis

    # Take the periods' levels out of the shapes and the profile.
    level_variances = 1 / (weights.sum(axis=1) + LEVEL_PRECISION)
    level_steps = level_variances * (residuals.sum(axis=1) - LEVEL_PRECISION * (1 - 1 / levels))
    level_by_shape = by_period_and_cohort(weights) @ columns
    level_by_term = weights @ basis
    shape_score = by_cohort_and_age(residuals).sum(axis=1) @ columns - level_steps @ level_by_shape
    term_score = residuals.sum(axis=0) @ basis + ages.prior_score - level_steps @ level_by_term
    shape_information = (columns.T * by_cohort.sum(axis=1)) @ columns
    shape_information -= (level_by_shape.T * level_variances) @ level_by_shape
    term_information = (basis.T * weights.sum(axis=0)) @ basis - (level_by_term.T * level_variances) @ level_by_term
    term_by_shape = (by_cohort @ basis).T @ columns - (level_by_term.T * level_variances) @ level_by_shape

    # Take the profile out of the shapes, and go back to no change.
    response = invert(term_information + ages.prior_precision) @ term_by_shape
    information = shape_information - term_by_shape.T @ response
    score = shape_score - term_score @ response + information @ last.effects

    variances = 1 / (jnp.maximum(jnp.diag(information), 0) + CHANGE_DEVIATION**-2)
    means = score * variances
    log_bayes_factors = (score * means + jnp.log(variances / CHANGE_DEVIATION**2)) / 2
    log_odds = jnp.where(shapes.prior_odds > 0, log_bayes_factors + jnp.log(shapes.prior_odds + 1e-30), -jnp.inf)
    chances = jax.nn.softmax(jnp.append(log_odds, 0))[:-1]
    means = jnp.clip(means, -LARGEST_LOG_FACTOR, LARGEST_LOG_FACTOR)
    found = Redesign(chances * means, chances * (means**2 + variances))
    return found, response @ (last.effects - found.effects)
