"""The sections that say how far a forecast can be trusted."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from jaxtyping import Bool

from wfjax.analysis.fitted import Fit
from wfjax.analysis.options import FitOptions
from wfjax.report.content import PRODUCT, Section, Table
from wfjax.wording import counted

FEW_FORECASTS = 30
MEANINGS = {
    "no history": "Nothing has been in service yet.",
    "no claims": "There is no claim yet to learn from.",
    "few claims": "There are too few claims to show a pattern by age.",
    "short history": "There are too few periods to show a pattern by age.",
    "at bound": "A parameter stopped at its limit, so the curve may not suit.",
    "rescued": "The first solver stalled, and the second finished the fit.",
    "not converged": "The solver stopped short of the best fit.",
    "failed": "The model gave no usable forecast.",
    "sparse cells": "Most cohorts make no claim in most periods, so this model would forecast none.",
    "too many cells": "The history is too long for this model.",
    "diverged": "The forecast fed on itself and ran away.",
    "intermittent": "Many periods have no demand.",
    "too short": "There are too few periods for the model.",
    "constant": "Every value is the same.",
    "all zero": "Every value is zero.",
}
UNSETTLED = "The sampler failed its checks, also when rerun, so the forecast may be off."


def sampling_notes(options: FitOptions) -> list[str]:
    """A reader must know of a stated prior, since it moves the answer."""
    if not options.bayes:
        return []
    method = "variational inference" if options.hierarchical == "svi" else "MCMC"
    notes = [f"The fit is Bayesian{' and hierarchical' * bool(options.hierarchical)}, by {method}."]
    if options.is_stacked:
        notes = ["The forecast is mostly the default's. A Bayesian fit by MCMC has at most a quarter of the weight."]
    given = {"claims": options.prior} if isinstance(options.prior, str) else options.prior or {}
    stated = [f"'{law}'" if isinstance(law, str) else f"{type(law).__name__} for {name}" for name, law in given.items()]
    return [*notes, f"The stated prior is {', '.join(stated)}."] if stated else notes


def models_section(
    fits: pl.DataFrame, fell_back: Bool[np.ndarray, " row"], noun: str = "product", sampling: Sequence[str] = ()
) -> Section:
    """List the rows of `fits` that fell back, then those with a caution. The last paragraph counts them."""
    meanings = MEANINGS | {"not converged": UNSETTLED} if sampling else MEANINGS
    used = fits["model"].value_counts().sort("count", "model", descending=[True, False])
    noted = fits.with_columns(fell_back=fell_back).filter(pl.col("status") != "ok")
    noted = noted.sort("fell_back", descending=True, maintain_order=True)
    fell = int(fell_back.sum())
    paragraphs = [
        "Models used: " + ", ".join(f"{model} for {counted(n, noun)}" for model, n in used.iter_rows()) + ".",
        *sampling,
        f"{counted(fell, noun) if fell else f'No {noun}'} fell back to a simpler model."
        + f" {counted(len(noted) - fell, noun)} kept the model, with a caution." * (len(noted) > fell),
    ]
    table = noted.select(
        pl.col("product").alias(PRODUCT),
        Model="model",
        Status="status",
        Meaning=pl.col("status").str.replace("-", " ").replace_strict(meanings, default=None, return_dtype=pl.String),
    )
    return Section("Models and fallbacks", paragraphs, Table(table) if len(table) else None)


def track_record_section(fit: Fit) -> Section:
    title = "How past intervals held"
    record = fit.track_record
    if record is None:
        advice = "These intervals were not tested on this portfolio's past. The command wfjax backtest does that."
        return Section(title, [advice])
    table = record.select(
        Interval=pl.col("level").map_elements(lambda level: f"{level:g}%", pl.String),
        Forecasts="forecasts",
        **{"Held before calibration": "held_before", "Held after": "held"},
    )
    paragraph = (
        "The model was fitted at earlier dates, and its forecasts were set beside the claims that followed. "
        "The width of today's intervals was then calibrated on those same errors, so the last column is a little "
        "hopeful. The command wfjax backtest gives an independent test."
    )
    few = ["So few forecasts say little about the intervals."] * (record["forecasts"][0] < FEW_FORECASTS)
    return Section(
        title, [paragraph, *few], Table(table, {"Held before calibration": "percent", "Held after": "percent"})
    )


def input_section(notes: Sequence[str]) -> Section:
    return Section("How the input was read", notes)
