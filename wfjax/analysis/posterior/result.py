"""A fit that holds posterior draws."""

import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import jax
import numpy as np
import polars as pl
from jaxtyping import Float

from wfjax.analysis.fitted import Fit
from wfjax.analysis.groups import Group, Rows, load_histories
from wfjax.analysis.posterior.checks import check_table, replicate
from wfjax.analysis.posterior.predictive import PosteriorForecast, forecast_from_draws
from wfjax.analysis.posterior.problem import Problem
from wfjax.arguments import check_horizon, check_levels
from wfjax.batch import map_rows, take_rows
from wfjax.bayes.nuts import CHAINS
from wfjax.bayes.prediction import Posterior
from wfjax.bayes.process import Process
from wfjax.bayes.product import Whitening, product_model
from wfjax.data.frames import as_kind
from wfjax.errors import InputError
from wfjax.models.parameters import parameter_columns
from wfjax.models.prior import Normal

Products = str | Sequence[str] | None
# One standard deviation either side of a normal's median.
SUMMARY_QUANTILES = (0.158655, 0.5, 0.841345)


@dataclass(frozen=True, repr=False, eq=False)
class PosteriorFit(Fit):
    """What `wfjax.fit(bayes=True)` returns: a `wfjax.Fit` that holds posterior draws.

    Its `forecast` is made from the draws, and it adds `draws`, `predictive_check`, `to_arviz` and `numpyro_model`. Its
    other members serve the package.
    """

    problem: Problem
    priors: Normal

    def forecast(self, horizon: int | None = None, level: float | Iterable[float] | None = None) -> PosteriorForecast:
        """Forecast from joint posterior predictive draws.

        Args:
            horizon: Periods to forecast, from 1 to 600; by default 12, or the ages that an age table lists.
            level: One or more interval levels in percent; by default 80 and 95.

        Returns:
            A `wfjax.Forecast` whose intervals and medians are quantiles of the draws. Its `draws()` returns them.

        Examples:
            >>> import wfjax
            >>> portfolio = wfjax.datasets.simulate(4, 30).portfolio()  # simulated
            >>> fit = wfjax.fit(portfolio, "nhpp", curve="weibull", bayes=True)
            >>> fit.forecast(horizon=12, level=90).to_frame("totals").columns
            ['product', 'mean', 'lo_90', 'hi_90', 'median']
        """
        horizon = check_horizon(self.portfolio.default_horizon if horizon is None else horizon)
        levels = check_levels(level)
        moments, used = self.moments(np.ones(horizon))
        assert isinstance(used, PosteriorFit)
        return forecast_from_draws(used, moments, levels)

    def draws(self, products: Products = None) -> Any:
        """Return the posterior draws of the parameters.

        Args:
            products: A product's name, or several; by default all that have draws.

        Returns:
            A frame with a row for each draw: `product`, `chain`, `draw`, and a column for each parameter.

        Examples:
            >>> import wfjax
            >>> portfolio = wfjax.datasets.simulate(4, 30).portfolio()  # simulated
            >>> fit = wfjax.fit(portfolio, "nhpp", curve="weibull", bayes=True)
            >>> draws = fit.draws("P1")
            >>> len(draws), draws.columns
            (1000, ['product', 'chain', 'draw', 'scale', 'shape'])
        """
        rows, values = self._parameter_draws(self._rows(products))
        row, chain, draw = np.indices(values.shape[:3]).reshape(3, -1)
        names = pl.Series(self.portfolio.products, dtype=pl.String).gather(rows[row])
        parameters = dict(zip(self._process.parameters, values.reshape(len(row), -1).T, strict=True))
        table = pl.DataFrame({"product": names, "chain": chain, "draw": draw, **parameters})
        return as_kind(table, self.portfolio.frame_kind)

    def predictive_check(
        self,
        kind: Literal["posterior", "prior"] = "posterior",
        products: Products = None,
        level: float | Iterable[float] | None = None,
    ) -> Any:
        """Set the claims that were observed beside those that the model simulates for the same periods.

        Args:
            kind: Simulate from the `posterior` or from the `prior`.
            products: A product's name, or several; by default all that have draws.
            level: One or more interval levels in percent; by default 80 and 95.

        Returns:
            A frame of `product, period, observed, mean, lo_N, hi_N, p_value`, with a last period `total` for each
            product. `p_value` is the chance of more claims than were observed, with a tie counted as half. Near 0 or 1,
            it says that the model did not expect what happened.

        Examples:
            >>> import wfjax
            >>> portfolio = wfjax.datasets.simulate(4, 30).portfolio()  # simulated
            >>> fit = wfjax.fit(portfolio, "nhpp", curve="weibull", bayes=True)
            >>> total = fit.predictive_check("posterior", "P1").row(-1, named=True)
            >>> total["period"], total["lo_95"] <= total["observed"] <= total["hi_95"]
            ('total', True)
        """
        if kind not in ("posterior", "prior"):
            raise InputError(f"kind: {kind!r} is not posterior or prior")
        return as_kind(check_table(self, kind, self._rows(products), check_levels(level)), self.portfolio.frame_kind)

    def to_arviz(self, products: Products = None) -> Any:
        """Hand the draws to ArviZ, which `wfjax[arviz]` installs.

        Args:
            products: A product's name, or several; by default all that have draws.

        Returns:
            ArviZ's own container, with the groups `posterior` (each parameter by chain, draw and product),
            `posterior_predictive` and `observed_data` (`claims`, also by known period).

        Examples:
            >>> import wfjax
            >>> portfolio = wfjax.datasets.simulate(4, 30).portfolio()  # simulated
            >>> fit = wfjax.fit(portfolio, "nhpp", curve="weibull", bayes=True)
            >>> fit.to_arviz(["P1", "P2"]).posterior["shape"].shape
            (4, 250, 2)
        """
        try:
            import arviz
            import xarray
        except ImportError:
            raise InputError("ArviZ is not installed: install wfjax[arviz]") from None
        rows, values = self._parameter_draws(self._rows(products))
        longest = int(self.portfolio.lengths[rows].max())
        observed = np.zeros((len(rows), longest))
        simulated = np.zeros((len(rows), longest, self.draw_count), int)
        for row, seen, counts in replicate(self, "posterior", rows):
            known = np.searchsorted(rows, row), slice(longest - len(seen), None)
            observed[known] = seen
            simulated[known] = counts
        parameters = zip(self._process.parameters, values.transpose(3, 1, 2, 0), strict=True)
        by_chain = simulated.reshape(*observed.shape, *values.shape[1:3]).transpose(2, 3, 0, 1)
        variables: dict[str, dict] = {
            "posterior": {name: (("chain", "draw", "product"), draws) for name, draws in parameters},
            "posterior_predictive": {"claims": (("chain", "draw", "product", "period"), by_chain)},
            "observed_data": {"claims": (("product", "period"), observed)},
        }
        labels = {
            "chain": np.arange(CHAINS),
            "draw": np.arange(values.shape[2]),
            "product": [self.portfolio.products[row] for row in rows],
            "period": self.portfolio.period_labels(np.arange(1 - longest, 1))[1],
        }
        groups: dict[str, Any] = {name: xarray.Dataset(arrays) for name, arrays in variables.items()}
        groups = {name: own.assign_coords({axis: labels[axis] for axis in own.dims}) for name, own in groups.items()}
        return (
            arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xarray.DataTree.from_dict(groups)
        )

    def numpyro_model(self, product: str) -> Callable[[], None]:
        """Return the NumPyro model that was sampled for a product.

        Args:
            product: The product's name.

        Returns:
            A model without arguments, since the data and the prior are built in. It has a site for each parameter.

        Raises:
            InputError: if the product fell back, or was sampled with its family.

        Examples:
            >>> import wfjax
            >>> portfolio = wfjax.datasets.simulate(4, 30).portfolio()  # simulated
            >>> fit = wfjax.fit(portfolio, "nhpp", curve="weibull", bayes=True)
            >>> import jax
            >>> from numpyro.infer import Predictive
            >>> from_prior = jax.jit(Predictive(fit.numpyro_model("P1"), num_samples=10))
            >>> from_prior(jax.random.key(0))["shape"].shape
            (10,)
        """
        group, *_ = self.sampled_groups(self._rows([product]))
        process, stated, *_ = self.problem.statement
        if group.fitted.joint[0]:
            raise InputError(f"product: {product!r} was sampled with its family; see wfjax.bayes.family_model")
        history = take_rows(load_histories(self.portfolio, group.rows, group.size)[0], 0)
        prior = Whitening.of(take_rows(self.priors, group.rows[0]))
        theta = self.problem.thetas[group.rows[0]]
        return lambda: product_model(process, stated, prior, process.summarise(jax.device_put(history), theta))

    @property
    def _process(self) -> Process:
        return self.problem.statement.process

    @property
    def draw_count(self) -> int:
        return CHAINS * self.problem.length

    def random(self, row: int, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.problem.seed, self.problem.names[row], zlib.crc32(purpose.encode())])

    def _rows(self, products: Products) -> Rows:
        """Return the rows of these products, or of all that were sampled."""
        sampled = {self.portfolio.products[row]: row for group in self.sampled_groups() for row in group.rows}
        several = isinstance(products, Iterable) and not isinstance(products, str)
        names = list(map(str, sampled if products is None else products if several else [products]))
        for name in names:
            if name not in sampled:
                fell_back = name in self.portfolio.products
                raise InputError(f"product: {name!r} {'fell back, and has no draws' if fell_back else 'is not here'}")
        if not names:
            raise InputError("products: there is none with draws")
        return np.unique([sampled[name] for name in names])

    def sampled_groups(self, rows: Rows | None = None) -> list[Group]:
        groups = [group for group in self.groups if isinstance(group.model, Posterior)]
        if rows is not None:
            groups = [group.take(np.isin(group.rows, rows)) for group in groups]
        return [group for group in groups if len(group.rows)]

    def _parameter_draws(self, rows: Rows) -> tuple[Rows, Float[np.ndarray, "row chain draw parameter"]]:
        values = np.empty((len(rows), self.draw_count, len(self._process.parameters)))
        for group in self.sampled_groups(rows):
            values[np.searchsorted(rows, group.rows)] = _parameters(self._process, group.fitted.coordinates)
        return rows, values.reshape(len(rows), CHAINS, self.problem.length, -1)

    def __repr__(self) -> str:
        return f"<Fit: {self.options.model} with {self.draw_count:,} posterior draws on {self.portfolio!r}>"


def posterior_columns(
    process: Process, coordinates: Float[np.ndarray, "row draw coordinate"], **others: Any
) -> dict[str, Any]:
    """Return medians and half the central 68%, since a scale's posterior often has no mean."""
    low, median, high = np.quantile(_parameters(process, coordinates), SUMMARY_QUANTILES, axis=1, method="nearest")
    # A shape near 0 can take a scale past the largest number.
    low, median, high = (np.where(np.isfinite(values), values, np.nan) for values in (low, median, high))
    return parameter_columns(process.parameters, median, (high - low) / 2, **others)


def _parameters(process: Process, coordinates: np.ndarray) -> Float[np.ndarray, "row draw parameter"]:
    return map_rows(_natural, process, lambda rows: coordinates[rows], len(coordinates), label="Summing up")


def _natural(process: Process, coordinates: jax.Array) -> jax.Array:
    return jax.vmap(process.natural)(coordinates)
