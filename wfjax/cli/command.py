"""What every command shares: groups of options, the run's settings and the exit status."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, is_dataclass
from typing import Annotated, Any

import typer

from wfjax.cli.terminal import print_note
from wfjax.errors import DataWarning, InputError


def run_option(text: str, **settings: Any) -> Any:
    return typer.Option(help=text, rich_help_panel="Running", show_default=False, **settings)


@dataclass(frozen=True)
class RunOptions:
    """Fields are named as the arguments of `wfjax.running`."""

    threads: Annotated[int | None, run_option("Cores to use; all by default.", min=1)] = None
    device: Annotated[str | None, run_option("auto (the default: whatever JAX finds), cpu or gpu.")] = None
    precision: Annotated[str | None, run_option("float64 (the default) or float32.")] = None
    scheduler: Annotated[str | None, run_option("Run on the Dask cluster at this address.", metavar="ADDRESS")] = None


def as_command(function: Callable[..., None], *, computes: bool = True) -> Callable[..., None]:
    """Spread each dataclass parameter of `function` into its fields, which Typer then sees as options."""
    own = inspect.signature(function).parameters
    groups: dict[str, Any] = {name: p.annotation for name, p in own.items() if is_dataclass(p.annotation)}
    parameters: list[inspect.Parameter] = []
    for name, parameter in own.items():
        parameters += inspect.signature(groups[name]).parameters.values() if name in groups else [parameter]
    if computes:
        parameters += inspect.signature(RunOptions).parameters.values()

    def command(**values: Any) -> None:
        def gather(group: Any) -> Any:
            return group(**{name: values.pop(name) for name in inspect.signature(group).parameters})

        with _speaking_plainly():
            gathered = {name: gather(group) for name, group in groups.items()}
            if not computes:
                return function(**gathered, **values)
            from wfjax.batch.cache import use_compilation_cache
            from wfjax.batch.context import running

            use_compilation_cache()
            with running(progress=True, **vars(gather(RunOptions))):
                function(**gathered, **values)

    command.__name__ = function.__name__
    command.__doc__ = function.__doc__
    command.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


@contextmanager
def _speaking_plainly() -> Iterator[None]:
    """Show no Python warning, and turn bad input into its message and exit status 2."""
    with warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught:
        try:
            yield
        except InputError as error:
            # The grave doubts were kept for a headline that will not come, and they may explain why.
            for doubt in dict.fromkeys(str(found.message) for found in caught if found.category is DataWarning):
                print_note(f"Doubt: {doubt}")
            print_note(f"Error: {error}")
            raise typer.Exit(2) from None
