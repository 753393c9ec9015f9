"""Prior and posterior predictive checks: the known periods' claims, simulated anew."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from jaxtyping import Float, Int
from numpyro import handlers

from wfjax.analysis.groups import Group, Rows, load_histories
from wfjax.analysis.posterior.predictive import draws_band, slabs, with_total
from wfjax.analysis.posterior.problem import Setting
from wfjax.batch import map_rows, take_rows
from wfjax.bayes.nuts import CHAINS
from wfjax.bayes.prediction import MOST_CLAIMS
from wfjax.bayes.process import Process
from wfjax.bayes.product import Whitening, sample_prior

if TYPE_CHECKING:
    from wfjax.analysis.posterior.result import PosteriorFit

# Sampling runs take the numbers below this for their random keys.
PRIOR_STREAM = 100


class Replicas(NamedTuple):
    row: int
    observed: Float[np.ndarray, " period"]  # from the launch on
    simulated: Int[np.ndarray, "period draw"]


def check_table(fit: "PosteriorFit", kind: str, rows: Rows, levels: Sequence[float]) -> pl.DataFrame:
    portfolio = fit.portfolio
    parts = []
    longest = int(portfolio.lengths.max())
    labels = portfolio.period_labels(np.arange(1 - longest, 1))[0]
    for row, observed, simulated in replicate(fit, kind, rows):
        periods = [*labels[row, longest - len(observed) :].tolist(), "total"]
        observed = np.append(observed, observed.sum())
        simulated = with_total(simulated)
        band = draws_band(simulated, levels)
        beyond = (np.sign(simulated - observed[:, None]).mean(axis=1) + 1) / 2
        columns = {"period": periods, "observed": observed, **band.columns(levels), "p_value": beyond}
        parts.append((row, pl.DataFrame({"product": [portfolio.products[row]] * len(periods), **columns})))
    return pl.concat([table for _, table in sorted(parts, key=lambda part: part[0])])


def replicate(fit: "PosteriorFit", kind: str, rows: Rows) -> Iterator[Replicas]:
    """A factor follows the simulated claims in a prior check, and the real ones so far in a posterior check."""
    portfolio = fit.portfolio
    process = fit.problem.statement.process
    for group in fit.sampled_groups(rows):
        for places in slabs(group, group.size * fit.draw_count):
            for row, claims, units, *drawn in zip(group.rows[places], *_pasts(fit, kind, group, places), strict=True):
                expected, shapes, drifts = drawn
                random = fit.random(row, kind)
                first = len(claims) - portfolio.lengths[row]
                counts = np.zeros(expected.T.shape, np.int64)
                gamma_rates = shapes
                for period in range(first, len(claims)):
                    period_expected = expected[:, period]
                    mean = period_expected * random.gamma(shapes) / gamma_rates if process.mixed else period_expected
                    mean = np.minimum(mean, MOST_CLAIMS)
                    trials = int(np.ceil(units[period]))
                    if portfolio.repairable:
                        counts[period] = random.poisson(mean)
                    else:
                        counts[period] = random.binomial(trials, np.minimum(mean / max(trials, 1), 1))
                    shapes = shapes + (counts[period] if kind == "prior" else claims[period])
                    widening = 1 + drifts**2 * shapes
                    shapes = shapes / widening
                    gamma_rates = (gamma_rates + period_expected) / widening
                yield Replicas(row, claims[first:], counts[first:])


def _pasts(fit: "PosteriorFit", kind: str, group: Group, places: Rows) -> tuple:
    problem = fit.problem
    rows = group.rows[places]
    coordinates = group.fitted.coordinates[places]
    if kind == "prior":
        inputs = Whitening.of(take_rows(fit.priors, rows)), problem.names[rows]
        coordinates = map_rows(
            _prior_draws, problem.setting, lambda chunk: take_rows(inputs, chunk), len(rows), lanes=1
        )

    def load(chunk: Rows) -> tuple:
        return coordinates[chunk], load_histories(fit.portfolio, rows[chunk], group.size)[0]

    return map_rows(_past, problem.statement.process, load, len(rows), lanes=1, label="Checking")


def _prior_draws(setting: Setting, inputs: tuple) -> Any:
    keys = jax.random.split(setting.key(inputs[1], PRIOR_STREAM), CHAINS * setting.length)
    return jax.vmap(lambda key: handlers.seed(sample_prior, key)(setting.process, setting.stated, inputs[0]))(keys)


def _past(process: Process, inputs: tuple) -> tuple:
    draws, history = inputs

    def at(coordinates: jax.Array) -> tuple:
        rates = jnp.minimum(process.rates(coordinates, history.edges), MOST_CLAIMS)
        expected = history.exposure @ (rates if history.repairable else -jnp.expm1(-rates))
        mixing = process.mixing(coordinates)
        return expected * process.season(coordinates, history.past_steps), mixing, process.drift(coordinates)

    return history.claims.sum(axis=1), history.exposure.sum(axis=1), *jax.vmap(at)(draws)
