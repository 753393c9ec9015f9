"""Any claims model by its name, as a pytree of the user's settings with pure `fit` and `predict`."""

import inspect
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

from wfjax.errors import InputError
from wfjax.models.curves import Curve, find_curve
from wfjax.models.history import History
from wfjax.models.poisson.process import THETA_RULES
from wfjax.models.prediction import Prediction, check_arrays
from wfjax.models.prior import Normal
from wfjax.pure.building import Built, find_builder
from wfjax.registry import MODELS, Entry, find_entry
from wfjax.settings import SETTINGS, Number, check_values
from wfjax.solvers.gradients import refuse_gradient

# The models look back up to a year, so shorter histories are padded.
SMALLEST_SIZE = 16


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Maker:
    """What a fit's state means. Another model could read it without an error, and forecast wrongly."""

    name: str
    fixed: tuple[tuple[str, Any], ...]
    size: tuple[int, ...]  # of the history


class Fitted(NamedTuple):
    """One product's fit, from `Model.fit`. Its other fields serve `Model.predict`.

    Attributes:
        estimates: Numbers by name: the model's columns of fits.csv, such as `shape`, `shape_se` and `log_likelihood`.
            NaN stands for a blank cell.
        converged: Whether the model's solver reached its optimum, if it has one. False too if a traced setting is out
            of its range, which makes the forecast NaN, or if a model without a prior has had no unit at risk.
        posterior: For the pooled models, a `Normal` in the coordinates of their setting `prior`. Otherwise None.
    """

    estimates: dict[str, Float[Array, ""]]
    converged: Bool[Array, ""]
    posterior: Normal | None
    state: PyTree
    maker: _Maker


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Model:
    """A claims model with its settings, from `wfjax.pure.model`.

    It is a pytree whose leaves are the arrays among the settings that you gave, and nothing else. So `jax.vmap` can
    map over it, `jax.grad` can differentiate in it, and optax can update it. Call `fit`, and then `predict`.

    Attributes:
        name: The model's name.
        settings: Those arrays, by name.
    """

    settings: dict[str, PyTree]
    name: str = field(metadata={"static": True})
    fixed: tuple[tuple[str, Any], ...] = field(metadata={"static": True})  # the settings that choose the program

    def fit(self, history: History) -> Fitted:
        """Fit one product. Unlike `wfjax.fit`, it never falls back to a simpler model, however little data there is.

        Args:
            history: One product's units at risk and claims. Use `jax.vmap` for several.

        Returns:
            A `Fitted`, with `estimates`, `converged` and `posterior`. A fit that fails raises nothing, so read
            `converged`.

        Raises:
            InputError: if a shape is wrong, or the model cannot use the history.
            NotImplementedError: under `jax.grad`, for an input in which this model has no right derivative.

        Examples:
            The papers' N and d: units in the market, and claims, in each month.

            >>> from wfjax import pure
            >>> history = pure.History([1000, 1000, 2000, 2000], [10, 10, 20, 20])
            >>> round(float(pure.model("nhpp", curve="constant").fit(history).estimates["rate"]), 3)
            0.01
        """
        return _fit(self, history.checked(takes_unlinked=find_entry(self.name).takes_unlinked))

    def predict(self, fitted: Fitted, history: History, future: ArrayLike) -> Prediction:
        """Return the mean and covariance of the claims in each coming period.

        Args:
            fitted: From this model's `fit`.
            history: The one that was fitted, of shape (periods, ages).
            future: Units under cover, of shape (horizon, ages + horizon), as from `Portfolio.to_arrays`. It continues
                `history.exposure`: `future[h, k]` counts the units in age cell k during coming period h, from 0. So
                the cohort in cell k of the history's last row is at `future[h, k + 1 + h]`, and `future[h, 0]` holds
                the units sold in period h. Put 0 where cover has ended. For non-repairable units, take off those that
                have failed so far, but not those that will. After a history of vectors, it may be the papers' N in the
                coming periods, of shape (horizon,).

        Returns:
            A `Prediction`, with `mean` of shape (horizon,) and `covariance` of shape (horizon, horizon).

        Raises:
            InputError: if a shape is wrong.

        Examples:
            >>> from wfjax import pure
            >>> history = pure.History([1000, 1000, 2000, 2000], [10, 10, 20, 20])
            >>> model = pure.model("nhpp", curve="constant")
            >>> [round(claims) for claims in model.predict(model.fit(history), history, [3000, 1500]).mean.tolist()]
            [30, 15]
        """
        if not isinstance(fitted, Fitted) or np.ndim(fitted.converged):
            raise InputError("fitted: give what `fit` returned for one product; use jax.vmap for several")
        history, future = check_arrays(history, future)
        if fitted.maker != _Maker(self.name, self.fixed, history.claims.shape):
            raise InputError("fitted: it is the fit of another model, other settings, or a history of another shape")
        return _predict(self, fitted, history, future)


