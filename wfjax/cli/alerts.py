"""`wfjax alerts`."""

from typing import Annotated, Any

import typer

from wfjax.cli.inputs import Inputs
from wfjax.cli.output import Output
from wfjax.cli.reserve import Cost, number_or_file
from wfjax.cli.summaries import ROWS_SHOWN, print_headline, print_notes
from wfjax.cli.terminal import figure, print_table


def alerts(
    inputs: Inputs,
    output: Output,
    cost: Cost = None,
    rank: Annotated[str, typer.Option(help="Put first the largest excess of claims, or of cost.")] = "claims",
    false_alarms: Annotated[float, typer.Option(help="Percentage of sound products that may ever be flagged.")] = 5.0,
) -> None:
    """Find batches, and calendar periods, with more claims than they should have."""
    from wfjax.analysis.alerts.alerting import alerts as screened
    from wfjax.report.views.alerts import AlertsView

    options: dict[str, Any] = {"cost": number_or_file(cost), "rank": rank, "false_alarms": false_alarms}
    output.check()
    result = screened(inputs.read(), **options)
    written = output.write(result, inputs, options["cost"])
    print_notes(result)
    print_headline(result, AlertsView(result).headline())
    headers = (["Worst batches", "Sold in"], ["Worst periods", "Claimed in"])
    for header, table in zip(headers, result.tables().values(), strict=True):
        if len(table):
            rows = [(*row[:3], *map(figure, row[3:5])) for row in table.head(ROWS_SHOWN).iter_rows()]
            print_table([*header, "First flagged", "Claims", "Expected"], rows)
    output.announce(written)
