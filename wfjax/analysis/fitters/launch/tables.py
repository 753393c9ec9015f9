"""The `references` and `bounds` tables: each product's references, and where its rates stand among theirs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from scipy import special

from wfjax.analysis.fitters.launch.bounds import Bounds
from wfjax.analysis.fitters.launch.rates import AgeRates, age_rates
from wfjax.analysis.fitters.launch.selection import correlations
from wfjax.analysis.groups import Group, Rows, load_histories
from wfjax.batch import map_rows, take_rows
from wfjax.data.portfolio import Portfolio
from wfjax.models.history import age_edges
from wfjax.models.launch.bounded import BoundedProcess
from wfjax.models.launch.posterior import Launch
from wfjax.models.launch.references import FEWEST_AGES, LOOK_AHEAD
from wfjax.models.poisson.process import PoissonProcess

# The share of products like its references that a prior's band holds. A convention.
BAND_LEVEL = 0.9


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Ages:
    count: int


@dataclass(eq=False)
class LaunchTables:
    """Makes each table when it is asked for."""

    portfolio: Portfolio
    groups: list[Group]
    shown: dict[int, Rows]  # each product's references
    published: Bounds | None = None  # of `launch-cmle`
    look_ahead: int = LOOK_AHEAD

    @cached_property
    def _ages(self) -> AgeRates:
        return age_rates(self.portfolio, self.look_ahead)

    def references(self) -> pl.DataFrame:
        """Return a row for each product and reference."""
        targets = sorted(self.shown)
        rows = np.concatenate([np.zeros(0, dtype=int), *(self.shown[target] for target in targets)])
        return pl.DataFrame(
            {
                "product": self._names(np.repeat(targets, [len(self.shown[target]) for target in targets])),
                "reference": self._names(rows),
                "periods": self.portfolio.observed_periods[rows],
                "claims": self.portfolio.claim_totals[rows],
                "correlation": np.concatenate([np.zeros(0), *map(self._correlations, targets)]),
            }
        ).fill_nan(None)

    def bounds(self) -> pl.DataFrame:
        """Return a row for each age of each product that has references, in claims per unit."""
        ages = self._ages
        fitted, typical, lower, upper = np.full((4, *ages.rates.shape), np.nan)
        if self.published is not None:
            typical[:] = self.published.typical
            lower[:] = self.published.lower
            upper[:] = self.published.upper
        for group in self.groups:
            cells = (group.rows, slice(group.size + self.look_ahead))
            if isinstance(group.model, Launch):
                fitted[cells], typical[cells], lower[cells], upper[cells] = self._by_age(_prior_band, group)
            elif isinstance(group.model, BoundedProcess):
                fitted[cells] = group.fitted.rates
            elif isinstance(group.model, PoissonProcess):
                fitted[cells] = self._by_age(_plain_rates, group)

        listed = np.isin(np.arange(len(fitted)), [row for row, rows in self.shown.items() if len(rows)])
        numbers = np.arange(fitted.shape[1])
        has_width = np.diff(age_edges(len(numbers), self.portfolio.timing)) > 0
        within = numbers < ages.reach[:, None] + self.look_ahead
        kept = np.nonzero(listed[:, None] & has_width & within)
        observed = np.where(ages.seen, ages.rates, np.nan)
        rates = {"observed": observed, "fitted": fitted, "typical": typical, "lower": lower, "upper": upper}
        columns = {name: values[kept] for name, values in rates.items()}
        return pl.DataFrame({"product": self._names(kept[0]), "age": kept[1], **columns}).fill_nan(None)

    def _names(self, rows: Rows) -> pl.Series:
        return pl.Series(self.portfolio.products, dtype=pl.String).gather(rows.astype(int))

    def _correlations(self, target: int) -> np.ndarray:
        """They are NaN for references that were not seen at all of the target's ages."""
        ages = self._ages
        rows = self.shown[target]
        seen = ages.seen[[target]]
        comparable = (ages.seen[rows] >= seen).all(axis=1) & (seen.sum() >= FEWEST_AGES)
        return np.where(comparable, correlations(seen, ages.rates[[target]], ages.rates[rows])[0], np.nan)

    def _by_age(self, function: Any, group: Group) -> Any:
        def load(chunk: Rows) -> tuple:
            return take_rows(group.fitted, chunk), load_histories(self.portfolio, group.rows[chunk], group.size)[0]

        shared = (group.model, _Ages(group.size + self.look_ahead))
        return map_rows(function, shared, load, len(group.rows), lanes=group.model.lanes)


def _prior_band(shared: tuple[Launch, _Ages], inputs: tuple) -> tuple:
    """Return by age the posterior's median rate, and the prior's median and the two ends of its band."""
    model, ages = shared
    fitted, history = inputs
    centre, variance = model.log_rates(fitted.prior.belief, history, ages.count)
    half_width = special.ndtri(0.5 + BAND_LEVEL / 2) * jnp.sqrt(variance)
    own = model.log_rates(fitted.posterior, history, ages.count).mean
    return tuple(jnp.exp(log_rates) for log_rates in (own, centre, centre - half_width, centre + half_width))


def _plain_rates(shared: tuple[PoissonProcess, _Ages], inputs: tuple) -> Any:
    model, ages = shared
    fitted, history = inputs
    return model.curve.rates(fitted.point, age_edges(ages.count, history.timing))