def model(name: str = "auto", **settings: Any) -> Model:
    """Return any claims model as a pytree of settings, whose `fit` and `predict` work under `jit`, `vmap` and `grad`.

    A model that fits each product on its own gives the forecast of `wfjax.fit`, where that does not fall back. The
    pooled ones (`auto`, `dynamic` and `launch`) have no portfolio to learn from here, and take weak priors.

    Args:
        name: A model of `wfjax.fit`.
        **settings: Those below; any that is left out has the default of `wfjax.fit`. Real numbers may be traced. One
            number fixes a setting, and a vector gives the values to choose from, as the `grid` of `wfjax.fit` does.

            - The Poisson processes: `curve` and `solver`, and for the weighted ones `theta`.
            - `auto`, `dynamic`, `launch`: `curve`, and `prior`, a `Normal` such as another fit's `posterior`. The last
              two take the Weibull by default.
            - `launch-cmle`: `curve` (the Weibull by default), and `bounds` from `launch_bounds`.
            - The SVR models and the networks: what their `grid` takes, `seed`, and whichever of `form`, `tuning`,
              `look_ahead` and `inputs` they take in `wfjax.fit`. Here `inputs` is an array by age and input.

    Returns:
        A `Model`.

    Raises:
        InputError: if the model does not take a setting, or a value that is not traced is out of its range.

    Examples:
        Four simulated products at three thetas, in one call:

        >>> import jax
        >>> import jax.numpy as jnp
        >>> import wfjax
        >>> history, future = wfjax.datasets.simulate(4, 30).portfolio().to_arrays(horizon=12)
        >>> def forecast(model, history, future):
        ...     return model.predict(model.fit(history), history, future).mean
        >>> models = wfjax.pure.model("wnhpp", curve="weibull", theta=jnp.array([1.0, 0.3, 0.1]))
        >>> over_products = jax.vmap(forecast, (None, 0, 0))
        >>> jax.jit(jax.vmap(over_products, (0, None, None)))(models, history, future).shape
        (3, 4, 12)
    """
    taken = _settings_taken(find_entry(name))
    arrays: dict[str, PyTree] = {}
    fixed: dict[str, Any] = {}
    for setting, value in settings.items():
        if setting not in taken:
            offered = f"it takes {', '.join(taken)}" if taken else "it has no settings"
            raise InputError(f"{setting}: the {name} model does not take it ({offered})")
        if value is None:
            continue
        value = _checked_setting(setting, value)
        is_fixed = all(isinstance(part, str | int | Curve) for part in jax.tree.leaves(value, _is_curve))
        (fixed if is_fixed else arrays)[setting] = value
    return Model(arrays, name, tuple(sorted(fixed.items())))


def _is_curve(value: Any) -> bool:
    return isinstance(value, Curve)


def _settings_taken(entry: Entry) -> list[str]:
    """Name the builder's settings, but for those that the registry gives only to the other models that it builds."""
    parameters = inspect.signature(find_builder(entry)).parameters.values()
    kin = [other for other in MODELS.values() if other.builder == entry.builder]
    others_only = {name for other in kin for name in (*other.options, *other.grid)} - {*entry.options, *entry.grid}
    return [each.name for each in parameters if each.kind == each.KEYWORD_ONLY and each.name not in others_only]


