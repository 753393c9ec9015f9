"""A posterior fit in ArviZ's groups and under its names."""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import Float

from wfjax.analysis.groups import Rows, load_histories
from wfjax.analysis.posterior.checks import replicate
from wfjax.analysis.posterior.predictive import slabs
from wfjax.batch import map_rows, take_rows
from wfjax.batch.job import stacked
from wfjax.bayes.claims import period_log_likelihoods
from wfjax.bayes.nuts import CHAINS
from wfjax.bayes.process import Process
from wfjax.errors import InputError

if TYPE_CHECKING:
    from wfjax.analysis.posterior.result import PosteriorFit

DRAWS = ("chain", "draw")


def inference_data(fit: "PosteriorFit", rows: Rows) -> Any:
    try:
        import arviz
        import xarray
    except ImportError:
        raise InputError("ArviZ is not installed: install wfjax[arviz]") from None
    portfolio = fit.portfolio
    longest = int(portfolio.lengths[rows].max())
    own_periods, periods = portfolio.period_labels(np.arange(1 - longest, 1))
    products = np.array(portfolio.products)[rows]
    names = fit.problem.statement.process.parameters
    parameters = dict(zip(names, np.moveaxis(fit.parameter_draws(rows), -1, 0), strict=True))
    observed, simulated = _claims(fit, rows, longest)
    # ArviZ would count padding as observations, so only the periods with units at risk are listed, along one axis.
    log_likelihoods, at_risk = _log_likelihoods(fit, rows, longest)
    places, steps = np.nonzero(at_risk)

    def by_chain(values: Float[np.ndarray, "... draw"], *axes: str) -> tuple:
        return (*DRAWS, *axes), np.moveaxis(values, -1, 0).reshape(CHAINS, fit.problem.length, *values.shape[:-1])

    variables = {
        "posterior": {name: by_chain(values, "product") for name, values in parameters.items()},
        "posterior_predictive": {"claims": by_chain(simulated, "product", "period")},
        "log_likelihood": {"claims": by_chain(log_likelihoods[places, steps], "observation")},
        "sample_stats": {name: by_chain(values, "product") for name, values in _sample_stats(fit, rows).items()},
        "observed_data": {"claims": (("product", "period"), observed)},
    }
    labels = {
        "chain": np.arange(CHAINS),
        "draw": np.arange(fit.problem.length),
        "product": products,
        "period": periods,
        "observation": np.arange(len(places)),
    }
    groups: dict[str, Any] = {name: xarray.Dataset(arrays) for name, arrays in variables.items()}
    groups = {name: own.assign_coords({axis: labels[axis] for axis in own.dims}) for name, own in groups.items()}
    groups["log_likelihood"] = groups["log_likelihood"].assign_coords(
        product=("observation", products[places]), period=("observation", own_periods[rows[places], steps])
    )
    return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xarray.DataTree.from_dict(groups)


def _claims(fit: "PosteriorFit", rows: Rows, longest: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the observed claims by product and period, and the simulated ones by draw too."""
    observed = np.zeros((len(rows), longest))
    simulated = np.zeros((len(rows), longest, fit.draw_count), int)
    for row, seen, counts in replicate(fit, "posterior", rows):
        known = np.searchsorted(rows, row), slice(longest - len(seen), None)
        observed[known] = seen
        simulated[known] = counts
    return observed, simulated


def _log_likelihoods(fit: "PosteriorFit", rows: Rows, longest: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the log probabilities by product, period and draw, and which periods had units at risk."""
    found = np.zeros((len(rows), longest, fit.draw_count))
    at_risk = np.zeros((len(rows), longest), bool)
    process = fit.problem.statement.process
    for group in fit.sampled_groups(rows):
        kept = min(group.size, longest)
        for places in slabs(group, group.size * fit.draw_count):
            members = group.rows[places]

            def load(chunk: Rows, group: Any = group, places: Rows = places) -> tuple:
                history = load_histories(fit.portfolio, group.rows[places[chunk]], group.size)[0]
                return group.fitted.coordinates[places[chunk]], history

            values, time = map_rows(_pointwise, process, load, len(places), lanes=1, label="Scoring periods")
            found[np.searchsorted(rows, members), longest - kept :] = values[:, group.size - kept :]
            at_risk[np.searchsorted(rows, members), longest - kept :] = time[:, group.size - kept :] > 0
    return found, at_risk


def _pointwise(process: Process, inputs: tuple) -> tuple[jax.Array, jax.Array]:
    draws, history = inputs
    values = jax.vmap(period_log_likelihoods, (None, 0, None))(process, draws, history)
    return values.T, history.exposure @ np.diff(history.edges)


def _sample_stats(fit: "PosteriorFit", rows: Rows) -> dict[str, Float[np.ndarray, "row draw"]]:
    """The members of a family were sampled together, and have the same."""
    parts = []
    for record in fit.chains:
        wanted = np.isin(record.rows, rows)
        parts.append((record.rows[wanted], take_rows(record.statistics, record.runs[wanted])))
    found, statistics = stacked(parts)
    statistics = take_rows(statistics, np.argsort(found))
    steps = statistics.steps.astype(int)
    return {
        "diverging": statistics.divergences > 0,
        "reached_max_treedepth": statistics.depth_hits > 0,
        "tree_depth": np.ceil(np.log2(steps + 1)).astype(int),
        "n_steps": steps,
        "acceptance_rate": statistics.acceptance,
        "step_size": statistics.step_size,
        "energy": statistics.energy,
        "lp": -statistics.potential,
    }
