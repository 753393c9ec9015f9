"""Real fleets as tables and arrays, for the `fleets` and `accuracy` benchmarks.

The environment variable WFJAX_FLEETS names a folder of fleet folders. docs/running.md describes their files.
"""

import json
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float

import wfjax

MONTHS_IN = {"month": 1, "quarter": 3}
# Each table's date of the event, and its count.
DATE = {"sales": "sale_month", "claims": "claim_month", "retired": "retire_month"}
COUNT = {"sales": "units", "claims": "claims", "retired": "units"}
Cells = Float[np.ndarray, "product sale period"]


class Fleet(NamedTuple):
    """Periods count from the first sale, in the tables and in the cells."""

    name: str
    period: str
    repairable: bool
    start: int  # the period of the first sale, counted from year 0
    products: list[str]
    tables: dict[str, pl.DataFrame]
    cells: dict[str, Cells]

    @property
    def periods(self) -> int:
        return self.cells["claims"].shape[2]

    @property
    def per_year(self) -> int:
        return 12 // MONTHS_IN[self.period]

    def label(self, period: int) -> str:
        year, within = divmod(self.start + period, self.per_year)
        return f"{year}-{within + 1:02d}" if self.period == "month" else f"{year}-Q{within + 1}"

    def known_tables(self, known: int) -> dict[str, pl.DataFrame]:
        """Return the rows of the first `known` periods, with dates."""
        labels = {period: self.label(period) for period in range(known)}
        tables = {}
        for name, rows in self.tables.items():
            rows = rows.filter(pl.col(DATE[name]) < known)
            if len(rows):
                tables[name] = rows.with_columns(pl.col(*{"sale_month", DATE[name]}).replace_strict(labels))
        return tables

    def portfolio(self, known: int) -> wfjax.Portfolio:
        """Read the first `known` periods, as a user would have then."""
        return wfjax.read(**self.known_tables(known), as_of=self.label(known - 1), repairable=self.repairable)


def fleet_folders() -> dict[str, Path]:
    """Return the fleets in WFJAX_FLEETS by name. There are none if it is not set."""
    root = os.environ.get("WFJAX_FLEETS")
    if not root:
        return {}
    folders = sorted(about.parent for about in Path(root).glob("*/about.json"))
    if not folders:
        raise SystemExit(f"WFJAX_FLEETS: no folder in {root} has an about.json")
    return {folder.name: folder for folder in folders}


def fleets_to_score() -> list[Fleet]:
    if folders := fleet_folders():
        return [load_fleet(folder) for folder in folders.values()]
    print("WFJAX_FLEETS is not set, so only Majeske's cars are scored, on their matured counts.")
    return [bundled_cars()]


def load_fleet(folder: Path) -> Fleet:
    about = json.loads((folder / "about.json").read_text(encoding="utf-8"))
    files = {name: folder / f"{name}.csv" for name in DATE}
    text = {"product": pl.String}
    tables = {name: pl.read_csv(file, schema_overrides=text) for name, file in files.items() if file.exists()}
    return make_fleet(folder.name, tables, about["period"], about["repairable"], about["last_complete"])


def make_fleet(name: str, dated: dict[str, pl.DataFrame], period: str, repairable: bool, last_complete: str) -> Fleet:
    """Number the periods of tables dated like `2024-01`, and drop what follows `last_complete`."""

    def number(month: pl.Expr) -> pl.Expr:
        months = month.str.slice(0, 4).cast(int) * 12 + month.str.slice(5, 2).cast(int) - 1
        return months // MONTHS_IN[period]

    start = dated["sales"].select(number(pl.col("sale_month")).min()).item()
    periods = pl.select(number(pl.lit(last_complete))).item() - start + 1
    products = sorted(dated["sales"]["product"].unique())
    tables = {}
    cells = {}
    for kind, rows in dated.items():
        rows = rows.with_columns(number(pl.col(column)) - start for column in {"sale_month", DATE[kind]})
        rows = rows.filter(pl.col(DATE[kind]) < periods)
        product = rows["product"].cast(pl.Enum(products)).to_physical()
        places = tuple(column.to_numpy() for column in (product, rows["sale_month"], rows[DATE[kind]]))
        tables[kind] = rows
        cells[kind] = np.zeros((len(products), periods, periods))
        np.add.at(cells[kind], places, rows[COUNT[kind]].to_numpy())
    return Fleet(name, period, repairable, start, products, tables, cells)


def bundled_cars() -> Fleet:
    """Return Majeske's cars as one cohort, with those that pass the limits as removals.

    The counts are the matured ones, not those known at the time. The dates are arbitrary.
    """
    age = pl.col("month_in_service")
    at_risk = pl.col("at_risk_time_and_mileage")
    cars = wfjax.datasets.load("luxury_car").select(
        product=pl.format("subsystem {}", "subsystem"),
        sale_month=pl.lit("2001-01"),
        month=pl.date(2001 + age // 12, age % 12 + 1, 1).dt.strftime("%Y-%m"),
        at_risk=at_risk,
        leaving=at_risk - at_risk.shift(-1).over("subsystem"),
        claims="claims_final",
    )
    cohort = ["product", "sale_month"]
    tables = {
        "sales": cars.filter(month="2001-01").select(*cohort, units="at_risk"),
        "claims": cars.select(*cohort, claim_month="month", claims="claims"),
        "retired": cars.filter(pl.col("leaving") > 0).select(*cohort, retire_month="month", units="leaving"),
    }
    return make_fleet("cars", tables, "month", repairable=True, last_complete=cars["month"][-1])
