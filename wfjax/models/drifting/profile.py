"""The age profile of `blend`: a Poisson regression of the log claim rate on a basis in log age.

With x = log(age / 8 months), the log rate per month is

    b0 + b1 x + b2 (exp(-x / 2) - 1 + x / 2) + b3 [first cell] + sum_j c_j ramp_j(x)

that is, a power law, a bend, a first cell of its own, and a linear spline whose steps have a smoothing prior.

The likelihood of a period's cells is the product of two parts: a multinomial split between ages, which is free of that
period's level, and a Poisson total. This module updates the prior by the splits, in Laplace's approximation. It
hands the totals to `kalman` as quadratics, so each claim is used once. A claim with no sale date counts in its
period's total alone, whose mean is the convolution of the sales with the profile.

McCullagh, P. and Nelder, J. A. (1989). Generalized Linear Models, 2nd edition, chapter 6. Chapman and Hall.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from wfjax.models.drifting.cohort_effects import Cells, CohortEffects, cohort_totals, on_cells, update_effects
from wfjax.models.drifting.kalman import Observations
from wfjax.models.drifting.redesign import AgeModel, Redesign, Shapes, change_shapes, update_redesign
from wfjax.models.likelihood import Scalar
from wfjax.models.prior import Block, Normal, row_variances, tied_block
from wfjax.solvers.small_linalg import invert

Basis = Float[Array, "age term"]
Point = Float[Array, " term"]
ByAge = Float[Array, " later_age"]

# The constants in this module are judgements, made with the simulated regimes and the real data of docs/accuracy.md in
# view. The portfolio corrects the standard deviations in `BLOCKS`.

# Ages in months. The log rate departs from the power law by one ramp between each pair.
KNOTS = np.log([0.5, 1.5, 4, 9, 16, 26, 38, 54, 78, 120])
RAMPS = len(KNOTS) - 1
# Early life says little of wear-out, so the early and the late ramps are learned apart.
EARLY_RAMPS = 3
RAMP_CORRELATION = 0.5
PIVOT_AGE = 8.0
BLOCKS = (
    # Real rates fall with age a little more often than they rise.
    Block(mean=(np.log(0.003), -0.1, 0.0), between_portfolios=(2.5, 0.2, 0.3), between_products=(1.0, 0.2, 0.2)),
    tied_block(1, 0.5, 0.4),
    tied_block(EARLY_RAMPS, 0.15, 0.15),
    tied_block(RAMPS - EARLY_RAMPS, 0.2, 0.2),
)
BEND = 2  # the place of b2
MAIN = 4  # the number of coefficients before the ramps
SIZE = MAIN + RAMPS
# While the profile is sought, each period has a gamma factor of this shape, as the level may drift. Its total then
# counts for at most this many claims.
PERIOD_SHAPE = 10.0
# The profile, the redesign and the batches are found in turn, in a fixed number of steps so that products keep pace.
ROUNDS = 3
NEWTON_STEPS = 3
LONGEST_STEP = 1.5  # in the log rate of any age seen
# How far a year or more of a product's own ages may carry its log rate at later ages, before that is damped.
REACH = 0.4
# The same, at a steadiness of 1. Where the level wanders, a rise with age may be no more than that.
STEADY_REACH = 2.0
# Nor does the rate rise there faster than age to this power, which is steeper than most wear-out.
STEEPEST_POWER = 5.0


class Profile(NamedTuple):
    """What the split of each period's claims between ages says, and what is left for the totals to say."""

    prior_precision: Float[Array, "fixed fixed"]
    after_splits: Normal  # of these coefficients and any others of the prior
    observations: Observations  # of the totals
    jacobian: Float[Array, "period term"]  # of the log of each total's mean
    steady_covariance: Float[Array, "main main"]  # of the coefficients before the ramps, if nothing else varied
    effects: CohortEffects  # its factors have the redesign in them
    design_change: Scalar  # the factor from the oldest cohorts to the newest
    design_deviations: Float[Array, " cohort"]  # of the redesign's log factors


class Links(NamedTuple):
    """The shares of the claims that are linked to their sale."""

    by_cell: Cells
    by_period: Float[Array, " period"]

    @classmethod
    def of(cls, claims: Cells, unlinked: Cells) -> "Links":
        totals = claims.sum(axis=1)
        usual = 1 - unlinked.sum() / jnp.maximum(totals.sum(), 1e-30)
        by_period = jnp.where(totals > 0, 1 - unlinked.sum(axis=1) / jnp.maximum(totals, 1e-30), usual)
        return cls(1 - unlinked / jnp.maximum(claims, 1e-30), by_period)

    def thin(self, time: Cells, claims: Cells) -> tuple[Cells, Cells]:
        """Return the linked claims, after the share of the exposure that would make as many."""
        return time * self.by_period[:, None], claims * self.by_cell


