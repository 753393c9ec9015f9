"""How often sound data gets a doubt, and how often damaged data gets a wrong forecast without one.

The portfolios are simulated. If WFJAX_FLEETS names a folder of real fleets, their doubts are listed too.
"""

import json
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

import wfjax
from benchmarks.fleet_data import DATE, fleet_folders
from benchmarks.measure import print_table
from wfjax.datasets.simulation import Simulation

TOLERANCE = 0.1
MONTH = pl.col("claim_month")
Damage = Callable[[pl.DataFrame, np.random.Generator], pl.DataFrame]


def clean_world(seed: int) -> tuple[Simulation, dict[str, Any]]:
    """Return a portfolio of any size and kind, and what its user would state."""
    random = np.random.default_rng(seed)

    def log_uniform(lowest: float, highest: float) -> float:
        return float(np.exp(random.uniform(np.log(lowest), np.log(highest))))

    def sometimes(value: Any, otherwise: Any = 0) -> Any:
        return value if random.random() < 0.3 else otherwise

    periods = int(random.integers(6, 61))
    units = log_uniform(10, 5000)
    stated = {"warranty": [None, 12, 24, 36][random.integers(4)], "repairable": sometimes(False, True)}
    world = wfjax.datasets.simulate(
        int(log_uniform(1, 1000)),
        periods,
        horizon=1,
        seed=seed,
        units=(units / 3, units * 3),
        cohorts=sometimes(int(random.integers(1, periods + 1)), None),
        staggered=sometimes(True, False),
        timing=sometimes("end", "spread"),
        shape=sometimes((0.4, 3), (0.6, 1.6)),
        drift=sometimes(0.08),
        shared_drift=sometimes(0.04),
        seasonality=sometimes(0.25),
        bad_batches=sometimes(0.03),
        defective=sometimes(0.01),
        wear_out=sometimes(0.3),
        **stated,
    )
    return world, stated


def clean_doubts(seed: int) -> tuple[str, ...]:
    world, stated = clean_world(seed)
    as_of = None if len(world.claims) else world.as_of
    claims = world.claims
    # One firm in four knows only its totals.
    if seed % 4 == 3:
        claims = claims.group_by("product", "claim_month", maintain_order=True).agg(pl.sum("claims"))
    return wfjax.check(claims, world.sales, as_of=as_of, **stated).doubts


def _months_on(month: str, months: int) -> str:
    return str(np.datetime64(month, "M") + months)


def stray_date(claims: pl.DataFrame, random: np.random.Generator) -> pl.DataFrame:
    late = _months_on(str(claims["claim_month"].max()), int(random.integers(1, 25)))
    is_typo = pl.int_range(pl.len()) == random.integers(len(claims))
    return claims.with_columns(claim_month=pl.when(is_typo).then(pl.lit(late)).otherwise(MONTH))


def total_row(claims: pl.DataFrame, random: np.random.Generator) -> pl.DataFrame:
    total = {"product": ["Total", "Grand Total", None][random.integers(3)], "claims": claims["claims"].sum()}
    return pl.concat([claims, pl.DataFrame([total])], how="diagonal_relaxed")


def repeated_block(claims: pl.DataFrame, random: np.random.Generator) -> pl.DataFrame:
    start, end = np.sort(random.integers(len(claims), size=2))
    return pl.concat([claims, claims[int(start) : int(end) + 1]])


def late_start(claims: pl.DataFrame, random: np.random.Generator) -> pl.DataFrame:
    return claims.filter(random.choice(claims["claim_month"].unique().sort()[:-3]) <= MONTH)


def early_stop(claims: pl.DataFrame, random: np.random.Generator) -> pl.DataFrame:
    """One product's claims were drawn earlier than the others'."""
    month = random.choice(claims["claim_month"].unique().sort()[3:])
    return claims.filter((month > MONTH) | (pl.col("product") != random.choice(claims["product"])))


def part_of_last_month(claims: pl.DataFrame, random: np.random.Generator) -> pl.DataFrame:
    is_last = (claims["claim_month"] == claims["claim_month"].max()).to_numpy()
    kept = random.binomial(claims["claims"].to_numpy(), np.where(is_last, random.uniform(0.05, 0.95), 1))
    return claims.with_columns(claims=kept).filter(pl.col("claims") > 0)


