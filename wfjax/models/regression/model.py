"""A learner on one form of the problem: tuned by hold-out validation, refitted, and judged by its rolling errors.

Every candidate is trained without the latest periods, the validation tail, and forecasts them. Its loss is the weighted
sum of squared errors over the tail's cells (Eq. 18), which for rates alone is in proportion to the MSE (Eq. 16):

    wSSE = sum (claims - forecast)^2 / units

The chosen settings are then fitted to all the data.

Wu and Akbarov (2011), "Support vector regression for warranty claim forecasting", European Journal of Operational
Research 213, 196-204, section 4.2.2. Their tail is the oldest six ages, and ours the latest calendar periods; for one
cohort these are the same. They take the least loss, as we do in a user's grid. Our default grid keeps its first
candidate unless another is clearly better.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from wfjax.models.age_rates import ComingCells, cell_widths, ratio
from wfjax.models.history import History
from wfjax.models.likelihood import Scalar
from wfjax.models.prediction import Future, Prediction
from wfjax.models.regression.forms import FORMS, Form, Inputs
from wfjax.models.regression.learner import Breedable, Learner, Points, Trained
from wfjax.models.rolling_errors import (
    ORIGINS,
    STEPS,
    Origin,
    Spread,
    estimate_spread,
    origin_at,
    origin_offsets,
    with_errors,
)
from wfjax.solvers.genetic import genetic_search

# The validation tail reaches back this many origins: the paper's six periods, or fewer in a short history.
TAIL_ORIGINS = 2
FEWEST_POINTS = 3  # a judgement
# On so short a tail the best candidate is often only lucky. The first one within this many mean squared errors of a
# cell from the best is taken. A judgement.
MARGIN = 3.0


class RegressionFit(NamedTuple):
    form: Form
    candidate: Trained
    inputs: Inputs
    validation_mse: Scalar
    validation_errors: Float[Array, " candidate"]  # the wSSE, along the rows; NaN if the history is too short to tell
    chosen: Int[Array, ""]  # a place in `validation_errors`
    spread: Spread


class Trial(NamedTuple):
    """Every candidate's forecasts from one origin."""

    form: Form
    trained: Trained
    forecasts: Float[Array, "row column step"]
    losses: Float[Array, "row column"]  # over the validation tail that starts at this origin
    preferred: Int[Array, ""]  # the candidate that this tail chooses, counted along the rows
    outcomes: Float[Array, " step"]
    usable: Bool[Array, ""]

    @property
    def errors(self) -> Float[Array, " candidate"]:
        """The losses along the rows, or NaN if too little was known to train on."""
        return jnp.where(self.usable, self.losses.ravel(), jnp.nan)


