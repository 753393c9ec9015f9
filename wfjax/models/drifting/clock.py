"""The calendar as arrays, so that one compiled program serves weeks, months and quarters."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from wfjax.models.history import History


class Clock(NamedTuple):
    """Where a portfolio stands in the calendar."""

    months: Float[Array, ""]  # in one period
    phase: Float[Array, ""]  # of the last known period, in years
    seasonal: Float[Array, ""]  # 1, or 0 where periods are years, or not dates

    @classmethod
    def of(cls, history: History) -> "Clock":
        """Return the clock of one product alone. Its year is counted from the last known period."""
        seasonal = history.seasonal and history.periods_per_year > 1
        return cls(*np.array([12 / history.periods_per_year, 0, seasonal], history.exposure.dtype))

    def waves(self, steps: Int[np.ndarray, " step"], harmonics: int) -> Float[Array, "step wave"]:
        """Return the yearly cosines, then the sines, `steps` periods after the last known one."""
        years = self.phase + steps * self.months / 12
        angles = 2 * np.pi * years[:, None] * np.arange(1, harmonics + 1)
        return self.seasonal * jnp.concatenate([jnp.cos(angles), jnp.sin(angles)], axis=1)