class Oldest(NamedTuple):
    """The oldest age cells that have been seen."""

    own: Int[Array, ""]
    portfolio: Int[Array, ""]

    @classmethod
    def of(cls, time: Cells, portfolio: Int[Array, ""]) -> "Oldest":
        own = jnp.where(time.sum(axis=0) > 0, np.arange(time.shape[1]), 0).max()
        return cls(own, jnp.maximum(own, portfolio))

    def beyond(self, edges: Float[np.ndarray, " edge"], months: Scalar) -> "AgesSeen":
        # The added month keeps the first cells from seeming very far apart.
        log_ages = jnp.log1p((edges[1:] + edges[:-1]) / 2 * months)
        return AgesSeen(self, jnp.maximum(log_ages - log_ages[self.own], 0))


class AgesSeen(NamedTuple):
    oldest: Oldest
    aging: ByAge  # how far each cell's log age lies beyond the product's oldest


class _Expansion(NamedTuple):
    """The log-likelihood's derivatives at one point, and each period's expected claims there."""

    score: Point
    information: Float[Array, "term term"]
    expected: Float[Array, " period"]
    jacobian: Float[Array, "period term"]


def age_basis(edges: Float[np.ndarray, " edge"], months: Scalar) -> Float[Array, "edge-1 term"]:
    """Return the terms of the log rate, at each cell's mean log age."""
    widths = np.diff(edges)
    integral_of_log = edges * (np.log(np.maximum(edges, 1e-9)) - 1)
    log_age = np.diff(integral_of_log) / np.maximum(widths, 1e-9) + jnp.log(months)
    first_cell = np.arange(len(widths)) == np.argmax(widths > 0)

    at_pivot = np.clip((np.log(PIVOT_AGE) - KNOTS[:-1]) / np.diff(KNOTS), 0, 1)
    ramps = jnp.clip((log_age[:, None] - KNOTS[:-1]) / np.diff(KNOTS), 0, 1) - at_pivot
    # Neighbouring ramps are correlated. With that root in the basis, their coefficients can be independent.
    places = np.arange(RAMPS)
    early = places < EARLY_RAMPS
    correlation = RAMP_CORRELATION ** np.abs(places[:, None] - places) * (early[:, None] == early)

    # The bend straightens with age. Upward it is infant mortality, and downward the slow start of an inverse Weibull.
    x = log_age - np.log(PIVOT_AGE)
    bend = jnp.expm1(-jnp.maximum(x, -4) / 2) + jnp.maximum(x, -4) / 2
    return jnp.column_stack([jnp.ones_like(x), x, bend, first_cell, ramps @ np.linalg.cholesky(correlation)])


def fit_profile(
    basis: Basis,
    time: Cells,
    claims: Cells,
    months: Scalar,
    prior: Normal,
    cohort_variance: Scalar,
    links: Links | None = None,
) -> Profile:
    """`time` is in unit-months. `prior` may hold further coefficients after the profile's."""
    totals = claims.sum(axis=1)
    whole_precision = invert(jnp.asarray(prior.covariance))
    mean = jnp.asarray(prior.mean[:SIZE])
    precision = whole_precision[:SIZE, :SIZE]
    shapes = change_shapes((cohort_totals(time) > 0).astype(time.dtype), months)
    point, effects, redesign = _find_mode(basis, time, claims, mean, precision, cohort_variance, shapes, links)
    log_factors = redesign.log_factors(shapes)
    effects = effects._replace(factors=effects.factors * jnp.exp(log_factors))

    # With a shape of 0 each period's level is free, which leaves the splits alone.
    time = time * effects.by_cell()
    score, information, expected, jacobian = _expand(point, basis, time, claims, links, period_shape=0.0)
    # The splits say nothing of the constant. Left to rounding, its information could come out negative.
    shaping = np.arange(SIZE) > 0
    score = score * shaping
    information = information * np.outer(shaping, shaping)
    covariance = invert(whole_precision + jnp.pad(information, (0, len(prior.mean) - SIZE)))
    score_at_prior = score + information @ (point - mean)
    after_splits = Normal(prior.mean + covariance[:, :SIZE] @ score_at_prior, covariance)

    # Each total's likelihood is expanded about a mean between the profile's and its own.
    factors = (PERIOD_SHAPE + totals) / (PERIOD_SHAPE + expected)
    means = expected * factors
    # A quadratic about that point overstates a log mean by half its variance, which is taken off the score.
    steady_covariance = invert((precision + information + (jacobian.T * expected) @ jacobian)[:MAIN, :MAIN])
    log_variances = row_variances(jacobian[:, :MAIN], steady_covariance)
    own_share = (expected / (PERIOD_SHAPE + expected)) ** 2
    excess = expected * jnp.tanh(log_variances) * (1 - own_share) + own_share
    observations = Observations(jacobian @ point + jnp.log(factors), totals - means - factors * excess / 2, means)
    return Profile(
        prior_precision=whole_precision,
        after_splits=after_splits,
        observations=observations,
        jacobian=jacobian,
        steady_covariance=steady_covariance,
        effects=effects,
        design_change=jnp.exp(-log_factors[0]),
        design_deviations=redesign.deviations(shapes),
    )