class Search(NamedTuple):
    """A genetic search for a learner's settings."""

    seed: ArrayLike
    ranges: Float[ArrayLike, "gene 2"]  # each gene's least and greatest value


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Regression:
    """`form` is `rates` or `counts`. `counts` is false where the data are rates alone."""

    learner: Learner
    form: str = field(metadata={"static": True})
    counts: ArrayLike = True
    lags: int = field(default=3, metadata={"static": True})
    prefers_first: bool = field(default=True, metadata={"static": True})  # if not, the least loss wins
    search: Search | None = None  # in place of the learner's own candidates

    lanes: ClassVar[int] = 1

    def fit(self, history: History, inputs: Inputs) -> RegressionFit:
        """Each earlier origin is tuned on a tail of its own, so its errors are those of forecasts not tuned on."""
        if self.search is not None:
            return replace(self, learner=self._bred(self.search, history, inputs)).fit_as_tuned(history, inputs)
        return self.fit_at_origins(history, inputs, scored=np.ones(ORIGINS, bool))

    def predict(self, fitted: RegressionFit, history: History, future: Future) -> Prediction:
        cells = self._cells(fitted.form, fitted.candidate, fitted.inputs, history, future, history.repairable)
        return with_errors(cells, fitted.spread, history, future, self.counts)

    def describe(self, fitted: RegressionFit) -> dict[str, Scalar]:
        columns = self.learner.describe(fitted.candidate)
        return columns | {"validation_mse": fitted.validation_mse} | fitted.spread._asdict()

    def fit_as_tuned(self, history: History, inputs: Inputs) -> RegressionFit:
        """Fit a setting that was chosen once, on the latest tail. So the origins inside that tail give no errors."""
        return self.fit_at_origins(history, inputs, scored=np.arange(ORIGINS) >= TAIL_ORIGINS)

    def fit_at_origins(self, history: History, inputs: Inputs, scored: Bool[np.ndarray, " origin"]) -> RegressionFit:
        """Fit at the present and at each earlier origin. The errors of the `scored` ones set the intervals."""
        offsets = origin_offsets(history)
        tail = offsets[TAIL_ORIGINS]

        def trial_at(offset: Array) -> Trial:
            origin = self.origin(history, offset)
            return self.try_candidates(*self.pose(origin.known, inputs), origin, inputs, tail)

        trials = jax.lax.map(trial_at, offsets)
        # Each origin takes the choice made one tail before it. The earliest have none, and take the default.
        best = jnp.pad((trials.preferred * trials.usable)[TAIL_ORIGINS:], (0, TAIL_ORIGINS))
        rows, columns = jnp.divmod(best, trials.losses.shape[2])
        forecasts = trials.forecasts[np.arange(len(offsets)), rows, columns]
        misses = trials.forecasts[TAIL_ORIGINS, rows[0], columns[0]] - trials.outcomes[TAIL_ORIGINS]
        form, trained = jax.tree.map(lambda leaf: leaf[0], (trials.form, trials.trained))
        return RegressionFit(
            form=form,
            candidate=trained.pick(rows[0], columns[0]),
            inputs=inputs,
            validation_mse=jnp.where(trials.usable[TAIL_ORIGINS], (misses**2).sum() / tail, jnp.nan),
            validation_errors=jax.tree.map(lambda leaf: leaf[TAIL_ORIGINS], trials).errors,
            chosen=best[0],
            spread=estimate_spread(forecasts[1:], trials.outcomes[1:], self.counts, trials.usable[1:] & scored),
        )

    def pose(self, history: History, inputs: Inputs) -> tuple[Form, Points]:
        return FORMS[self.form].pose(history, inputs, self.counts, self.lags)

    def origin(self, history: History, offset: Int[Array, ""]) -> Origin:
        return origin_at(history, offset)

    def tail_trials(self, history: History, inputs: Inputs) -> Callable[[Learner], Trial]:
        """Return a function that tries any learner's candidates on the latest validation tail."""
        tail = origin_offsets(history)[TAIL_ORIGINS]
        origin = self.origin(history, tail)
        origin = origin._replace(units=origin.units[: STEPS // 2], claims=origin.claims[: STEPS // 2])
        form, points = self.pose(origin.known, inputs)
        return lambda learner: replace(self, learner=learner).try_candidates(form, points, origin, inputs, tail)

    def try_candidates(self, form: Form, points: Points, origin: Origin, inputs: Inputs, tail: Array) -> Trial:
        """Train every candidate at one origin, and score it on the `tail` periods that follow."""
        units = origin.units * (jnp.arange(len(origin.units)) < tail)[:, None]

        def judge(candidate: Trained) -> tuple[Array, Scalar]:
            cells = self._cells(form, candidate, inputs, origin.known, origin.units, repairable=True)
            # The paper's wSSE. For rates alone it is the plain sum of squares.
            loss = ratio((cells - origin.claims) ** 2, units).sum()
            return cells.sum(axis=1), jnp.where(jnp.isnan(loss), jnp.inf, loss)

        trained = self.learner.train(points)
        usable = ((points.weights > 0).sum() >= FEWEST_POINTS) & origin.known.claims.any()
        forecasts, losses = trained.each(judge)
        precision = jnp.finfo(losses.dtype).eps
        rounding = precision * ratio(origin.claims**2, units).sum()
        margin = ratio(MARGIN, (units > 0).sum()) if self.prefers_first else precision**0.5
        good = losses <= losses.min() * (1 + margin) + rounding
        if not self.prefers_first:
            # Settings often share one solution. Rounding, which changes with the padding, must not rank them.
            losses = jnp.where(good, losses.ravel()[jnp.argmax(good)], losses)
        return Trial(form, trained, forecasts, losses, jnp.argmax(good), origin.claims.sum(axis=1), usable)

    def _bred(self, search: Search, history: History, inputs: Inputs) -> Learner:
        """Return the one setting that the paper's genetic search finds best on the validation tail."""
        with_genes = cast(Breedable, self.learner).with_genes
        trial_of = self.tail_trials(history, inputs)

        def losses(genes: Float[Array, "member gene"]) -> Float[Array, " member"]:
            return trial_of(with_genes(genes)).losses[:, 0]

        found = genetic_search(losses, jax.random.key(search.seed), *jnp.asarray(search.ranges).T)
        return with_genes(found.best[None])

    def _cells(
        self, form: Form, candidate: Trained, inputs: Inputs, history: History, future: ComingCells, repairable: bool
    ) -> ComingCells:
        widths = cell_widths(history, self.counts, future.shape[1])
        return form.cells(partial(self.learner.predict, candidate), inputs, widths, future, repairable)
