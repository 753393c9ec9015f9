"""`wfjax demo`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wfjax.cli.forecast import print_summary
from wfjax.cli.output import Output, write_files
from wfjax.cli.terminal import figure, print_result, print_table

if TYPE_CHECKING:
    from wfjax.analysis.forecast.result import Forecast

# In months. A round figure, chosen with the matured counts in view. `python -m benchmarks accuracy` tries others.
CARS_LAG = 0.5
COVER = 36


def demo(out: Annotated[Path, typer.Option(help="Folder for the inputs and results.")] = Path("wfjax-demo")) -> None:
    """Forecast real car claims and a simulated portfolio, and show what then happened."""
    Output(out).check()
    _luxury_cars(out / "cars")
    _simulated_portfolio(out / "simulated")


def _luxury_cars(folder: Path) -> None:
    from wfjax import fit, read
    from wfjax.datasets.published import CARS_CUT_OFF, luxury_car_ages, luxury_cars_at_cutoff

    ages, outcomes = luxury_car_ages(CARS_CUT_OFF)
    known_then, late = luxury_cars_at_cutoff(CARS_LAG)
    write_files(folder, {"ages.csv": ages, "ages_at_cutoff.csv": known_then})

    def forecast_from(name: str) -> "Forecast":
        return fit(read(folder / name, timing="start")).forecast(level=90)

    def print_outcomes(result: "Forecast") -> None:
        totals = result.to_frame("totals").select("product", "mean", "lo_90", "hi_90")
        rows = [(product, *map(figure, (*figures, outcomes[product]))) for product, *figures in totals.iter_rows()]
        print_table(["", "Expected", "90% from", "to", "What happened"], rows)

    matured = forecast_from("ages.csv")
    written = Output(folder).write(matured)
    print_result(f"1. Real claims on 9,168 luxury cars (Majeske 2003): months 8 to 45, from months 0 to {CARS_CUT_OFF}")
    print_result(f"   wfjax forecast {folder / 'ages.csv'} --timing start --level 90 --out {folder}")
    print_result(f"   These counts are matured: {sum(late.values()):,} of their claims came in after his cut-off.")
    print_outcomes(matured)
    print_result()
    print_result(f"   From the counts known then (ages_at_cutoff.csv), with a reporting lag of {CARS_LAG} months.")
    print_result("   The paper states no lag. This one was chosen with hindsight, and the forecast depends on it.")
    print_outcomes(forecast_from("ages_at_cutoff.csv"))
    Output(folder).announce(written)


def _simulated_portfolio(folder: Path) -> None:
    from wfjax import fit, read
    from wfjax.datasets import simulate

    world = simulate(1000, 36, staggered=True, warranty=COVER, drift=0.05, shared_drift=0.01, bad_batches=0.01)
    claims = folder / "claims.csv"
    sales = folder / "sales.csv"
    write_files(folder, {claims.name: world.claims, sales.name: world.sales})
    print_result()
    print_result("2. A simulated portfolio of 1,000 products")
    print_result(f"   wfjax forecast {claims} --sales {sales} --warranty {COVER} --out {folder}")
    print_result()
    result = fit(read(claims, sales, warranty=COVER).noting("This portfolio is simulated.")).forecast()
    written = Output(folder).write(result)
    print_summary(result)
    totals = result.to_frame("totals")
    outcome = world.outcome.sum(axis=1)
    held = ((totals["lo_95"].to_numpy() <= outcome) & (outcome <= totals["hi_95"].to_numpy())).mean()
    print_result(f"What happened: {outcome.sum():,} claims. The 95% intervals held for {held:.1%} of the products.")
    Output(folder).announce(written)
