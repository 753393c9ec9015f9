"""`blend`, the model that `auto` fits by default: a structural model and six simple forecasters, combined.

A fit has four steps:

1. `clumps` finds how many claims come at a time. Units and claims are divided by that, so that counts are Poisson.
2. `spikes` leaves passing spikes out, and brings the periods before a lasting step to today's level.
3. `structural` fits an age profile, seasons, factors by sale period and a drifting level, under the pooled prior.
4. `simple` fits six run rates, on the same seasons and factors by sale period.

A prediction takes the `combination` of the seven in each coming period, and allows for the spikes: those that recur,
and an open one that may last. `outlook` then gives the moments of the claims.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from wfjax.models.drifting import profile, structural
from wfjax.models.drifting.clock import Clock
from wfjax.models.drifting.clumps import clump_evidence
from wfjax.models.drifting.cohort_effects import Cells, on_coming_cells
from wfjax.models.drifting.combination import PRIOR_WEIGHTS, combine
from wfjax.models.drifting.kalman import MEMBERS
from wfjax.models.drifting.outlook import Attrition, Calibration, Dispersion, at_mean_level, outlook
from wfjax.models.drifting.pooled import FitSummary, PooledPrior, Trial
from wfjax.models.drifting.simple import simple_curves, simple_levels
from wfjax.models.drifting.spikes import Spikes, find_spikes
from wfjax.models.history import History, age_edges
from wfjax.models.likelihood import Scalar, unit_time
from wfjax.models.prediction import Future, Prediction
from wfjax.models.prior import Block, row_variances

# With this many clumps of claims, the simple forecasters have half their say. With none, the pooled prior has it all.
HALF_SAY_CLAIMS = 3.0
# The next three were chosen by the interval score on the real fleets of docs/accuracy.md. They weigh the structural
# model's variance and the forecasters' disagreement, and damp what the variance grows by beyond the first period's.
STRUCTURAL_VARIANCE = 0.65
DISAGREEMENT = 6.0
LARGEST_GROWTH = 0.35


class BlendFit(NamedTuple):
    clump_size: Scalar
    spikes: Spikes
    structure: structural.Structure
    levels: Float[Array, " forecaster"]  # of the simple forecasters
    say: Scalar  # that they have, from 0 to 1
    oldest: profile.Oldest
    attrition: Attrition
    summary: FitSummary


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Blend:
    """A `PooledModel`."""

    clock: Clock
    calibration: Calibration
    shared_covariance: Float[Array, "fixed fixed"]

    lanes: ClassVar[int] = 4
    forecaster_weights: ClassVar[Float[np.ndarray, " forecaster"]] = PRIOR_WEIGHTS

    @property
    def blocks(self) -> tuple[Block, ...]:
        return structural.BLOCKS

    @property
    def member_count(self) -> int:
        """The ways to drift, and then the plain power law."""
        return len(MEMBERS.step) + 1

    def fit(self, history: History, prior: PooledPrior) -> BlendFit:
        months = self.clock.months
        basis = profile.age_basis(history.edges, months)
        time = unit_time(history.exposure, history.claims, history.repairable) * np.diff(history.edges) * months

        links = None if history.unlinked is None else profile.Links.of(history.claims, history.unlinked)

        clumps = clump_evidence(*((time, history.claims) if links is None else links.thin(time, history.claims)))
        clump_size = clumps.shrunk_to(prior.clump_size)
        time = time / clump_size
        claims = history.claims / clump_size

        usual_rates = jnp.exp(basis @ prior.coefficients.mean[: profile.SIZE])
        spikes = find_spikes(claims.sum(axis=1), time @ usual_rates, months)
        steps = (spikes.log_steps != 0).astype(time.dtype)
        later = np.tri(len(time), k=-1).T
        time = time * (~spikes.left_out * jnp.exp(-later @ spikes.log_steps))[:, None]
        claims = claims * ~spikes.left_out[:, None]

        structure = structural.fit_structure(basis, time, claims, steps, self.clock, prior, links)

        oldest = profile.Oldest.of(time, prior.oldest_age)
        curves = simple_curves(basis @ structure.state.mean[: profile.SIZE], jnp.zeros_like(time[0]), oldest.own)
        seasons = structural.seasons(structure, self.clock, history.past_steps)
        time = time * structure.effects.by_cell() * seasons[:, None]
        levels = simple_levels(curves, time, claims.sum(axis=1), (later @ steps == 0).astype(time.dtype), months)
        # A product that clearly follows a plain power law needs no second opinion.
        say = (1 - structure.plain_chance**2) * claims.sum() / (claims.sum() + HALF_SAY_CLAIMS)

        summary = FitSummary(structure.posterior, structure.scores, structure.effects.evidence, clumps)
        return BlendFit(clump_size, spikes, structure, levels, say, oldest, prior.attrition, summary)

    def predict(self, fitted: BlendFit, history: History, future: Future) -> Prediction:
        return self.trial(fitted, history, future).prediction

    def trial(self, fitted: BlendFit, history: History, future: Future) -> Trial:
        months = self.clock.months
        structure = fitted.structure
        spikes = fitted.spikes
        edges = age_edges(future.shape[1], history.timing)
        basis = profile.age_basis(edges, months)
        widths = np.diff(edges) * months
        time = future * widths * on_coming_cells(structure.effects.factors, len(future), planned=1.0)
        seen = fitted.oldest.beyond(edges, months)

        # Each forecaster's claims, as a log ratio to the structural model's.
        projected = structural.project(structure, basis, time, seen, self.clock)
        totals = projected.levels * (time @ projected.rates)
        curves = simple_curves(basis @ structure.state.mean[: profile.SIZE], seen.aging, fitted.oldest.own)
        seasons = structural.seasons(structure, self.clock, np.arange(1, len(future) + 1))
        simple = fitted.levels[:, None] * seasons * (curves @ time.T)
        log_ratios = jnp.pad(fitted.say * jnp.log((simple + 1e-30) / (totals + 1e-30)), ((0, 1), (0, 0)))
        variances = jnp.diag(projected.log_covariance)
        combined = combine(log_ratios, variances, self.calibration.weights, months)

        # As the newer design takes over, the uncertain size of its change counts for more.
        deviations = on_coming_cells(structure.design_deviations, len(future), planned=0.0)
        from_design = (time * deviations) @ projected.rates / (time @ projected.rates + 1e-30)
        from_design = from_design - from_design[0]
        log_covariance = STRUCTURAL_VARIANCE * (projected.log_covariance + jnp.outer(from_design, from_design))
        log_covariance += DISAGREEMENT * combined.disagreement

        # An open spike makes a mixture of two scenarios, whose factor on the claims has these two moments.
        chance = spikes.lasting_chance
        lasting = 1 + chance * (spikes.lasting_factor - 1)
        square = 1 + chance * (spikes.lasting_factor**2 - 1)
        levels = projected.levels * jnp.exp(combined.log_ratios) * (1 + spikes.mean_excess) * lasting
        # Far beyond a young product's ages, anything may happen.
        reach = jnp.maximum(np.arange(len(future)) / (fitted.oldest.own + 1), 1)
        mean, covariance, shared = outlook(
            levels[:, None] * projected.rates * widths,
            log_covariance * square / lasting**2,
            row_variances(projected.rows @ structure.by_prior, self.shared_covariance),
            future,
            structure.effects,
            fitted.attrition,
            self.calibration,
            history.repairable,
            Dispersion(fitted.clump_size, spikes.variance, LARGEST_GROWTH * reach + 2 * variances[0]),
        )
        covariance += (square / lasting**2 - 1) * jnp.outer(mean, mean)
        forecasters = mean * jnp.exp(log_ratios - combined.log_ratios)
        return Trial(Prediction(mean, covariance, shared), forecasters, fitted.clump_size)

    def open_spike(self, fitted: BlendFit) -> tuple[Array, Array, Array]:
        return fitted.spikes.lasting_chance, fitted.spikes.lasting_factor, fitted.clump_size

    def fitted_claims(self, fitted: BlendFit, history: History) -> Cells:
        """The age profile alone, at the product's mean level: drift and batches then show as residuals."""
        coefficients = fitted.structure.state.mean[: profile.SIZE]
        rates = jnp.exp(profile.age_basis(history.edges, self.clock.months) @ coefficients)
        time = unit_time(history.exposure, history.claims, history.repairable)
        return at_mean_level(time * rates * np.diff(history.edges) * self.clock.months, history)

    def describe(self, fitted: BlendFit) -> dict[str, Array]:
        columns = structural.level_columns(fitted.structure, self.clock)
        columns["level"] = columns["level"] * math.e ** fitted.spikes.log_steps.sum(axis=1)
        return columns | {"batch_spread": fitted.structure.effects.variance**0.5, "attrition": fitted.attrition.rate}
