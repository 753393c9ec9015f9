"""What a builder returns. `wfjax.registry` names one for each model.

A builder is `build(entry, history, *, setting=default, ...)`, and is called while JAX traces. Its keyword-only
arguments are the settings that `wfjax.pure.model` takes. Those of `wfjax.settings.SETTINGS` come checked:

- a `Number` as a float array, perhaps traced: a scalar, or a vector of values to choose from;
- a `Count` or a `Choice` as a tuple of one value or more.

`history` is square, of floats, and is there for its static fields and shape.
"""

import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxtyping import ArrayLike, Bool

from wfjax.errors import InputError
from wfjax.models.history import History
from wfjax.models.prior import Normal
from wfjax.models.protocol import Model
from wfjax.registry import Entry
from wfjax.solvers.arrays import float_array


class Built(NamedTuple):
    model: Model
    given: tuple[Any, ...] = ()  # the arguments of its `fit` after the history
    # The inputs in which every output of the fit has a right derivative: settings by name, and `history`.
    differentiable_in: tuple[str, ...] = ()
    # From the model's own fit to these fields of `Fitted`.
    converged: Callable[[Any], Bool[ArrayLike, ""]] = lambda _: True
    posterior: Callable[[Any], Normal | None] = lambda _: None


def find_builder(entry: Entry) -> Callable[..., Built]:
    """Only the code of the model that is asked for is imported."""
    module, function = entry.builder.split(":")
    return getattr(importlib.import_module(f"{__package__}.{module}"), function)


def check_prior(prior: Any, weak: Normal, history: History) -> Normal:
    """Return the user's prior, or else the weak one, in the history's precision."""
    if prior is not None and not (isinstance(prior, tuple) and len(prior) == 2):
        raise InputError("prior: give a wfjax.pure.Normal(mean, covariance), such as another fit's posterior")
    mean, covariance = weak if prior is None else prior
    return Normal(
        float_array(mean, "prior: mean", weak.mean.shape, history.claims.dtype),
        float_array(covariance, "prior: covariance", weak.covariance.shape, history.claims.dtype),
    )