def first_rows_lost(claims: pl.DataFrame, random: np.random.Generator) -> pl.DataFrame:
    return claims[int(random.integers(len(claims) // 2)) :]


def last_rows_lost(claims: pl.DataFrame, random: np.random.Generator) -> pl.DataFrame:
    return claims[: len(claims) - int(random.integers(len(claims) // 2))]


# Each kind of damage, and words by which a doubt or an error would name it.
DAMAGES: dict[Damage, str] = {
    stray_date: "--as-of|past the stated cover",
    total_row: "total|blank",
    repeated_block: "repeat|twice",
    late_start: "claims.from|are missing|may be missing",
    early_stop: "--as-of|are missing|may be missing|no claims older",
    part_of_last_month: "incomplete|--as-of",
    first_rows_lost: "claims.from|are missing|may be missing",
    last_rows_lost: "--as-of|are missing|may be missing",
}


def damaged_forecast(damage: Damage, seed: int) -> tuple[float, str]:
    """Return the default forecast of a damaged file over that of the clean one, and the doubts or the error."""
    random = np.random.default_rng(seed)
    world = wfjax.datasets.simulate(int(random.integers(1, 5)), 36, units=(200, 3000), warranty=24, seed=seed)

    def total(portfolio: wfjax.Portfolio) -> float:
        """A file that ends a month earlier is asked for the same calendar year."""
        forecast = wfjax.fit(portfolio).forecast(13).to_frame()
        return forecast.filter(pl.col("period").str.starts_with("2025"))["mean"].sum()

    try:
        with warnings.catch_warnings(action="ignore", category=wfjax.DataWarning):
            portfolio = wfjax.read(damage(world.claims, random), world.sales, warranty=24)
    except wfjax.InputError as error:
        return np.nan, str(error)
    return total(portfolio) / total(world.portfolio()), " ".join(
        note for note in portfolio.notes if note.startswith("Doubt")
    )


def is_named(damage: Damage, said: str) -> bool:
    return pl.Series([said]).str.contains(f"(?i){DAMAGES[damage]}").item()


def fleet_doubts() -> dict[str, tuple[str, ...]]:
    found = {}
    for name, folder in fleet_folders().items():
        about = json.loads((folder / "about.json").read_text(encoding="utf-8"))
        files = {table: file for table in DATE if (file := folder / f"{table}.csv").exists()}
        stated = {"as_of": about["last_complete"], "period": about["period"], "repairable": about["repairable"]}
        found[name] = wfjax.check(**files, **stated).doubts
    return found


def run(quick: bool) -> dict:
    worlds, draws = (10, 1) if quick else (1000, 50)
    doubted = {seed: doubts for seed in range(worlds) if (doubts := clean_doubts(seed))}
    print(f"\nOf {worlds:,} clean simulated portfolios, {len(doubted)} get a doubt:\n")
    for seed, doubts in doubted.items():
        print(f"- seed {seed}: {doubts[0]}")

    rows = []
    for damage in DAMAGES:
        outcomes: Counter[str] = Counter()
        worst = 0.0
        for seed in range(draws):
            ratio, said = damaged_forecast(damage, seed)
            error = 0 if is_named(damage, said) else abs(np.nan_to_num(ratio) - 1)
            outcomes["named" if is_named(damage, said) else "harmless" if error <= TOLERANCE else "missed"] += 1
            worst = max(worst, error)
        rows.append(
            [
                damage.__name__.replace("_", " "),
                *map(outcomes.__getitem__, ("named", "harmless", "missed")),
                f"{worst:.0%}",
            ]
        )
    header = ["damage", "named", f"within {TOLERANCE:.0%}", "neither", "worst not named"]
    print_table(f"{draws} damaged simulated files of each kind", header, rows)

    fleets = fleet_doubts()
    for name, doubts in fleets.items():
        print(f"\n{name}:", *(f"- {doubt}" for doubt in doubts or ["no doubts"]), sep="\n")
    return {"clean": worlds, "doubted": len(doubted), "damage": rows, "fleets": fleets}
