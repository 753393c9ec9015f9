"""The table of commands."""

import importlib
from typing import Annotated

import typer

from wfjax import __version__
from wfjax.cli.command import as_command

# Each is the function of that name in the module of that name.
COMMANDS = ("forecast", "backtest", "reserve", "alerts", "check", "demand", "demo")

app = typer.Typer(
    help="Forecast warranty claims for a whole portfolio.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"wfjax {__version__}")
        raise typer.Exit


@app.callback()
def _before_commands(
    version: Annotated[bool, typer.Option("--version", help="Show the version.", callback=_print_version)] = False,
) -> None:
    pass


for name in COMMANDS:
    function = getattr(importlib.import_module(f"wfjax.cli.{name}"), name)
    app.command()(as_command(function, computes=name != "check"))


def main() -> None:
    app(prog_name="wfjax")
