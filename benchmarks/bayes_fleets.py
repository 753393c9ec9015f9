"""`--bayes` beside the default on real fleets, in the rolling backtest of `fleets`.

Set WFJAX_FLEETS to a folder of fleet folders. Without it, only the bundled cars are scored.
"""

import polars as pl

from benchmarks.fleet_data import fleets_to_score
from benchmarks.fleets import ORIGINS, QUICK_ORIGINS, backtest, scores
from benchmarks.measure import print_table


def comparison(default: pl.DataFrame, bayes: pl.DataFrame) -> pl.DataFrame:
    """Set two tables of `fleets.scores` side by side."""
    both = default.join(bayes, on=["fleet", "reach"], suffix=", bayes", maintain_order="left")
    return both.select(
        "fleet",
        "reach",
        "cases",
        "error",
        "error, bayes",
        (pl.col("error, bayes") / pl.col("error")).alias("error ratio"),
        "held",
        "held, bayes",
        "totals",
        "totals, bayes",
        (pl.col("interval, bayes") / pl.col("interval")).alias("interval score ratio"),
    )


def run(quick: bool) -> dict:
    origins = QUICK_ORIGINS if quick else ORIGINS
    fleets = fleets_to_score()
    default, bayes = (
        scores(pl.concat(backtest(fleet, {"bayes": sampled}, origins) for fleet in fleets)) for sampled in (False, True)
    )
    table = comparison(default, bayes)
    rows = [[f"{cell:.3f}" if isinstance(cell, float) else cell for cell in row] for row in table.rows()]
    print_table(f"The default, and `--bayes`, from up to {origins} origins", table.columns, rows)
    ratios = pl.col("error ratio")
    overall = table.select(mean=ratios.log().mean().exp(), worst=ratios.max()).row(0, named=True)
    print(f"\nError of --bayes over the default's: geometric mean {overall['mean']:.3f}, worst {overall['worst']:.3f}")
    return {"fleets": table.to_dicts(), "error ratio": overall}
