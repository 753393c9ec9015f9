"""Options that several commands take, so that they agree."""

from pathlib import Path
from typing import Annotated

import typer

Out = Annotated[Path, typer.Option(help="Folder for the results.", show_default=False)]
Horizon = Annotated[
    int | None, typer.Option(help="Periods to forecast: 12, or the ages that an age table lists.", show_default=False)
]
Levels = Annotated[
    list[float] | None,
    typer.Option(help="Interval level in percent, repeatable; 80 and 95 by default.", show_default=False),
]
Seed = Annotated[int, typer.Option(help="The same input and seed give the same output.")]
