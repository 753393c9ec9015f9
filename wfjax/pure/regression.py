"""Builders of the support vector regressions and the networks."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from wfjax.arguments import whole_number
from wfjax.errors import InputError
from wfjax.models.history import History
from wfjax.models.regression import construction
from wfjax.models.regression.construction import REAL_SETTINGS, Request
from wfjax.models.regression.forms import Inputs
from wfjax.pure.building import Built
from wfjax.registry import Entry


def build_svr(
    entry: Entry,
    history: History,
    *,
    lags: tuple[int, ...] | None = None,
    C: ArrayLike | None = None,
    epsilon: ArrayLike | None = None,
    gamma: ArrayLike | None = None,
    kernel: tuple[str, ...] | None = None,
    weight_slope: ArrayLike | None = None,
    form: str | None = None,
    tuning: str | None = None,
    seed: ArrayLike = 0,
    inputs: ArrayLike | None = None,
) -> Built:
    grid = {"lags": lags, "C": C, "epsilon": epsilon, "gamma": gamma, "kernel": kernel, "weight_slope": weight_slope}
    request = _request(entry, history, seed, form, tuning, grid)
    return Built(construction.svr_model(request), (_inputs(inputs),), _smooth_settings(request))


def build_cohort_svr(
    entry: Entry,
    history: History,
    *,
    lags: tuple[int, ...] | None = None,
    C: ArrayLike | None = None,
    epsilon: ArrayLike | None = None,
    gamma: ArrayLike | None = None,
    kernel: tuple[str, ...] | None = None,
    weight_slope: ArrayLike | None = None,
    tuning: str | None = None,
    seed: ArrayLike = 0,
    inputs: ArrayLike | None = None,
) -> Built:
    grid = {"lags": lags, "C": C, "epsilon": epsilon, "gamma": gamma, "kernel": kernel, "weight_slope": weight_slope}
    request = _request(entry, history, seed, tuning=tuning, grid=grid)
    # A cohort for each period fills a triangle.
    periods = len(history.claims)
    model = construction.cohort_model(request, cells=periods * (periods + 1) // 2)
    return Built(model, (_inputs(inputs),), _smooth_settings(request))


def build_perceptron(
    entry: Entry,
    history: History,
    *,
    form: str | None = None,
    tuning: str | None = None,
    seed: ArrayLike = 0,
    inputs: ArrayLike | None = None,
) -> Built:
    return Built(construction.perceptron_model(_request(entry, history, seed, form, tuning)), (_inputs(inputs),))


def build_radial_basis(
    entry: Entry,
    history: History,
    *,
    form: str | None = None,
    tuning: str | None = None,
    seed: ArrayLike = 0,
    inputs: ArrayLike | None = None,
) -> Built:
    return Built(construction.radial_basis_model(_request(entry, history, seed, form, tuning)), (_inputs(inputs),))


def build_direct_perceptron(
    entry: Entry,
    history: History,
    *,
    lags: tuple[int, ...] | None = None,
    look_ahead: int | None = None,
    seed: ArrayLike = 0,
) -> Built:
    return Built(construction.direct_model(_request(entry, history, seed, grid={"lags": lags}), look_ahead))


def _smooth_settings(request: Request) -> tuple[str, ...]:
    # The sigmoid kernel's problem is not convex, so its solution need not move smoothly.
    return () if request.genetic or "sigmoid" in request.grid.get("kernel", ()) else REAL_SETTINGS


def _request(
    entry: Entry,
    history: History,
    seed: ArrayLike,
    form: str | None = None,
    tuning: str | None = None,
    grid: dict[str, Any] | None = None,
) -> Request:
    """Refuse what `wfjax.fit` refuses. Models that share a builder do not all take all of its settings."""
    given = {name: values for name, values in (grid or {}).items() if values is not None}
    untaken = [name for name in given if name not in entry.grid]
    if form is not None and "form" not in entry.options:
        untaken.append("form")
    if untaken:
        raise InputError(f"{untaken[0]}: this model does not take it")
    if history.rates_only and not entry.takes_rates:
        raise InputError("this model needs counts, and the history holds rates alone")
    if not isinstance(seed, jax.Array | np.ndarray):
        seed = np.uint32(whole_number(seed, "seed", least=0, most=2**32 - 1))
    return Request(entry, history.rates_only, form, tuning, seed, given)


def _inputs(inputs: ArrayLike | None) -> Inputs:
    """Row k is for age cell k, and the last row holds for all later ages. A constant input changes nothing."""
    values = jnp.zeros((1, 1)) if inputs is None else jnp.asarray(inputs, float)
    if values.ndim not in (1, 2) or values.size == 0:
        raise InputError(f"inputs: expected a row for each age and a column for each input, not shape {values.shape}")
    return values.reshape(len(values), -1)