def _checked_setting(name: str, value: Any) -> Any:
    """Return a setting as the builders expect it: see `wfjax.pure.building`."""
    if name == "curve":
        return value if isinstance(value, str) and value == "auto" else find_curve(value, or_auto=True)
    if name == "theta" and isinstance(value, str) and value in THETA_RULES:
        return value
    if name not in SETTINGS:
        if isinstance(value, str | int):
            return value
        # A named tuple keeps its fields, and a list is an array.
        return jax.tree.map(jnp.array, value, is_leaf=lambda part: isinstance(part, list))
    traced = any(isinstance(part, jax.core.Tracer) for part in jax.tree.leaves(value))
    if not isinstance(SETTINGS[name], Number):
        if traced:
            raise InputError(f"{name}: it sets the shapes of the program, so it cannot be traced; loop over its values")
        return check_values(value, name)
    if traced:
        return jnp.asarray(value, float)
    values = np.asarray(value, dtype=object)
    check_values(values.ravel(), name)
    # A Python number takes the precision of the call that uses it.
    return jnp.asarray(values.astype(float)) if values.ndim else float(values)


@jax.jit
def _fit(model: Model, history: History) -> Fitted:
    built, square = _build(model, history)
    state = built.model.fit(square, *built.given)
    columns = built.model.describe(jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], state))
    estimates = {name: jnp.ravel(column)[0] for name, column in columns.items()}
    posterior = built.posterior(state)
    informed = history.exposure.any() | (posterior is not None)
    converged = _in_range(model) & informed & built.converged(state)
    return Fitted(estimates, converged, posterior, state, _Maker(model.name, model.fixed, history.claims.shape))


@jax.jit
def _predict(model: Model, fitted: Fitted, history: History, future: Float[Array, "horizon age+horizon"]) -> Prediction:
    built, square = _build(model, history)
    added_ages = square.claims.shape[1] - history.claims.shape[1]
    mean, covariance, _ = built.model.predict(fitted.state, square, jnp.pad(future, ((0, 0), (0, added_ages))))
    factor = jnp.where(_in_range(model), 1, jnp.nan)
    # One product alone shares no shocks with others.
    return Prediction(factor * mean, factor * covariance)


def _in_range(model: Model) -> Bool[Array, ""]:
    """Check the settings as the program runs, since an optimiser may have moved them."""
    ranges = {name: kind for name, kind in SETTINGS.items() if isinstance(kind, Number) and name in model.settings}
    return jnp.array([kind.holds(model.settings[name]).all() for name, kind in ranges.items()], bool).all()


def _build(model: Model, history: History) -> tuple[Built, History]:
    """Return the model behind the name, and the history as it expects it. Only the sound derivatives get through."""
    entry = find_entry(model.name)
    if history.rates_only and not entry.takes_rates:
        raise InputError(f"the {model.name} model needs counts, and this history has only claim rates")
    history = _squared(history)
    settings = jax.tree.map(lambda leaf: _in_precision_of(history, leaf), model.settings)
    for name, value in settings.items():
        if name in SETTINGS and value.ndim > 1:
            raise InputError(f"{name}: shape {value.shape} is not one value or a vector; use jax.vmap over the model")

    def build(settings: dict[str, PyTree]) -> Built:
        return find_builder(entry)(entry, history, **settings, **dict(model.fixed))

    sound = build(settings).differentiable_in

    def guarded(name: str, value: PyTree) -> PyTree:
        having = f"only in {', '.join(sound)}" if sound else "nor in anything else"
        reason = f"the {model.name} model's fit has no gradient in {name}, {having}"
        return value if name in sound else refuse_gradient(value, reason)

    return build({name: guarded(name, value) for name, value in settings.items()}), guarded("history", history)


def _in_precision_of(history: History, values: Array) -> Array:
    return values.astype(history.claims.dtype) if jnp.issubdtype(values.dtype, jnp.floating) else values


def _squared(history: History) -> History:
    """Pad to as many periods as ages, so that every cohort has its diagonal."""
    periods, ages = history.claims.shape
    size = max(periods, ages, SMALLEST_SIZE)
    padding = ((size - periods, 0), (0, size - ages))
    return replace(history, exposure=jnp.pad(history.exposure, padding), claims=jnp.pad(history.claims, padding))
