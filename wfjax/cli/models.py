"""The options that choose a model and its settings."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from wfjax.analysis.options import FitOptions
from wfjax.cli.options import Seed
from wfjax.registry import MODELS

Model = Annotated[str, typer.Option(help=f"One of {', '.join(MODELS)}.", rich_help_panel="Model")]


def model_option(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Model", show_default=False)


@dataclass(frozen=True)
class ModelSettings:
    """Fields are named as the arguments of `wfjax.fit`."""

    curve: Annotated[
        str,
        # Written out, since `CURVES` would import JAX. A test keeps the two alike.
        model_option(
            "auto (the default), constant, weibull, inverse-weibull, lognormal, loglogistic, linear or weibull-uniform."
        ),
    ] = "auto"
    theta: Annotated[
        str | None, model_option("Recency weights: forecast (the default), likelihood, or a number up to 1.")
    ] = None
    solver: Annotated[str | None, model_option("For the Poisson processes: newton (the default) or lbfgsb.")] = None
    tuning: Annotated[str | None, model_option("For the SVR models, mlp and rbfn: grid (the default) or genetic.")] = (
        None
    )
    grid: Annotated[
        list[str] | None,
        model_option(
            "A setting and the values to choose from, as C=1,10,100. Repeatable. "
            "Models take some of theta, lags, C, epsilon, gamma, kernel and weight_slope."
        ),
    ] = None
    inputs: Annotated[
        Path | None, model_option("Extra inputs of the SVR models, mlp and rbfn: product, age, and a column each.")
    ] = None
    form: Annotated[str | None, model_option("What svr, mlp and rbfn regress: rates or counts.")] = None
    references: Annotated[
        str | None, model_option("For the launch models: correlation, nearest, or product names with commas.")
    ] = None
    cutoff: Annotated[float | None, model_option("For launch-cmle: the least correlation of a reference.")] = None
    look_ahead: Annotated[
        int | None,
        model_option("For launch-cmle: how many coming ages have bounds. For mlp-published: the direct horizon."),
    ] = None
    bayes: Annotated[
        bool, model_option("Sample by MCMC. Under auto, the posterior is stacked with the default.", "--bayes")
    ] = False
    prior: Annotated[
        str | None, model_option("With --bayes: a belief such as '2% in 12 periods within a factor of 3'.")
    ] = None
    hierarchical: Annotated[str | None, model_option("With --bayes: learn each family's prior, by nuts or svi.")] = None
    draws: Annotated[int | None, model_option("With --bayes: posterior draws per product.")] = None
    seed: Seed = 0

    def options(self, model: str) -> FitOptions:
        return FitOptions(model=model, **vars(self))


@dataclass(frozen=True)
class ModelChoice(ModelSettings):
    model: Model = "auto"

    def chosen(self) -> FitOptions:
        return FitOptions(**vars(self))
