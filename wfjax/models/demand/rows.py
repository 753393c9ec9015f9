"""What is computed for one history at one forecast origin. The batch layer maps these over all of them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from wfjax.models.demand.heuristic import Heuristic, HeuristicFit, Tuning, fit_heuristic
from wfjax.models.demand.local import local_forecasts
from wfjax.models.demand.pooled import Pool, pooled_forecasts
from wfjax.models.demand.smoothing import Description, Outlook, Window, describe


class Guess(NamedTuple):
    """The part of a description that intervals and fallbacks need."""

    guess: Float[Array, " horizon"]
    spread: Float[Array, " horizon"]
    strength: Float[Array, ""]
    rate: Float[Array, ""]

    @classmethod
    def of(cls, description: Description) -> "Guess":
        return cls(description.guess, description.spread, description.strength, description.rate)


def describe_steps(outlook: Outlook, row: tuple[Window, Int[Array, " step"]]) -> Description:
    """Describe a history for a few steps ahead only, which is all that training examples keep."""
    window, steps = row
    whole = describe(outlook, window)
    return whole._replace(
        guess=whole.guess[steps], spread=whole.spread[steps], signals=whole.signals[steps], pattern=jnp.zeros(0)
    )


def auto_members(shared: tuple[Outlook, Pool], row: tuple[Window, Int[Array, ""]]) -> tuple[Guess, Array, Array]:
    """Return the first guess, and the pooled and the local forecasts at each of their costs."""
    outlook, pool = shared
    window, origin = row
    description = describe(outlook, window)
    local = local_forecasts(outlook, window, description.pattern, description.rate)
    return Guess.of(description), pooled_forecasts(pool, description, origin), local


def heuristic_member(
    shared: tuple[Outlook, Heuristic], row: tuple[Window, Bool[Array, " period+horizon"], Tuning]
) -> tuple[Guess, HeuristicFit]:
    """Return the heuristic's fit, and the first guess, whose expected errors shape its intervals."""
    outlook, rules = shared
    window, holidays, tuning = row
    return Guess.of(describe(outlook, window)), fit_heuristic(rules, window.values, window.known, holidays, tuning)
