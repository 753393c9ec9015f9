"""A curve fitted to unit records, and the claims that it expects (Majeske, 2003, Eqs. 13 to 15).

A unit of age a, with the factor z on its intensity and cover up to age e, gains this cumulative intensity in s months:

    g = z (H(min(a + s, e)) - H(a))

It expects g claims if it is repairable, and otherwise p = 1 - exp(-g). The forecast is the sum over units (Eq. 15).

The paper gives no intervals. Ours rest on count noise, which is Poisson or a sum of Bernoulli variances, and on the
delta method, with J the Jacobian of the mean in the parameters and C their covariance:

    variance = mean - sum of p^2 (for non-repairable units only) + J C J'
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import polars as pl
from jaxtyping import ArrayLike, Float

from wfjax.analysis.intervals import moment_band
from wfjax.analysis.life.covariates import Design
from wfjax.analysis.life.estimation import PADDED_AGES, Estimates, curve_at
from wfjax.arguments import LONGEST_HORIZON, check_horizon, check_levels
from wfjax.data.frames import as_kind
from wfjax.data.portfolio import DEFAULT_HORIZON
from wfjax.errors import InputError
from wfjax.models.curves import Curve, find_curve, weibull_uniform
from wfjax.models.prior import row_variances
from wfjax.result import Result

if TYPE_CHECKING:
    from wfjax.analysis.life.records import UnitRecords

# An effect is heading for infinity if its standard error, times its covariate's range, passes this. A judgement.
RUNAWAY_ERROR = 100.0


@dataclass(frozen=True, repr=False, eq=False)
class UnitFit(Result):
    """A curve and its covariates' effects, fitted to unit records. `UnitRecords.fit` makes one.

    `to_frame` gives the estimates with their standard errors, and `forecast` the claims to come. `to_html` and
    `to_excel` write the estimates. Members that are not named here serve the package and may change.

    Attributes:
        records: The `UnitRecords` that were fitted.
        curve: The `Curve` that was fitted.
        parameters: The curve's parameters by name, for ages in months.
        effects: The log of each covariate's factor on the intensity, by name.
        log_likelihood: The maximum of the log-likelihood.
        status: `ok`, `not converged` or `at bound`.
    """

    records: "UnitRecords"
    curve: Curve
    design: Design
    estimates: Estimates

    @property
    def parameters(self) -> dict[str, float]:
        """The curve's parameters, for ages in months."""
        return dict(zip(self.curve.parameters, self.estimates.curve.parameters.tolist(), strict=True))

    @property
    def effects(self) -> dict[str, float]:
        """The log of each covariate's factor on the intensity."""
        return dict(zip(self.design.names, self.estimates.effects.tolist(), strict=True))

    @property
    def log_likelihood(self) -> float:
        """The maximum of the log-likelihood, with densities per month."""
        return self.estimates.log_likelihood

    @property
    def status(self) -> str:
        """`ok`, `not converged`, or `at bound`, as is also the effect of a value whose units never claim."""
        if not self.estimates.converged:
            return "not converged"
        held = self.curve is weibull_uniform  # its window is never free
        errors = np.sqrt(np.abs(np.diag(self.estimates.covariance)[self.curve.size :]))
        runaway = errors * np.ptp(self.design.matrix, axis=0) > RUNAWAY_ERROR
        at_bound = (~self.estimates.curve.free).sum() > held or runaway.any()
        return "at bound" if at_bound else "ok"

    def to_frame(self) -> Any:
        """Return the curve's parameters and the effects, with standard errors from the observed information.

        Returns:
            A frame of the kind that came in, with the columns `parameter`, `estimate`, `standard_error` and
            `reference`. The error is blank for a parameter at a bound. The reference is the covariate's value at which
            the curve holds as it is.

        Examples:
            >>> import wfjax
            >>> fleet = wfjax.datasets.simulate_fleet(5000)  # simulated, with shape 1.1
            >>> records = wfjax.units.read(fleet.units, fleet.claims, warranty=48, mileage_limit=50_000)
            >>> name, shape, error, _ = records.fit("weibull").to_frame().row(1)
            >>> name, abs(shape - 1.1) < 3 * error
            ('shape', True)
        """
        return as_kind(self.tables()["parameters"], self.records.frame_kind)

    def forecast(self, horizon: int | None = None, level: float | Iterable[float] | None = None) -> Any:
        """Forecast the claims of the units that are still under cover.

        The intervals hold count noise and parameter uncertainty. They take the curve's form and the usage as known.

        Args:
            horizon: Months to forecast, up to 600. By default to the end of cover, or 12 if cover has no time limit.
            level: The intervals' levels in percent, one or several. By default 80 and 95.

        Returns:
            A frame of the kind that came in, with `period`, `mean`, `lo_N` and `hi_N` for each level, and `median`.
            Its periods are `1`, `2`, ... months after the as-of date, and then `total`.

        Examples:
            >>> import wfjax
            >>> fleet = wfjax.datasets.simulate_fleet(5000)  # simulated, with shape 1.1
            >>> records = wfjax.units.read(fleet.units, fleet.claims, warranty=48, mileage_limit=50_000)
            >>> coming = records.fit("weibull").forecast(level=90)
            >>> coming.columns
            ['period', 'mean', 'lo_90', 'hi_90', 'median']
            >>> abs(coming["mean"][-1] / len(fleet.later_claims) - 1) < 0.15  # the total, against what then happened
            True
        """
        records = self.records
        levels = check_levels(level)
        size = self.curve.size
        ages = records.ages
        ends = np.minimum(ages.time_limit, records.mileage_exit)
        live = ends > ages.age
        if not records.repairable:
            live[ages.claim_unit] = False
        if horizon is None:
            left = (ages.time_limit - ages.age).max()
            horizon = DEFAULT_HORIZON if np.isinf(left) else int(np.clip(np.ceil(left), 1, LONGEST_HORIZON))
        horizon = check_horizon(horizon)
        age = ages.age[live]
        ends = ends[live]
        design = self.design.matrix[live]
        risk = np.exp(design @ self.estimates.effects)
        look_up = self._interpolator(ages.age.max() + horizon)

        cumulative = np.zeros(horizon + 1)
        cumulative_jacobian = np.zeros((horizon + 1, len(self.estimates.covariance)))
        squared_chances = np.zeros(horizon + 1)  # of each month, and then of the total
        start = look_up(age)
        before = np.zeros(len(age))
        for step in range(1, horizon + 1):
            # Each unit's g, then its derivatives in the curve's coordinates.
            gained = (look_up(np.minimum(age + step, ends)) - start) * risk[:, None]
            claims = gained[:, 0] if records.repairable else -np.expm1(-gained[:, 0])
            derivative = np.ones(len(age)) if records.repairable else 1 - claims  # of the claims in g
            cumulative[step] = claims.sum()
            cumulative_jacobian[step, :size] = derivative @ gained[:, 1:]
            cumulative_jacobian[step, size:] = (derivative * gained[:, 0]) @ design
            if not records.repairable:
                squared_chances[step - 1] = ((claims - before) ** 2).sum()
                squared_chances[-1] = claims @ claims
                before = claims

        mean = np.maximum(_steps_and_total(cumulative), 0)
        jacobian = _steps_and_total(cumulative_jacobian)
        count_variance = mean - squared_chances
        variance = count_variance + row_variances(jacobian, self.estimates.covariance)
        periods = [*map(str, range(1, horizon + 1)), "total"]
        band = moment_band(mean, variance, levels)
        table = pl.DataFrame({"period": periods, **band.columns_with_median(levels)})
        return as_kind(table, records.frame_kind)

    def _interpolator(self, oldest: float) -> Any:
        """Return a function that interpolates `curve_at` in a table, which is finest at young ages."""
        last = PADDED_AGES - 1
        grid = oldest * (np.arange(1, last + 1) / last) ** 2
        table = np.pad(curve_at(self.curve, np.asarray(self.estimates.curve.solution.params), grid), ((1, 0), (0, 0)))
        rises = np.diff(table, axis=0, append=table[-1:])

        def look_up(age: np.ndarray) -> np.ndarray:
            fraction, place = np.modf(last * np.sqrt(age / oldest))
            return table.take(place.astype(int), axis=0) + fraction[:, None] * rises.take(place.astype(int), axis=0)

        return look_up

    def tables(self) -> dict[str, pl.DataFrame]:
        size = self.curve.size
        covariance = self.estimates.covariance
        of_parameters = row_variances(np.asarray(self.estimates.curve.jacobian), covariance[:size, :size])
        variance = np.append(of_parameters, np.diag(covariance)[size:])
        table = {
            "parameter": [*self.curve.parameters, *self.design.names],
            "estimate": np.append(self.estimates.curve.parameters, self.estimates.effects),
            "standard_error": np.sqrt(np.where(variance > 0, variance, np.nan)),
            "reference": pl.Series([None] * size + self.design.references, dtype=pl.String),
        }
        return {"parameters": pl.DataFrame(table).fill_nan(None)}

    def __repr__(self) -> str:
        values = ", ".join(f"{name} {value:.4g}" for name, value in [*self.parameters.items(), *self.effects.items()])
        return f"<UnitFit: {self.curve.name} ({self.status}), {values}>"


