"""Tables from the papers whose methods wfjax implements."""

from importlib.resources import files

import numpy as np
import polars as pl

from wfjax.analysis.exposure.delays import gamma_lag
from wfjax.arguments import one_of

_DEMAND = "Levis and Papageorgiou (2005), Customer demand forecasting via support vector regression analysis"
_SVR = "Wu and Akbarov (2011), Support vector regression for warranty claim forecasting"
# Majeske's cut-off was about seven months after assembly. His last counts then are of this month in service.
CARS_CUT_OFF = 7

CREDITS = {
    "luxury_car": "Majeske (2003), A non-homogeneous Poisson process predictive model for automobile warranty claims, "
    "Tables 1 and 3. Real claims on three subsystems of 9,168 cars. The last months seen at the cut-off are immature; "
    "the final counts of those months were not known then.",
    "car_repairs_per_1000": f"Wasserman and Sudjianto (1996), as printed in {_SVR}, Table 4. Cumulative. "
    "Age 21 is blank, because the table prints age 20 twice.",
    "electronics_claim_rate": f"{_SVR}, Table 5. Rates only.",
    "launch_study_parameters": "Wu and Akbarov (2012), Forecasting warranty claims for recently launched products, "
    "Table 4. Inverse Weibull parameters of 30 simulated products.",
    "appliance_daily_sales": f"{_DEMAND}, Table 2.",
    "chemical_monthly_sales": f"{_DEMAND}, Table 5.",
    "champagne_monthly_sales": f"{_DEMAND}, Table 6.",
}


def load(name: str) -> pl.DataFrame:
    """Return a table from one of the papers. `CREDITS[name]` gives its source.

    Args:
        name: One of these, each listed with its columns.

            - `luxury_car`: `subsystem`, `month_in_service`, `at_risk_time_and_mileage`, `at_risk_time_only`,
              `claims_seen_at_cutoff`, `claims_final`, `paper_prediction`. The cut-off was about seven months after
              assembly. `claims_final` is what was known after 45 months, so it is higher in months 1 to 7 too.
            - `car_repairs_per_1000`: `age`, `prior_model_year`, `current_model_year`
            - `electronics_claim_rate`: `age`, `claims_per_10000`
            - `launch_study_parameters`: `product`, `scale`, `shape`
            - `appliance_daily_sales`, `chemical_monthly_sales`: `period`, `sales`
            - `champagne_monthly_sales`: `month`, `sales`

    Returns:
        A Polars frame.

    Raises:
        InputError: if there is no table of that name.

    Examples:
        >>> import wfjax
        >>> champagne = wfjax.datasets.load("champagne_monthly_sales")
        >>> champagne.shape, champagne.row(0)
        ((105, 2), ('1964-01', 2.815))
    """
    one_of(name, "name", CREDITS)
    return pl.read_csv((files("wfjax.datasets") / "tables" / f"{name}.csv").read_bytes())


def luxury_car_ages(last_known: int) -> tuple[pl.DataFrame, dict[str, int]]:
    """Return the cars' age table with claims up to a month in service, and each subsystem's claims after it.

    The counts are the matured ones, of which some were not known at the time.
    """
    cars = load("luxury_car").select(
        product=pl.format("subsystem {}", "subsystem"),
        age="month_in_service",
        at_risk="at_risk_time_and_mileage",
        claims="claims_final",
    )
    later = cars.filter(pl.col("age") > last_known).group_by("product", maintain_order=True).agg(pl.sum("claims"))
    return cars.with_columns(claims=pl.when(pl.col("age") <= last_known).then("claims")), dict(later.iter_rows())


def luxury_cars_at_cutoff(reporting_lag: float) -> tuple[pl.DataFrame, dict[str, int]]:
    """Return the cars' age table as known at the cut-off, and each subsystem's later additions to those months.

    An age table takes no reporting lag. But the cars are one cohort, so the lag is applied here as `wfjax.read` would
    apply it: each month's `at_risk` is scaled by the share of its claims that should be in.

    Args:
        reporting_lag: The mean of a gamma lag, in months, or 0. The paper states none.
    """
    matured, _ = luxury_car_ages(CARS_CUT_OFF)
    seen = load("luxury_car")["claims_seen_at_cutoff"]
    within = gamma_lag(reporting_lag)
    waited = CARS_CUT_OFF - matured["age"].to_numpy()
    reported = np.where(waited < 0, 1, within[np.clip(waited, 0, len(within) - 1)])
    ages = matured.with_columns(at_risk=(matured["at_risk"] * reported).round().cast(pl.Int64), claims=seen)
    late = matured.with_columns(pl.col("claims") - seen).group_by("product", maintain_order=True).agg(pl.sum("claims"))
    return ages, dict(late.iter_rows())
