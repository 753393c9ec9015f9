"""Build `auto` and `dynamic` for one product alone: under a weak prior or the user's, and with nothing calibrated."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from wfjax.errors import InputError
from wfjax.models.curves import Curve, weibull
from wfjax.models.drifting.blend import Blend
from wfjax.models.drifting.clock import Clock
from wfjax.models.drifting.dynamic import Dynamic
from wfjax.models.drifting.outlook import Attrition, Calibration
from wfjax.models.drifting.pooled import GUESSED_COHORT_VARIANCE, PooledModel, PooledPrior
from wfjax.models.history import History
from wfjax.models.prior import Normal, weak_prior
from wfjax.pure.building import Built, check_prior, find_builder
from wfjax.registry import Entry, find_entry


def build_auto(entry: Entry, history: History, *, curve: Curve | str = "auto", prior: Normal | None = None) -> Built:
    """Choose as `wfjax.analysis.fitters.auto` does, as far as one product can."""
    if history.rates_only:
        if prior is not None or isinstance(curve, Curve):
            raise InputError("a curve or a prior needs counts, and this history has only claim rates")
        entry = find_entry("tsvr")
        return find_builder(entry)(entry, history)
    if isinstance(curve, Curve):
        history.checked()  # `dynamic` takes no unlinked claims
        return build_dynamic(entry, history, curve=curve, prior=prior)
    return _alone(Blend, history, prior)


def build_dynamic(
    entry: Entry, history: History, *, curve: Curve | str = weibull, prior: Normal | None = None
) -> Built:
    if isinstance(curve, str):
        raise InputError("curve: under `auto` a portfolio chooses it, so name one here")
    built = _alone(partial(Dynamic, curve=curve), history, prior)
    return built._replace(differentiable_in=("history", "prior"), converged=attrgetter("converged"))


def _alone(build: Callable[..., PooledModel], history: History, prior: Normal | None) -> Built:
    as_array: Any = partial(jnp.asarray, dtype=history.claims.dtype)
    model = build(Clock.of(history), None, None)
    # A curve works its weak prior out with JAX, from constants.
    with jax.ensure_compile_time_eval():
        weak = weak_prior(model.blocks)
    coefficients = check_prior(prior, weak, history)
    zero = as_array(0)
    pooled = PooledPrior(
        coefficients=coefficients,
        member_weights=as_array(np.full(model.member_count, 1 / model.member_count)),
        cohort_variance=as_array(GUESSED_COHORT_VARIANCE),
        clump_size=as_array(1),
        oldest_age=jnp.zeros((), jnp.int32),
        attrition=Attrition(zero, zero),
    )
    calibration = Calibration(as_array(1), zero, as_array(np.tile(model.forecaster_weights, (2, 1))))
    model = replace(model, calibration=calibration, shared_covariance=jnp.zeros_like(coefficients.covariance))
    return Built(model, (pooled,), posterior=attrgetter("summary.posterior"))