def careful_rates(
    log_rates: ByAge, prior_log_rates: ByAge, seen: AgesSeen, steadiness: Scalar, months: Scalar
) -> ByAge:
    """Return the log rates, with what they carry beyond the product's oldest age damped.

    What older products have shown of later ages is not damped. That is the prior's profile, up to their oldest age.
    """
    ages = np.arange(len(log_rates))
    own, portfolio = seen.oldest
    departures = log_rates - jnp.where(ages > portfolio, prior_log_rates[portfolio], prior_log_rates)
    carried = (departures - departures[own]) * (ages > own)

    kept = jnp.minimum(carried, STEEPEST_POWER * seen.aging)
    reach = (REACH + steadiness * (STEADY_REACH - REACH)) * jnp.sqrt(jnp.minimum((own + 1) * months / 12, 1))
    within = jnp.clip(kept, -reach, reach)
    return log_rates - carried + within + reach * jnp.tanh((kept - within) / reach)


def _find_mode(
    basis: Basis,
    time: Cells,
    claims: Cells,
    mean: Point,
    precision: Float[Array, "term term"],
    cohort_variance: Scalar,
    shapes: Shapes,
    links: Links | None,
) -> tuple[Point, CohortEffects, Redesign]:
    """Return the posterior mode of the coefficients, and the batches' factors and the redesign that go with it."""
    seen = time.sum(axis=0) > 0
    totals = claims.sum(axis=1)
    # Only linked claims can tell one cohort from another.
    linked_time, linked = (time, claims) if links is None else links.thin(time, claims)

    def refine(state: tuple[Array, CohortEffects, Redesign], _: None) -> tuple[tuple, None]:
        point, effects, redesign = state
        design = on_cells(jnp.exp(redesign.log_factors(shapes)))
        effective_time = time * design * effects.by_cell()

        def newton(_: int, point: Array) -> Array:
            local = _expand(point, basis, effective_time, claims, links, PERIOD_SHAPE)
            step = invert(local.information + precision) @ (local.score - precision @ (point - mean))
            return point + step / jnp.maximum(1, (jnp.abs(basis @ step) * seen).max() / LONGEST_STEP)

        point = jax.lax.fori_loop(0, NEWTON_STEPS, newton, point)

        rates = jnp.exp(basis @ point)
        levels = (PERIOD_SHAPE + totals) / (PERIOD_SHAPE + effective_time @ rates)
        ages = AgeModel(basis, precision @ (mean - point), precision)
        expected = linked_time * design * rates
        redesign, moved = update_redesign(redesign, shapes, expected, levels, linked, effects.variance, ages)
        point = point + moved

        expected = linked_time * on_cells(jnp.exp(redesign.log_factors(shapes))) * jnp.exp(basis @ point)
        return (point, update_effects(effects, expected, linked, cohort_variance), redesign), None

    # Start from the prior's profile, raised or lowered to the product's total.
    level = jnp.log((totals.sum() + 0.5) / (time.sum(axis=0) @ jnp.exp(basis @ mean) + 0.5))
    no_change = Redesign(*jnp.zeros((2, len(shapes.prior_odds)), time.dtype))
    start = (mean + level * (np.arange(SIZE) == 0), CohortEffects.none(claims, cohort_variance), no_change)
    return jax.lax.scan(refine, start, length=ROUNDS)[0]


def _expand(
    point: Point, basis: Basis, time: Cells, claims: Cells, links: Links | None, period_shape: float
) -> _Expansion:
    """Expand the log-likelihood in which each period has a gamma factor of mean 1 and this shape."""
    rates = jnp.exp(basis @ point)
    sums = time @ (rates[:, None] * basis)
    expected = sums[:, 0]  # the basis starts with a constant
    jacobian = sums / jnp.maximum(expected, 1e-30)[:, None]
    factors = (period_shape + claims.sum(axis=1)) / jnp.maximum(period_shape + expected, 1e-30)
    # The information of a plain Poisson regression, less what the periods' factors take up.
    taken_up = factors * expected**2 / jnp.maximum(period_shape + expected, 1e-30)
    score = -factors @ sums
    if links is not None:
        # Unlinked claims have a score and information along the Jacobian of their period's total, and no other.
        score += (claims.sum(axis=1) * (1 - links.by_period)) @ jacobian
        taken_up -= factors * expected * (1 - links.by_period)
        time, claims = links.thin(time, claims)
    information = (basis.T * (factors @ time * rates)) @ basis - (jacobian.T * taken_up) @ jacobian
    return _Expansion(claims.sum(axis=0) @ basis + score, information, expected, jacobian)
