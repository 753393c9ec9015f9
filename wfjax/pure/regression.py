"""Builders of the support vector regressions and the networks."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, PyTree

from wfjax.arguments import whole_number
from wfjax.errors import InputError
from wfjax.models.history import History
from wfjax.models.regression import construction
from wfjax.models.regression.construction import REAL_SETTINGS, Request
from wfjax.models.regression.forms import Inputs
from wfjax.models.regression.model import Regression, RegressionFit
from wfjax.pure.building import Built
from wfjax.registry import Entry
from wfjax.solvers.svr import SVRStatus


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
    return _built_svr(construction.svr_model(request), request, inputs)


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
    return _built_svr(model, request, inputs)


def build_perceptron(
    entry: Entry,
    history: History,
    *,
    form: str | None = None,
    tuning: str | None = None,
    seed: ArrayLike = 0,
    inputs: ArrayLike | None = None,
) -> Built:
    model = construction.perceptron_model(_request(entry, history, seed, form, tuning))
    return Built(model, (_inputs(inputs),), converged=lambda fitted: _is_finite(fitted.candidate))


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
    model = construction.direct_model(_request(entry, history, seed, grid={"lags": lags}), look_ahead)
    return Built(model, converged=lambda fitted: _is_finite(fitted.forecaster))


def _built_svr(model: Regression, request: Request, inputs: ArrayLike | None) -> Built:
    def converged(fitted: RegressionFit) -> Bool[Array, ""]:
        return (fitted.candidate.weights.status == SVRStatus.CONVERGED) & _is_finite(fitted.form)

    # The sigmoid kernel's problem is not convex, so its solution need not move smoothly.
    smooth = not request.genetic and "sigmoid" not in request.grid.get("kernel", ())
    return Built(model, (_inputs(inputs),), REAL_SETTINGS if smooth else (), converged)


def _is_finite(part: PyTree) -> Bool[Array, ""]:
    """A fit holds NaN where training diverged, or where a published form cannot take the data."""
    return jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(part)]).all()


def _request(
    entry: Entry,
    history: History,
    seed: ArrayLike,
    form: str | None = None,
    tuning: str | None = None,
    grid: dict[str, Any] | None = None,
) -> Request:
    given = {name: values for name, values in (grid or {}).items() if values is not None}
    if not isinstance(seed, jax.Array | np.ndarray):
        seed = np.uint32(whole_number(seed, "seed", least=0, most=2**32 - 1))
    return Request(entry, history.rates_only, form, tuning, seed, given)


def _inputs(inputs: ArrayLike | None) -> Inputs:
    """Row k is for age cell k, and the last row holds for all later ages. A constant input changes nothing."""
    values = jnp.zeros((1, 1)) if inputs is None else jnp.asarray(inputs, float)
    if values.ndim not in (1, 2) or values.size == 0:
        raise InputError(f"inputs: expected a row for each age and a column for each input, not shape {values.shape}")
    return values.reshape(len(values), -1)
