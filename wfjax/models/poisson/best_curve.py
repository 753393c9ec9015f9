"""A Poisson process that chooses its own curve by the scores of `selection`, within one pure function.

`wfjax.fit` makes the same choice between compiled programs, so that only the products that need the mixture pay for it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, PyTree

from wfjax.models.curves import CURVES, Curve, weibull_uniform
from wfjax.models.curves.choice import CurveChoice
from wfjax.models.history import History
from wfjax.models.likelihood import Scalar
from wfjax.models.poisson.process import PoissonFit, PoissonProcess
from wfjax.models.poisson.selection import SIMPLE_CURVES, mixture_score, rank_simple_curves
from wfjax.models.prediction import Future, Prediction


class BestCurveFit(NamedTuple):
    """Only one of the two fits is made. The other is zeros."""

    place: Int[Array, ""]  # of the best of the simple curves
    is_mixture: Bool[Array, ""]
    simple: PoissonFit
    mixture: PoissonFit

    @property
    def converged(self) -> Bool[Array, ""]:
        return jnp.where(self.is_mixture, self.mixture.converged, self.simple.converged)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BestCurve:
    process: PoissonProcess  # its curve is replaced

    lanes: ClassVar[int] = 1

    def fit(self, history: History) -> BestCurveFit:
        totals = jax.lax.stop_gradient(history.by_age())
        ranking = rank_simple_curves(totals)
        place = jnp.argmax(ranking.scores)
        is_mixture = ranking.try_mixture & (_only_if(ranking.try_mixture, mixture_score, totals) > ranking.scores.max())
        simple = _only_if(~is_mixture, self._simple(place).fit, history)
        mixture = _only_if(is_mixture, self._mixture.fit, history)
        return BestCurveFit(place, is_mixture, simple, mixture)

    def predict(self, fitted: BestCurveFit, history: History, future: Future) -> Prediction:
        return jax.lax.cond(
            fitted.is_mixture,
            lambda: self._mixture.predict(fitted.mixture, history, future),
            lambda: self._simple(fitted.place).predict(fitted.simple, history, future),
        )

    def describe(self, fitted: BestCurveFit) -> dict[str, Scalar]:
        """Return `curve`, a place in `CURVES`, and every curve's columns. Those of the others are NaN."""
        cases: list[tuple[Curve, Array, PoissonFit]] = [(weibull_uniform, fitted.is_mixture, fitted.mixture)]
        for place, curve in enumerate(SIMPLE_CURVES):
            own = self.process.without_padding(fitted.simple, curve)
            cases.append((curve, ~fitted.is_mixture & (fitted.place == place), own))
        columns: dict[str, Any] = {"curve": 0}
        for curve, chosen, own in cases:
            described = replace(self.process, curve=curve).describe(own) | {"curve": list(CURVES).index(curve.name)}
            for name, values in described.items():
                columns[name] = jnp.where(chosen, values, columns.get(name, jnp.nan))
        return columns

    def _simple(self, place: Int[Array, ""]) -> PoissonProcess:
        return replace(self.process, curve=CurveChoice(SIMPLE_CURVES, place, mapped=True))

    @property
    def _mixture(self) -> PoissonProcess:
        return replace(self.process, curve=weibull_uniform)


def _only_if(wanted: Bool[Array, ""], function: Callable[[PyTree], PyTree], data: PyTree) -> PyTree:
    """Return `function(data)`, or zeros. Under `vmap` it runs either way, but a solver with no data stops at once."""
    call = jax.jit(function)  # traced once, for its shapes and for its values
    emptied = jax.tree.map(lambda leaf: jnp.where(wanted, leaf, 0), data)
    zeros = jax.tree.map(jnp.zeros_like, call.eval_shape(data))
    return jax.lax.cond(wanted, call, lambda _: zeros, emptied)
