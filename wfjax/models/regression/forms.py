"""Two regressions for claims, each forecast recursively.

    rates form (Eqs. 9 and 17)     h_j = g(h_j-1, ..., h_j-p)
    counts form (Eqs. 12 and 19)   x_ij = M_ij g(log(1 + j), log(1 + M_ij))

h_j is the claim rate at age j, x_ij the claims of cohort i at that age, and M_ij its remaining units. The user's extra
inputs join the arguments of g. A form poses a training set for any learner, and turns the learned g into claims.

Wu and Akbarov (2011), "Support vector regression for warranty claim forecasting", European Journal of Operational
Research 213, 196-204. We depart from it in these ways, which sparse and uneven portfolios need:

- Their counts form is x_ij = g(j, M_ij, ...), with no factor M_ij and no logarithms. We take no earlier values of M,
  nor do their experiments.
- Predicted claims come off M only where units are not repairable. Tuning takes the observed M.
- Neighbouring cells are pooled into training points, and an age with few claims has its rate shrunk to its neighbours'.
- Predicted rates are kept within `Limits`.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from wfjax.models.age_rates import ByAge, ByComingAge, ComingCells, credible_rates, expected_claims, ratio, service_time
from wfjax.models.history import History
from wfjax.models.likelihood import Scalar
from wfjax.models.regression.lags import recursive_forecast, window_before
from wfjax.models.regression.learner import Column, Features, Points, Scaling, standardised

# These constants are judgements.
# No training set is larger, so a kernel matrix never takes more than 42 kB.
MOST_POINTS = 72
# A support vector fit follows the median, which is zero for cells that seldom hold a claim. So cells are pooled.
CLAIMS_PER_POINT = 4
# A predicted rate stays above this share of the oldest ages' mean rate, and below this multiple of the highest rate.
LEAST_SHARE = 0.1
GREATEST_MULTIPLE = 10.0
OLDEST_AGES = 12
# The least standard deviation by which log units are divided. Cohorts of nearly one size must look alike.
LEAST_UNITS_DEVIATION = 1.0

# The user's extra inputs. The last row holds for all later ages.
Inputs = Float[Array, "input_age input"]
Predict = Callable[[Features], Column]


class Limits(NamedTuple):
    """The range of a predicted rate. A recursive forecast could otherwise turn negative or explode."""

    least: Scalar
    greatest: Scalar

    @classmethod
    def of(cls, rates: ByAge, time: ByAge) -> "Limits":
        seen = time > 0
        oldest = seen & (jnp.cumsum(seen) > seen.sum() - OLDEST_AGES)
        oldest_rate = ratio(rates @ oldest, oldest.sum())
        mean_rate = ratio(rates @ seen, seen.sum())
        level = jnp.maximum(oldest_rate, LEAST_SHARE * mean_rate)
        return cls(LEAST_SHARE * level, GREATEST_MULTIPLE * jnp.max(rates * seen))


class RatesForm(NamedTuple):
    """Their Eq. 9. Ages that older cohorts have reached keep their observed rates, and later ones are predicted."""

    rates: ByAge
    oldest: Int[Array, ""]
    window: Float[Array, " lag"]
    scaling: Scaling
    limits: Limits

    @classmethod
    def pose(cls, history: History, inputs: Inputs, counts: ArrayLike, lags: int) -> tuple["RatesForm", Points]:
        """Return the form, and a training point for each of the oldest ages."""
        time = service_time(history, counts).sum(axis=0)
        rates = credible_rates(time, history.claims.sum(axis=0), counts)
        places = jnp.arange(len(time))
        youngest = jnp.argmax(time > 0)
        oldest = jnp.max(places * (time > 0))
        series = rates[jnp.maximum(places, youngest)]
        ages = oldest - places[:MOST_POINTS][::-1]
        used = ages > youngest
        ages = jnp.maximum(ages, 0)
        lagged = jax.vmap(lambda age: window_before(series, age, lags))(ages)
        features = jnp.hstack([lagged, held_at(inputs, ages)])
        weights = (used & (time[ages] > 0)).astype(time.dtype)
        points, scaling = standardised(features, series[ages], weights, ages)
        # A single age gives no pair to learn from, so its rate goes on.
        scaling = scaling._replace(target_mean=jnp.where(used.any(), scaling.target_mean, rates[oldest]))
        window = window_before(series, oldest + 1, lags)
        return cls(rates, oldest, window, scaling, Limits.of(rates, time)), points

    def cells(
        self, predict: Predict, inputs: Inputs, widths: ByComingAge, future: ComingCells, repairable: bool
    ) -> ComingCells:
        """Return expected claims by coming period and age."""

        def next_rate(window: Array, step: Array) -> Scalar:
            features = jnp.append(window, held_at(inputs, self.oldest + 1 + step))
            return jnp.clip(self.scaling.around(predict, features[None])[0], *self.limits)

        predicted = recursive_forecast(next_rate, self.window, len(future))
        ages = jnp.arange(len(widths))
        rates = jnp.where(ages > self.oldest, held_at(predicted, ages - self.oldest - 1), held_at(self.rates, ages))
        return expected_claims(lambda *_: rates * widths, future, repairable)


class CountsForm(NamedTuple):
    """Their Eq. 12, with a cohort's claims written as its units times a function of its age and its units.

    The factor keeps a cohort's forecast in proportion where it is far larger or smaller than those in training.
    """

    scaling: Scaling
    limits: Limits

    @classmethod
    def pose(cls, history: History, inputs: Inputs, counts: ArrayLike, lags: int) -> tuple["CountsForm", Points]:
        """Return the form, and a training point for each run of cells, weighted by its time in service."""
        time = service_time(history, counts).T
        claims = history.claims.T
        rates = credible_rates(time.sum(axis=1), claims.sum(axis=1), counts)
        # Cells in order of age, then of cohort, are cut into runs with equal shares of the expected claims. Adding the
        # overall rate to each age's own gives quiet ages their points too.
        overall_rate = ratio(claims.sum(), time.sum())
        expected = (time * (rates[:, None] + overall_rate)).ravel()
        runs = jnp.clip(claims.sum() // CLAIMS_PER_POINT, 3, MOST_POINTS)
        midpoints = ratio(jnp.cumsum(expected) - expected / 2, expected.sum())
        # The small offset settles ties, which rounding would settle differently with different padding.
        places = (runs * midpoints + 1e-4).astype(int)

        def pooled(cells: Array) -> Array:
            return jax.ops.segment_sum(cells, jnp.minimum(places, runs.astype(int) - 1), MOST_POINTS)

        ages = jnp.repeat(jnp.arange(len(time)), time.shape[1])
        columns = jnp.column_stack([ages, _features(ages, history.exposure.T.ravel(), inputs)])
        weights = pooled(time.ravel())
        means = ratio(pooled(columns * time.reshape(-1, 1)), weights[:, None])
        mean_ages = means[:, 0]
        features = means[:, 1:]
        targets = ratio(pooled(claims.ravel()), weights)
        least_deviation = jnp.zeros_like(features[0]).at[1].set(LEAST_UNITS_DEVIATION)
        points, scaling = standardised(features, targets, weights, mean_ages, least_deviation)
        return cls(scaling, Limits.of(rates, time.sum(axis=1))), points

    def cells(
        self, predict: Predict, inputs: Inputs, widths: ByComingAge, future: ComingCells, repairable: bool
    ) -> ComingCells:
        """Return expected claims by coming period and age."""

        def rates_at(step: Array, units: ByComingAge) -> ByComingAge:
            features = _features(jnp.arange(len(units)), units, inputs)
            return jnp.clip(self.scaling.around(predict, features), *self.limits) * widths

        return expected_claims(rates_at, future, repairable)


class Form(Protocol):
    def cells(
        self, predict: Predict, inputs: Inputs, widths: ByComingAge, future: ComingCells, repairable: bool
    ) -> ComingCells:
        """Return expected claims by coming period and age."""


FORMS: dict[str, type[RatesForm | CountsForm]] = {"rates": RatesForm, "counts": CountsForm}


def _features(ages: Int[Array, " point"], units: Column, inputs: Inputs) -> Features:
    return jnp.column_stack([jnp.log1p(ages.astype(units.dtype)), jnp.log1p(units), held_at(inputs, ages)])


def held_at(values: Array, places: Array) -> Array:
    """Index `values`, holding the first and the last beyond the ends."""
    return values[jnp.clip(places, 0, len(values) - 1)]
