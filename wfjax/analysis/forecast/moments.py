"""Means and variances of coming claims for a whole portfolio.

A model gives each product's covariance C over the coming periods. The total with weights w has variance w' C w.
Products are independent but for one common shock, which gives product i the standard deviation s[i]. So

    variance of a sum over products = sum variance[i] + (sum s[i])^2 - sum s[i]^2
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from wfjax.analysis.groups import Group, Rows, load_histories
from wfjax.batch import bucket_size, map_rows, take_rows
from wfjax.data.portfolio import Portfolio
from wfjax.models.prediction import by_cohort
from wfjax.models.protocol import Model


class Moments(NamedTuple):
    """Of each product's coming claims. Only the diagonal of its covariance is kept, and the total's variance."""

    mean: Float[np.ndarray, "product horizon"]
    variance: Float[np.ndarray, "product horizon"]
    shared: Float[np.ndarray, "product horizon"]  # see `Prediction.shared`
    total_variance: Float[np.ndarray, " product"]  # of the sum over the horizon, each period times its weight
    units: Float[np.ndarray, " product"]  # under cover at some time in the horizon
    # A spike lasts with this chance, at this many times the usual level. The moments above cover both scenarios.
    chance: Float[np.ndarray, " product"]
    factor: Float[np.ndarray, " product"]
    clump_size: Float[np.ndarray, " product"]  # tells count noise from the rest, within each scenario

    @classmethod
    def zeros(cls, count: int, horizon: int) -> "Moments":
        mean, variance, shared = np.zeros((3, count, horizon))
        total_variance, units, chance = np.zeros((3, count))
        return cls(mean, variance, shared, total_variance, units, chance, *np.ones((2, count)))

    @property
    def spike_variance(self) -> Float[np.ndarray, " product"]:
        """The variance between the two scenarios, p (1 - p) d^2, as a share of the squared mean."""
        rise = self.factor - 1
        return self.chance * (1 - self.chance) * (rise / (1 + self.chance * rise)) ** 2

    @property
    def usable(self) -> np.ndarray:
        """Whether each product's moments are finite, and its means not negative."""
        by_product = self.total_variance + self.chance + self.factor
        finite = np.isfinite(self.mean + self.variance + self.shared + by_product[:, None])
        return (finite & (self.mean >= 0)).all(axis=1)


def joint_variance(variance: Float[np.ndarray, "product ..."], shared: Float[np.ndarray, "product ..."]) -> np.ndarray:
    """Return the variance of a sum over products, which are independent but for their shared shocks."""
    return variance.sum(axis=0) + shared.sum(axis=0) ** 2 - (shared**2).sum(axis=0)


def predict_moments(portfolio: Portfolio, groups: list[Group], weights: Float[np.ndarray, " horizon"]) -> Moments:
    """Predict `len(weights)` periods. The weights serve `total_variance`: ones, or such as discount factors."""
    count = len(portfolio.products)
    horizon = len(weights)
    padded = np.pad(weights.astype(float), (0, bucket_size(horizon) - horizon))
    whole = Moments.zeros(count, horizon)
    for group in groups:

        def load(chunk: Rows, group: Group = group) -> tuple:
            history, future = load_histories(portfolio, group.rows[chunk], group.size, len(padded))
            return take_rows(group.fitted, chunk), history, future

        settings = (group.model, padded)
        part = map_rows(_predict, settings, load, len(group.rows), lanes=group.model.lanes, label="Forecasting")
        for array, values in zip(whole, (*part, *_open_spike(group)), strict=True):
            array[group.rows] = values[:, :horizon] if values.ndim == 2 else values
    return whole


def _open_spike(group: Group) -> tuple[Float[np.ndarray, " product"], ...]:
    if not hasattr(group.model, "open_spike"):
        return np.zeros(len(group.rows)), *np.ones((2, len(group.rows)))
    return tuple(map(np.asarray, group.model.open_spike(group.fitted)))


def _predict(settings: tuple[Model, jax.Array], inputs: tuple) -> tuple[Any, ...]:
    """Return one product's fields of `Moments`, up to `units`."""
    model, weights = settings
    future = inputs[-1]
    mean, covariance, shared = model.predict(*inputs)
    # A padded period may have overflowed, and a weight of 0 would not hide that.
    wanted = weights != 0
    total_variance = weights @ jnp.where(wanted[:, None] & wanted, covariance, 0) @ weights
    units = by_cohort(future * wanted[:, None]).max(axis=0).sum()
    return mean, jnp.diag(covariance), jnp.zeros_like(mean) if shared is None else shared, total_variance, units
