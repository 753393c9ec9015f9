"""`wsvr-published`: each cohort's claims regressed on its age and its remaining units, with a point for every cell.

    x_ij = g(j, M_ij, M_i,j-1, ..., M_i,j-p+1)      (Eqs. 12 and 13)
    M_i,j+1 = M_ij - x_ij                           (Table 2; in a forecast x is the predicted claims, Eq. 19)

M_i1 is the units sold, and stands in for the periods before the sale. Claims come off M even where units are
repairable. Points of one age share a bound (Eq. 14).

Wu and Akbarov (2011), "Support vector regression for warranty claim forecasting", European Journal of Operational
Research 213, 196-204. Its cohorts lose units only to claims. Where ours also retire or leave cover, M falls in
proportion. The data are standardised, and predicted claims are kept within the `Limits` of a rate.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from wfjax.models.age_rates import ByComingAge, ComingCells, credible_rates, ratio, service_time
from wfjax.models.history import History
from wfjax.models.regression.forms import Inputs, Limits, Predict, held_at
from wfjax.models.regression.learner import Features, Points, Scaling, standardised
from wfjax.models.regression.machines import SupportVectors
from wfjax.models.regression.model import Regression, RegressionFit
from wfjax.models.rolling_errors import Origin, origin_at

# Five years of monthly cohorts have 1,830 cells. A kernel matrix of this order takes 32 MB. A judgement.
MOST_CELLS = 2000

Remaining = Float[Array, "lag cohort"]  # M of the present period and of those before it


class Cohorts(NamedTuple):
    """Every cohort at the start of a period, in order of age."""

    share: Float[Array, " cohort"]  # of its units that have not claimed
    earlier: Float[Array, "earlier cohort"]  # its M in the periods before, the latest first; 0 before its sale

    @classmethod
    def unsold(cls, like: Float[Array, " cohort"], lags: int) -> "Cohorts":
        return cls(jnp.ones_like(like), jnp.zeros((lags - 1, len(like)), like.dtype))

    def remaining(self, units: Float[Array, " cohort"]) -> Remaining:
        now = units * jnp.maximum(self.share, 0)
        return jnp.vstack([now, jnp.where(self.earlier > 0, self.earlier, now)])

    def aged(self, remaining: Remaining, claiming: Float[ArrayLike, "*#cohort"]) -> "Cohorts":
        """Take the share `claiming` off each cohort, and move it up one age. A new one enters whole."""
        share = jnp.roll(self.share - claiming, 1).at[0].set(1)
        return Cohorts(share, jnp.roll(remaining[:-1], 1, axis=1).at[:, 0].set(0))

    def resized(self, count: int) -> "Cohorts":
        return jax.tree.map(lambda leaf: leaf.take(jnp.arange(count), axis=-1, fill_value=0), self)


class CohortForm(NamedTuple):
    """Their Eq. 12 as it stands."""

    cohorts: Cohorts
    scaling: Scaling
    limits: Limits

    @classmethod
    def pose(cls, history: History, inputs: Inputs, lags: int, capacity: int) -> tuple["CohortForm", Points]:
        """Return the form, and `capacity` training points. If the cells outnumber them, every forecast is NaN."""
        # One more age, for the oldest cohort to move up to.
        exposure, claims = (jnp.pad(grid, ((0, 0), (0, 1))) for grid in (history.exposure, history.claims))

        def advance(cohorts: Cohorts, period: tuple[Array, Array]) -> tuple[Cohorts, Remaining]:
            units, claimed = period
            remaining = cohorts.remaining(units)
            # The exposure of non-repairable units is already net of their claims.
            return cohorts.aged(remaining, ratio(claimed, units) if history.repairable else 0.0), remaining

        cohorts, remaining = jax.lax.scan(advance, Cohorts.unsold(exposure[0], lags), (exposure, claims))
        count = (exposure > 0).sum()
        ages, periods = jnp.nonzero(exposure.T > 0, size=capacity)
        weights = (jnp.arange(capacity) < count).astype(claims.dtype)
        features = _features(remaining[periods, :, ages], ages, inputs)
        points, scaling = standardised(features, claims[periods, ages], weights, ages.astype(claims.dtype))
        scaling = scaling._replace(target_mean=jnp.where(count <= capacity, scaling.target_mean, jnp.nan))
        time = service_time(history, True).sum(axis=0)
        rates = credible_rates(time, history.claims.sum(axis=0), True)
        return cls(cohorts, scaling, Limits.of(rates, time)), points

    def cells(
        self, predict: Predict, inputs: Inputs, widths: ByComingAge, future: ComingCells, repairable: bool
    ) -> ComingCells:
        """Return expected claims by coming period and age."""
        ages = jnp.arange(len(widths))

        def advance(cohorts: Cohorts, units: ByComingAge) -> tuple[Cohorts, ByComingAge]:
            remaining = cohorts.remaining(units)
            claims = self.scaling.around(predict, _features(remaining.T, ages, inputs))
            claims = jnp.clip(claims, *(limit * widths * units for limit in self.limits)).astype(units.dtype)
            if not repairable:
                claims = jnp.minimum(claims, remaining[0])
            return cohorts.aged(remaining, ratio(claims, units)), claims

        return jax.lax.scan(advance, self.cohorts.resized(len(ages)), future)[1]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CohortRegression(Regression):
    """`capacity` is the number of training points, padding included."""

    learner: SupportVectors
    capacity: int = field(default=MOST_CELLS, metadata={"static": True})

    def fit(self, history: History, inputs: Inputs) -> RegressionFit:
        """With so many points, the grid is tried only on the latest validation tail."""
        if self.search is not None or self.learner.settings.cost.size == 1:
            return super().fit(history, inputs)
        trial = self.tail_trials(history, inputs)(self.learner)
        chosen = trial.preferred * trial.usable
        fitted = replace(self, learner=self.learner.only(chosen)).fit_as_tuned(history, inputs)
        return fitted._replace(validation_errors=trial.errors, chosen=chosen)

    def pose(self, history: History, inputs: Inputs) -> tuple[CohortForm, Points]:
        return CohortForm.pose(history, inputs, self.lags, self.capacity)

    def origin(self, history: History, offset: Int[Array, ""]) -> Origin:
        """Put the later claims back among the units. From M, a forecast could otherwise read the claims to come."""
        origin = origin_at(replace(history, repairable=True), offset)
        if history.repairable:
            return origin

        def advance(cohorts: Cohorts, period: tuple[Array, Array]) -> tuple[Cohorts, ByComingAge]:
            net, claims = period
            units = ratio(net, cohorts.share)
            return cohorts.aged(net[None], ratio(claims, units)), units

        units = jax.lax.scan(advance, Cohorts.unsold(origin.units[0], 1), (origin.units, origin.claims))[1]
        return Origin(history.rewound(offset), units, origin.claims)


def _features(remaining: Float[Array, "point lag"], ages: Int[Array, " point"], inputs: Inputs) -> Features:
    return jnp.column_stack([remaining, ages.astype(remaining.dtype), held_at(inputs, ages)])
