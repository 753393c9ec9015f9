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
from wfjax.analysis.posterior.chains import ChainRecord
from wfjax.analysis.posterior.checks import check_table
from wfjax.analysis.posterior.export import inference_data
from wfjax.analysis.posterior.predictive import PosteriorForecast, forecast_from_draws
from wfjax.analysis.posterior.problem import Problem
from wfjax.analysis.posterior.stacking import sampled_part
from wfjax.arguments import check_horizon, check_levels
from wfjax.batch import take_rows
from wfjax.bayes.builders import FittedModel
from wfjax.bayes.nuts import CHAINS
from wfjax.bayes.prediction import Posterior
from wfjax.bayes.process import Process
from wfjax.bayes.product import Whitening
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
    chains: list[ChainRecord]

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
        rows = self._rows(products)
        values = self.parameter_draws(rows).reshape(len(rows), CHAINS, self.problem.length, -1)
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
            ArviZ's own container, with the groups `posterior` and `sample_stats` (by chain, draw and product),
            `posterior_predictive` and `observed_data` (`claims`, also by known period), and `log_likelihood`. That has
            an `observation` for each product and period with units at risk, given the periods before it. Under `auto`
            they all describe the sampled model alone.

        Examples:
            >>> import wfjax
            >>> portfolio = wfjax.datasets.simulate(4, 30).portfolio()  # simulated
            >>> fit = wfjax.fit(portfolio, "nhpp", curve="weibull", bayes=True)
            >>> fit.to_arviz(["P1", "P2"]).posterior["shape"].shape
            (4, 250, 2)
        """
        return inference_data(self, self._rows(products))

    def numpyro_model(self, product: str) -> Callable[[], None]:
        """Return the NumPyro model that was sampled for a product.

        Args:
            product: The product's name.

        Returns:
            A model that needs no arguments, since the data and the prior are built in. It has a site for each
            parameter, and the site `claims`, which `numpyro.infer.Predictive` simulates on the product's exposure.
            `wfjax.bayes.forecast` takes it, with draws of your own.

        Raises:
            InputError: if the product fell back, or was sampled with its family.

        Examples:
            >>> import wfjax
            >>> portfolio = wfjax.datasets.simulate(4, 30).portfolio()  # simulated
            >>> fit = wfjax.fit(portfolio, "nhpp", curve="weibull", bayes=True)
            >>> import jax
            >>> from numpyro.infer import Predictive
            >>> from_prior = jax.jit(Predictive(fit.numpyro_model("P1"), num_samples=10))
            >>> draws = from_prior(jax.random.key(0))
            >>> draws["shape"].shape, draws["claims"].shape
            ((10,), (10, 30, 30))
        """
        group, *_ = self.sampled_groups(self._rows([product]))
        if group.fitted.joint[0]:
            raise InputError(f"product: {product!r} was sampled with its family; see wfjax.bayes.family_model")
        row = group.rows[0]
        history = load_histories(self.portfolio, group.rows, group.size)[0]
        # Without the padding, every period of the site is an observation.
        length = max(self.portfolio.lengths[row], 1)
        history = jax.tree.map(lambda grid: grid[0, -length:, :length], history)
        prior = Whitening.of(take_rows(self.priors, row))
        return FittedModel(self.problem.statement, prior, history, float(self.problem.thetas[row]))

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
        groups = [group for group in map(sampled_part, self.groups) if isinstance(group.model, Posterior)]
        if rows is not None:
            groups = [group.take(np.isin(group.rows, rows)) for group in groups]
        return [group for group in groups if len(group.rows)]

    def parameter_draws(self, rows: Rows) -> Float[np.ndarray, "row draw parameter"]:
        values = np.empty((len(rows), self.draw_count, len(self._process.parameters)))
        for group in self.sampled_groups(rows):
            values[np.searchsorted(rows, group.rows)] = self.problem.parameters(group.fitted.coordinates)
        return values

    def __repr__(self) -> str:
        return f"<Fit: {self.options.model} with {self.draw_count:,} posterior draws on {self.portfolio!r}>"


def posterior_columns(
    problem: Problem, coordinates: Float[np.ndarray, "row draw coordinate"], **others: Any
) -> dict[str, Any]:
    """Return medians and half the central 68%, since a scale's posterior often has no mean."""
    low, median, high = np.quantile(problem.parameters(coordinates), SUMMARY_QUANTILES, axis=1, method="nearest")
    # A shape near 0 can take a scale past the largest number.
    low, median, high = (np.where(np.isfinite(values), values, np.nan) for values in (low, median, high))
    return parameter_columns(problem.statement.process.parameters, median, (high - low) / 2, **others)
