"""The table of commands."""

import typer

from wfjax.cli.command import as_command
from wfjax.cli.demo import demo
from wfjax.cli.forecast import forecast

app = typer.Typer(
    help="Forecast warranty claims for a whole portfolio.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

for command in (forecast, demo):
    app.command()(as_command(command))


def main() -> None:
    app(prog_name="wfjax")