def expected_claims(
    curve: str | Curve, population: Sequence[float] | ArrayLike, **parameters: float
) -> Float[np.ndarray, " month"]:
    """Return the claims of each month in service, from a population and a curve (Majeske, 2003, Eq. 14).

    Month t expects `population[t - 1] * (H(t) - H(t - 1))` claims, where H is the curve's cumulative intensity. Claims
    at delivery fall in month 1.

    Args:
        curve: A name in `wfjax.pure.CURVES`, such as `weibull`, or a `wfjax.custom_curve`.
        population: The units under cover in months 1, 2, ..., with shape (month,). `UnitRecords.population` gives them.
        **parameters: Every parameter of the curve, for ages in months, as in `UnitFit.parameters`.

    Returns:
        A NumPy array of expected claims, with shape (month,).

    Raises:
        InputError: if a population is negative or blank, or a parameter is missing, unknown or out of range.

    Examples:
        >>> import wfjax
        >>> wfjax.units.expected_claims("weibull", [1000, 1000, 500], scale=10.0, shape=2.0).round(1).tolist()
        [10.0, 30.0, 25.0]
    """
    units = np.asarray(population, dtype=float)
    if units.ndim != 1 or not (units >= 0).all():
        raise InputError("population: give the units under cover in each month, none of them negative or blank")
    chosen = find_curve(curve)
    if set(parameters) != set(chosen.parameters):
        raise InputError(f"parameters: the {chosen.name} curve takes {', '.join(chosen.parameters)}")
    with jax.enable_x64():
        rates = np.diff(np.asarray(chosen(np.arange(len(units) + 1.0), **parameters)))
    if not (rates > -1e-12).all():
        raise InputError(f"parameters: {parameters} are outside the range of the {chosen.name} curve")
    return units * rates


def _steps_and_total(cumulative: np.ndarray) -> np.ndarray:
    """Turn running sums from 0 into a row for each step, and a last one for the total."""
    return np.concatenate([np.diff(cumulative, axis=0), cumulative[-1:]])
