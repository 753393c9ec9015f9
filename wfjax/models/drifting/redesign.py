"""A lasting change of quality along the sale periods: a step, as after a redesign, or a steady drift.

The log factor of cohort c is g[c] = beta z_j[c], where z_j is one of many shapes, or there is no change at all:

    step     -1 before the latest r cohorts, and 0 on them
    drift    -1 before the latest r cohorts, and rising evenly to 0 over them

So the newest cohort has a factor of 1, and planned cohorts take after it. beta is normal with variance V. Let u_j and
I_j be its score and information, once the age profile and the periods' levels have taken up what they can. Then

    Bayes factor of shape j = exp(u_j^2 v_j / 2) sqrt(v_j / V)      with v_j = 1 / (I_j + 1 / V)
    g = sum_j (posterior probability of j) u_j v_j z_j

A bad batch, or a run of them that has ended, must not be taken for a step. So cohorts are weighted by
1 / (1 + batch variance * expected claims), and each shape's odds are not against no change alone, but also against such
runs that end among its cohorts or next to them. A run is the difference of two steps, and the batches' own factors
take it up.

Each call is one Newton step, from the last g. This is the single effect regression, applied to change points, of:

Wang, G., Sarkar, A., Carbonetto, P. and Stephens, M. (2020). A simple new approach to variable selection in regression,
with application to genetic fine mapping. Journal of the Royal Statistical Society B 82, 1273-1300.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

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
# The precision of each period's log level. It is low, and lower for a level far from 1, as in Cauchy's distribution,
# so that a calendar trend or an empty season does not pass for a redesign.
LEVEL_PRECISION = 3.0
LARGEST_LOG_FACTOR = 3.0
# The prior odds of a run of one bad batch, the factor for each further one, and the least as a share of a step's odds.
BATCH_ODDS = 0.01
FURTHER_BATCH = 0.2
LEAST_RUN_SHARE = 0.02


class Shapes(NamedTuple):
    """The changes that a product's cohorts allow."""

    columns: Float[Array, "cohort shape"]  # z
    prior_odds: Float[Array, " shape"]  # against no change
    run_odds: Float[Array, "shape shape"]  # of the run between two steps, the newer first
    rivals: Bool[np.ndarray, "shape shape"]  # whether runs that end at the second shape are rivals of the first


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
    # Steps of fewer cohorts than a change needs are there only as the ends of runs.
    ladder = np.unique(np.round(FEWEST_COHORTS * LADDER ** np.arange(100.0)))
    ladder = np.concatenate([np.arange(float(FEWEST_COHORTS)), ladder])
    steps = ladder[ladder < max(cohorts, FEWEST_COHORTS + 1)]
    drifts = steps[FEWEST_COHORTS::STEPS_PER_DRIFT]
    # Each shape stands for all the places up to the next one of its kind.
    spans = np.append(np.diff(ladder)[: len(steps)], np.diff(ladder[FEWEST_COHORTS::STEPS_PER_DRIFT])[: len(drifts)])

    later = (np.tri(cohorts, k=-1).T @ sold)[:, None]
    columns = -jnp.concatenate([jnp.clip(later + 1 - steps, 0, 1), jnp.minimum(later / drifts, 1)], axis=1)
    sizes = np.append(steps, drifts)
    allowed = (sizes >= FEWEST_COHORTS) & (sizes + FEWEST_COHORTS <= sold.sum())
    odds_per_cohort = months * CHANGES_PER_MONTH / 2

    newer, older = np.indices((len(sizes),) * 2)
    is_run = (newer < older) & (older < len(steps)) & ((newer > 0) | (older < FEWEST_COHORTS))
    run_odds = jnp.maximum(BATCH_ODDS * FURTHER_BATCH ** np.abs(older - newer - 1), LEAST_RUN_SHARE * odds_per_cohort)
    rivals = sizes <= LADDER * sizes[:, None] + 1
    return Shapes(columns, odds_per_cohort * spans * allowed, run_odds * is_run * (sizes <= sold.sum()), rivals)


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
    log_levels = jnp.log(levels)
    level_precisions = LEVEL_PRECISION / (1 + LEVEL_PRECISION * log_levels**2)
    level_variances = 1 / (weights.sum(axis=1) + level_precisions)
    level_steps = level_variances * (residuals.sum(axis=1) - level_precisions * log_levels)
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

    own = jnp.diag(information)
    variances, log_odds = _posterior(score, own, shapes.prior_odds)
    _, run_log_odds = _posterior(score - score[:, None], own + own[:, None] - 2 * information, shapes.run_odds)
    # The likeliest rival stands for all of them.
    log_odds -= jax.nn.softplus(jnp.where(shapes.rivals, run_log_odds.max(axis=1), -jnp.inf).max(axis=1))
    chances = jax.nn.softmax(jnp.append(log_odds, 0))[:-1]
    means = jnp.clip(score * variances, -LARGEST_LOG_FACTOR, LARGEST_LOG_FACTOR)
    found = Redesign(chances * means, chances * (means**2 + variances))
    return found, response @ (last.effects - found.effects)


def _posterior(
    score: Float[Array, "*shape"], information: Float[Array, "*shape"], prior_odds: Float[Array, "*shape"]
) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
    """Return each effect's posterior variance, and its log odds against no change."""
    variances = 1 / (jnp.maximum(information, 0) + CHANGE_DEVIATION**-2)
    log_bayes_factors = (score**2 * variances + jnp.log(variances / CHANGE_DEVIATION**2)) / 2
    return variances, jnp.where(prior_odds > 0, log_bayes_factors + jnp.log(prior_odds + 1e-30), -jnp.inf)
