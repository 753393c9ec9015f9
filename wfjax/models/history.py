"""One product's data, as every model sees it."""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from wfjax.arguments import one_of
from wfjax.errors import InputError
from wfjax.solvers.arrays import float_array

# By timing: how far into its sale period a unit enters service, on average.
_LEAD = {"start": 0.0, "spread": 0.5, "end": 1.0}


def age_edges(cells: int, timing: str) -> Float[np.ndarray, " cells+1"]:
    """Return the ages at which the cells meet."""
    return np.maximum(np.arange(cells + 1) - _LEAD[timing], 0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AgeTotals:
    """Units at risk and claims, summed by age: all that an unmixed Poisson process needs."""

    exposure: Float[Array, " age"]
    claims: Float[Array, " age"]
    timing: str = field(default="start", metadata={"static": True})
    repairable: bool = field(default=True, metadata={"static": True})

    @property
    def edges(self) -> Float[np.ndarray, " age+1"]:
        """The ages at which the cells meet, in periods."""
        return age_edges(self.claims.shape[-1], self.timing)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class History:
    """One product's units at risk and claims, by calendar period and age.

    Row t is a calendar period, the latest last, and rows of zeros may come first as padding. Column k is the age cell
    of the units sold k periods earlier, so a cohort runs down a diagonal. This is a pytree of the arrays, which
    `Portfolio.to_arrays` stacks over products. The functions that take one check its shapes, but not its values. The
    arguments and `edges` are its public attributes; the rest serves the package.

    Two vectors of shape (periods,) are the papers' N and d: the units in the market and the claims in each period,
    where period t is also age cell t.

    Args:
        exposure: Units at risk in each cell, of shape (periods, ages).
        claims: Claims in each cell, of the same shape. None makes a NumPyro model simulate them.
        timing: The ages that cell k covers: `start` (the default) for k to k + 1, `spread` for k - 1/2 to k + 1/2, or
            `end` for k - 1 to k. Ages begin at 0, so under `end` cell 0 is empty, and should hold zeros.
        repairable: True (the default) if a unit stays at risk after a claim. If not, `exposure` counts the units that
            are left at the start of each cell.
        periods_per_year: 12 by default. It and the next two are read by `wfjax.pure.model`.
        seasonal: True (the default) if the periods are dates, so that claims may follow the seasons.
        rates_only: True if `claims` holds claim rates, and `exposure` ones. False by default.
        unlinked: None, or of the same shape: the part of `claims` whose period is known, but whose age is only a guess.
            `auto`, the Poisson processes, `run-rate` and `arima` then use only its sum in each period. The other
            functions refuse it.

    Attributes:
        edges: The ages at which the cells meet, in periods, as a NumPy array of shape (ages + 1,).

    Examples:
        Cohorts of 100, 200 and 300 units are sold in three months. The first makes 1, 2 and then 3 claims.

        >>> import jax.numpy as jnp
        >>> from wfjax import pure
        >>> exposure = jnp.array([[100.0, 0, 0], [200, 100, 0], [300, 200, 100]])
        >>> claims = jnp.array([[1.0, 0, 0], [0, 2, 0], [2, 5, 3]])
        >>> pure.History(exposure, claims, timing="spread").edges.tolist()
        [0.0, 0.5, 1.5, 2.5]
    """

    exposure: Float[Array, "period age"]
    claims: Float[Array, "period age"]
    timing: str = field(default="start", metadata={"static": True})
    repairable: bool = field(default=True, metadata={"static": True})
    periods_per_year: float = field(default=12, metadata={"static": True})
    seasonal: bool = field(default=True, metadata={"static": True})
    rates_only: bool = field(default=False, metadata={"static": True})
    unlinked: Float[Array, "period age"] | None = None

    @property
    def edges(self) -> Float[np.ndarray, " age+1"]:
        """The ages at which the cells meet, in periods."""
        return age_edges(np.shape(self.exposure)[-1], self.timing)

    def checked(self, *, claims_needed: bool = True, takes_unlinked: bool = False) -> "History":
        """Return a user's history as one product's grids in the precision that is set, or refuse its shapes."""
        one_of(self.timing, "timing", _LEAD)
        if self.claims is None and claims_needed:
            raise InputError("history: its claims are None, which only a NumPyro model can simulate")
        exposure = float_array(self.exposure, "history: exposure", dtype=float)
        claims = exposure if self.claims is None else float_array(self.claims, "history: claims", dtype=float)
        if claims.shape != exposure.shape:
            raise InputError(f"history: exposure has shape {exposure.shape}, but claims {claims.shape}")
        if exposure.ndim not in (1, 2) or not exposure.size:
            raise InputError(
                f"history: shape {exposure.shape} is not one product's (periods, ages) or (periods,); "
                "use jax.vmap for several products"
            )
        unlinked = self.unlinked
        if unlinked is not None:
            if not takes_unlinked:
                raise InputError("history: it has unlinked claims, whose ages this model would take as known")
            unlinked = _as_grid(float_array(unlinked, "history: unlinked", exposure.shape, dtype=exposure.dtype))
        exposure, claims = map(_as_grid, (exposure, claims))
        return replace(self, exposure=exposure, claims=None if self.claims is None else claims, unlinked=unlinked)  # type: ignore[arg-type]

    def linked(self) -> "History":
        """Return the history of the claims whose ages are known. Units that fail for good leave in mid-cell."""
        if self.unlinked is None:
            return self
        exposure = self.exposure if self.repairable else self.exposure - self.unlinked / 2
        return replace(self, exposure=exposure, claims=self.claims - self.unlinked, unlinked=None)

    @property
    def period_numbers(self) -> Float[Array, " period"]:
        """Count periods from 1 at the first with any unit at risk. Padding is 0."""
        started = self.exposure.sum(axis=1) > 0
        places = jnp.arange(len(started))
        first = jnp.min(jnp.where(started, places, len(started)))
        return jnp.maximum(places - first + 1, 0).astype(self.exposure.dtype)

    @property
    def past_steps(self) -> Int[np.ndarray, " period"]:
        """Count each period from the last known one, which is 0."""
        return np.arange(1 - len(self.claims), 1)

    def by_age(self, weights: Float[Array, " period"] | None = None) -> AgeTotals:
        """Sum over the periods, each times its weight."""
        if weights is None:
            return AgeTotals(self.exposure.sum(axis=0), self.claims.sum(axis=0), self.timing, self.repairable)
        return AgeTotals(weights @ self.exposure, weights @ self.claims, self.timing, self.repairable)

    def rewound(self, periods: int | Array) -> "History":
        """Return the history as it stood `periods` earlier, in the same shape."""
        kept = (jnp.arange(len(self.claims)) >= periods)[:, None]
        return jax.tree.map(lambda grid: jnp.roll(grid, periods, axis=0) * kept, self)


def _as_grid(values: Float[Array, "period *age"]) -> Float[Array, "period age"]:
    return jnp.diag(values) if values.ndim == 1 else values
