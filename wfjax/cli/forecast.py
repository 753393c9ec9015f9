"""`wfjax forecast`."""

from typing import TYPE_CHECKING

from wfjax.cli.inputs import Inputs
from wfjax.cli.models import ModelChoice
from wfjax.cli.options import Horizon, Levels
from wfjax.cli.output import Output
from wfjax.cli.summaries import note_fractions, print_headline, print_largest, print_models_used, total_sentence
from wfjax.cli.terminal import figure, print_note, print_result
from wfjax.wording import counted

if TYPE_CHECKING:
    from wfjax.analysis.forecast.result import Forecast


def forecast(inputs: Inputs, output: Output, model: ModelChoice, horizon: Horizon = None, level: Levels = None) -> None:
    """Forecast the claims to come, with intervals."""
    from wfjax.analysis.fitting import fit_with
    from wfjax.arguments import check_horizon, check_levels

    levels = check_levels(level)
    if horizon is not None:
        check_horizon(horizon)
    output.check()
    result = fit_with(inputs.read(), model.chosen()).forecast(horizon, levels)
    written = output.write(result, inputs, model)
    print_summary(result)
    output.announce(written)


def print_summary(result: "Forecast") -> None:
    from wfjax.analysis.forecast.result import total_noun
    from wfjax.report.views.changes import change_sentences
    from wfjax.report.views.trust import sampling_notes

    tables = result.tables()
    portfolio = result.portfolio
    note_fractions(result.levels)
    if portfolio.listed_horizon is not None and result.horizon > portfolio.listed_horizon:
        listed = counted(portfolio.listed_horizon, "age")
        print_note(f"The age table lists {listed} to forecast. Past a product's listed ages, no units are at risk.")
    periods = counted(result.horizon, portfolio.calendar.period_name)
    what = f"{total_noun(portfolio)} in the next {periods}"
    print_headline(result, total_sentence(tables["portfolio"], result.levels, what))
    if result.moments is not None and not result.moments.units.any():
        print_result("No unit is under cover in that time.")
    if "ibnr" in tables:
        print_result(f"Another {figure(float(tables['ibnr']['mean'].sum()))} are incurred but not yet reported.")
    for sentence in change_sentences(result.fit):
        print_result(sentence)
    print_largest(tables["totals"], result.levels, "Most claims", mean="Expected")
    print_models_used(tables["fits"])
    if result.fit.options.is_stacked:
        print_result(" ".join(sampling_notes(result.fit.options)))
