"""`wfjax forecast`."""

from typing import TYPE_CHECKING

from wfjax.cli.inputs import Inputs
from wfjax.cli.models import ModelChoice
from wfjax.cli.options import Horizon, Levels
from wfjax.cli.output import Output
from wfjax.cli.terminal import figure, print_result, print_table

if TYPE_CHECKING:
    from wfjax.analysis.forecasting import Forecast

PRODUCTS_SHOWN = 8


def forecast(inputs: Inputs, output: Output, model: ModelChoice, horizon: Horizon = None, level: Levels = None) -> None:
    """Forecast the claims to come, with intervals."""
    from wfjax.analysis.fitting import fit_with
    from wfjax.analysis.forecasting import check_horizon
    from wfjax.analysis.intervals import check_levels

    levels = check_levels(level)
    if horizon is not None:
        check_horizon(horizon)
    output.check()
    result = fit_with(inputs.read(), model.chosen()).forecast(horizon, levels)
    print_summary(result)
    output.write(result)


def print_summary(result: "Forecast") -> None:
    tables, level = result._tables(), f"{max(result.levels):.10g}"
    columns = ["mean", f"lo_{level}", f"hi_{level}"]
    mean, lo, hi = map(figure, tables["portfolio"].select(columns).row(-1))
    what = "claims per unit" if result.portfolio.rates_only else "claims"
    periods = f"{result.horizon} {result.portfolio.calendar.period_name}{'s' * (result.horizon > 1)}"
    print_result(f"Expect {mean} {what} in the next {periods} ({level}% interval: {lo} to {hi}).")
    if "ibnr" in tables:
        print_result(f"Another {figure(tables['ibnr']['mean'].sum())} are incurred but not yet reported.")
    if len(tables["totals"]) > 1:
        largest = tables["totals"].sort("mean", descending=True, maintain_order=True).head(PRODUCTS_SHOWN)
        rows = [(name, *map(figure, figures)) for name, *figures in largest.select("product", *columns).iter_rows()]
        print_table(["Most claims", "Expected", f"{level}% from", "to"], rows)
    used = (
        tables["fits"].group_by("model", "status").len().sort("len", "model", "status", descending=[True, False, False])
    )
    counts = (f"{count:,} {model}" + f" ({status})" * (status != "ok") for model, status, count in used.iter_rows())
    print_result(f"Models used: {', '.join(counts)}.")
