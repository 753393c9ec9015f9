"""The table of commands."""

import importlib

import typer

from wfjax.cli.command import as_command

# Each is the function of that name in the module of that name.
COMMANDS = ("forecast", "backtest", "reserve", "alerts", "check", "demand", "demo")

app = typer.Typer(
    help="Forecast warranty claims for a whole portfolio.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

for name in COMMANDS:
    function = getattr(importlib.import_module(f"wfjax.cli.{name}"), name)
    app.command()(as_command(function, computes=name != "check"))


def main() -> None:
    app(prog_name="wfjax")
