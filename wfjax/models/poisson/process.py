"""Akbarov and Wu's four models: NHPP and gamma-mixed NHPP, each with or without recency weights.

A fit maximises the paper's Eq. 3 or Eq. 4, which `wfjax.models.likelihood` states. With weights w that average 1, each
period's claims d, their fitted means mu, the weighted observed information I and the mixing a:

    covariance of the estimate     C = inverse(I) sum(w^2 d) / sum(w d)
    gamma factor, given the data   mean f = (a + sum d) / (a + sum mu), and relative variance 1 / (a + sum d)
    forecast m                     the curve's rates, times f, on the coming units
    its covariance                 count noise + J C J' + s s' / (a + sum d)

J is the Jacobian of m in the estimate, and s the derivative of m in log f. The plain NHPP has f = 1, and no last term.
C approximates the sandwich estimator, by taking each period's information to be in proportion to its claims.

Source: Akbarov and Wu (2012), "Warranty claim forecasting based on weighted maximum likelihood estimation", Quality and
Reliability Engineering International 28(6), 663-669.

Departures: the paper fits the inverse Weibull (its Eq. 7), and here any curve serves. It gives no standard errors or
intervals. It takes the theta with the highest weighted likelihood, which is the rule `likelihood` on a grid. That
nearly always ends at an edge of the grid, so we add the rule `forecast`.
"""

from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from wfjax.arguments import one_of
from wfjax.models.curves import find_curve
from wfjax.models.curves.base import Coordinates, Curve
from wfjax.models.history import History, age_edges
from wfjax.models.likelihood import (
    Scalar,
    Unlinked,
    period_constants,
    recency_weights,
    reweighted,
    running_totals,
    unit_time,
)
from wfjax.models.parameters import delta_method, parameter_columns
from wfjax.models.poisson.estimation import MIXING_STARTS, Estimate, estimate_mnhpp, estimate_nhpp
from wfjax.models.prediction import Future, Prediction, check_arrays, count_covariance, expected_cells
from wfjax.solvers.arrays import float_array
from wfjax.solvers.box import SOLVERS, SolverName, best_place
from wfjax.solvers.gradients import nan_gradient_unless

ThetaRule = Literal["forecast", "likelihood"]
THETA_RULES = ("forecast", "likelihood")
# A judgement: from equal weights to nearly linear ones. Ties go to the earlier.
THETA_GRID = (1.0, 0.3, 0.1, 0.02)
# The rule `forecast` holds out the last quarter of the periods, but at most this many, and none if the rest would
# have fewer claims than this. Both are judgements.
VALIDATION_PERIODS = 6
FEWEST_CLAIMS = 3


class PoissonFit(NamedTuple):
    """One product's fit, from `PoissonProcess.fit`. Its other fields serve the package.

    Attributes:
        parameters: The estimates, in the order of `curve.parameters`, and then the mixing if the process is mixed.
        standard_errors: Of `parameters`, by the delta method. NaN for one that is held fixed, such as a mixing at its
            bound.
        theta: Of the recency weights, as given or as chosen.
        log_likelihood: At the estimates, with weights that average 1.
        converged: Whether the solver reached an optimum.
        at_bound: Whether one of the curve's parameters ended at its limit.
        steps: The solver's steps, over all starts of the final fit.
    """

    parameters: Float[Array, " parameter"]
    standard_errors: Float[Array, " parameter"]
    theta: Scalar
    log_likelihood: Scalar
    converged: Bool[Array, ""]
    at_bound: Bool[Array, ""]
    steps: Int[Array, ""]
    point: Coordinates  # the parameters and their covariance in the solver's coordinates
    covariance: Float[Array, "coordinate coordinate"]


class _Trial(NamedTuple):
    """One fit of the search."""

    place: Int[Array, ""]  # in the grid of thetas, or -1 in a final fit, which takes the best so far
    mixing: Scalar  # to start from
    factor: Scalar  # the gamma factor that the curve's start assumes


class _Best(NamedTuple):
    loss: Scalar
    place: Int[Array, ""]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PoissonProcess:
    """A non-homogeneous Poisson process for one product, by weighted maximum likelihood (Akbarov and Wu, 2012).

    This is the model behind `nhpp`, `wnhpp`, `mnhpp` and `wmnhpp`. It holds only settings, and is a pytree. `fit` and
    `predict` are public, and work under `jit`, `vmap` and `grad`; the rest serves the package. `wfjax.pure.model` gives
    the same by name, and also checks the settings' values.

    Args:
        curve: The cumulative intensity: a name or value of `wfjax.pure.CURVES`, or from `wfjax.custom_curve`.
        mixed: Whether the intensity has a Gamma(mixing, mixing) factor; False by default. The mixing is estimated too,
            between 0.1 and 10,000.
        theta: Of the `recency_weights`: above 0 and at most 1. The default, 1, weights all periods alike. With a
            `theta_rule`, a vector gives the values to choose from.
        theta_rule: None (the default) keeps `theta`. Otherwise it is chosen, from 1, 0.3, 0.1 and 0.02 unless `theta`
            is a vector: under `forecast` by the squared error on the last quarter of the periods (at most six), and
            under `likelihood` by the weighted likelihood, as in the paper. Ties go to the earlier.
        solver: `newton` (the default) or `lbfgsb`.

    Examples:
        Two products at once. The second has twice the claims of the first, on the same units.

        >>> import jax
        >>> import jax.numpy as jnp
        >>> from wfjax import pure
        >>> process = pure.PoissonProcess(pure.CURVES["constant"], theta=0.3)
        >>> exposure = jnp.stack([100 * jnp.tri(3), 100 * jnp.tri(3)])
        >>> claims = jnp.stack([2 * jnp.tri(3), 4 * jnp.tri(3)])
        >>> fitted = jax.jit(jax.vmap(process.fit))(pure.History(exposure, claims))
        >>> [round(rate, 3) for rate in fitted.parameters[:, 0].tolist()]
        [0.02, 0.04]
    """

    curve: Curve
    mixed: bool = field(default=False, metadata={"static": True})
    theta: ArrayLike = 1.0
    theta_rule: ThetaRule | None = field(default=None, metadata={"static": True})
    solver: SolverName = field(default="newton", metadata={"static": True})

    lanes: ClassVar[int] = 32

    def __post_init__(self) -> None:
        if isinstance(self.curve, str):
            object.__setattr__(self, "curve", find_curve(self.curve))

    def fit(self, history: History) -> PoissonFit:
        """Estimate the curve's parameters, and the mixing if there is one.

        Every result is differentiable in theta and in the history's exposure and claims, through the optimality
        conditions. A rule's choice is held fixed. Derivatives are NaN where the fit has not converged.

        Args:
            history: One product's units at risk and claims, each of shape (periods, ages).

        Returns:
            A `PoissonFit`, with `parameters` (in the order of `curve.parameters`, then the mixing), `standard_errors`,
            `theta`, `log_likelihood`, `converged`, `at_bound` and `steps`. A fit that fails raises nothing, so read
            `converged`.

        Raises:
            InputError: if a shape is wrong, or the rule or the solver is unknown.

        Examples:
            Claims that equal their expectation under a Weibull curve give its scale and shape back.

            >>> import jax
            >>> import jax.numpy as jnp
            >>> from wfjax import pure
            >>> weibull = pure.CURVES["weibull"]
            >>> exposure = 1000 * jnp.tri(6)
            >>> claims = exposure * jnp.diff(weibull(jnp.arange(7.0), scale=40.0, shape=1.5))
            >>> fitted = jax.jit(pure.PoissonProcess(weibull).fit)(pure.History(exposure, claims))
            >>> scale, shape = fitted.parameters.tolist()
            >>> round(scale), round(shape, 1)
            (40, 1.5)
        """
        one_of(self.solver, "solver", SOLVERS)
        history = history.checked(takes_unlinked=True)
        numbers = history.period_numbers
        theta, found, _ = self._search(history, numbers)
        weights = recency_weights(numbers, theta) * numbers[-1]

        # The estimate does not depend on the weights' scale, but the information does. This ratio takes that scale out.
        claims = history.claims.sum(axis=1) + 1e-9
        squared_weight_sum = (weights**2 * claims).sum() + 1e-30
        weight_sum = (weights * claims).sum() + 1e-30
        covariance = found.covariance * squared_weight_sum / weight_sum
        parameters, errors = delta_method(self._natural, found.point, covariance)
        fitted = PoissonFit(
            parameters=parameters,
            standard_errors=jnp.where(errors > 0, errors, jnp.nan),
            theta=theta,
            log_likelihood=found.kernel + weights @ period_constants(history),
            converged=found.converged,
            at_bound=found.at_bound[: self.curve.size].any(),
            steps=found.steps,
            point=found.point,
            covariance=covariance,
        )
        return nan_gradient_unless(found.converged, fitted)

    def predict(self, fitted: PoissonFit, history: History, future: Future) -> Prediction:
        """Return the mean and covariance of the claims in each coming period.

        The covariance adds count noise, the parameters' uncertainty (to first order) and the gamma factor's.

        Args:
            fitted: From `fit`.
            history: The one that was fitted, of shape (periods, ages).
            future: Units under cover, of shape (horizon, ages + horizon). It continues `history.exposure`:
                `future[h, k]` counts the units in age cell k during coming period h, and row 0 is the period after
                the history's last. So a cohort in cell k of the history's last row is at `future[0, k + 1]`, then at
                `future[1, k + 2]`, and so on, and `future[h, 0]` holds the units sold in period h. Put 0 where cover
                has ended. For non-repairable units, take off those that have failed so far, but not those that will.
                After a history of vectors, it may be the papers' N in the coming periods, of shape (horizon,).

        Returns:
            A `Prediction`, with `mean` of shape (horizon,) and `covariance` of shape (horizon, horizon).

        Raises:
            InputError: if `future` has too few ages, or another shape is wrong.

        Examples:
            Three cohorts of 100 units claim at 2% per month. Cover lasts four months, and no more units are sold.

            >>> import jax
            >>> import jax.numpy as jnp
            >>> from wfjax import pure
            >>> process = pure.PoissonProcess(pure.CURVES["constant"])
            >>> history = pure.History(exposure=100 * jnp.tri(3), claims=2 * jnp.tri(3))
            >>> future = jnp.array([[0.0, 100, 100, 100, 0], [0, 0, 100, 100, 0]])
            >>> prediction = process.predict(jax.jit(process.fit)(history), history, future)
            >>> [round(claims, 1) for claims in prediction.mean.tolist()]
            [6.0, 4.0]
            >>> round(float(prediction.covariance.sum()))  # 10 from count noise, and 8 from the estimated rate
            18
        """
        history, future = check_arrays(history, future, wider=True)
        totals = history.by_age()
        edges = age_edges(future.shape[1], history.timing)
        time = unit_time(totals.exposure, totals.claims, history.repairable)
        claims = totals.claims.sum()

        def means(shifts: Float[Array, " coordinate+1"]) -> tuple[Array, Future]:
            """Shift the estimate's coordinates, and by the last element the gamma factor, as a share of itself."""
            point = fitted.point + shifts[:-1]
            rates = self.curve.rates(point[: self.curve.size], edges)
            factor = self._factor(point, claims, time @ rates[: len(time)]) * (1 + shifts[-1])
            cells = expected_cells(factor * rates, future, history.repairable)
            return cells.sum(axis=1), cells

        no_shifts = jnp.zeros(len(fitted.point) + 1, future.dtype)
        jacobian, cells = jax.jacfwd(means, has_aux=True)(no_shifts)
        covariance = count_covariance(cells, future, history.repairable)
        in_estimate = jacobian[:, :-1]
        covariance += in_estimate @ fitted.covariance @ in_estimate.T
        if self.mixed:
            in_factor = jacobian[:, -1]
            posterior_shape = fitted.parameters[-1] + claims
            covariance += jnp.outer(in_factor, in_factor) / posterior_shape
        return Prediction(cells.sum(axis=1), covariance)

    def fitted_claims(self, fitted: PoissonFit, history: History) -> Float[Array, "period age"]:
        """Return the expected claims of the history's own cells."""
        rates = self.curve.rates(fitted.point[: self.curve.size], history.edges)
        expected = unit_time(history.exposure, history.claims, history.repairable) * rates
        return expected * self._factor(fitted.point, history.claims.sum(), expected.sum())

    def describe(self, fitted: PoissonFit) -> dict[str, Scalar]:
        """Return the columns of fits.csv."""
        names = self.curve.parameters + ("mixing",) * self.mixed
        others = {"theta": fitted.theta, "log_likelihood": fitted.log_likelihood}
        return parameter_columns(names, fitted.parameters, fitted.standard_errors, **others)

    def losses(self, history: History) -> Float[Array, " theta"]:
        """Return each theta's loss under the rule. It is NaN where there was nothing to judge by."""
        losses = self._search(history, history.period_numbers)[2]
        return jnp.nanmin(losses.reshape(len(self._thetas(losses.dtype)), -1), axis=1)

    def without_padding(self, fitted: PoissonFit, curve: Curve) -> PoissonFit:
        """Return fits under a `CurveChoice` with only the parameters of `curve`, and the mixing."""
        places = np.array([*range(curve.size), *[-1] * self.mixed])
        errors = fitted.standard_errors[..., places]
        return fitted._replace(parameters=fitted.parameters[..., places], standard_errors=errors)

    def _natural(self, point: Coordinates) -> Float[Array, " parameter"]:
        """Turn the solver's coordinates into the curve's parameters, then the mixing."""
        return jnp.concatenate([self.curve.natural(point[: self.curve.size]), jnp.exp(point[self.curve.size :])])

    def _factor(self, point: Coordinates, claims: Scalar, expected: Scalar) -> ArrayLike:
        """Return the gamma factor's posterior mean, given the claims seen and those that the curve expected."""
        return (jnp.exp(point[-1]) + claims) / (jnp.exp(point[-1]) + expected) if self.mixed else 1.0

    def _thetas(self, dtype: np.dtype) -> Float[Array, " theta"]:
        """Return the thetas to choose from. Without a rule there is one."""
        if self.theta_rule is None:
            return float_array(self.theta, "theta", (), dtype)[None]
        one_of(self.theta_rule, "theta_rule", THETA_RULES)
        thetas = float_array(self.theta, "theta")
        return float_array(thetas if thetas.ndim else THETA_GRID, "theta", (None,), dtype)

    def _search(self, history: History, numbers: Float[Array, " period"]) -> tuple[Scalar, Estimate, Array]:
        """Try the grid of thetas, then fit the best from each start. One loop does both, so the solver compiles once.

        Ties, and products too small to judge, take the first theta. The last result is the grid's trials' losses.
        """
        thetas = self._thetas(numbers.dtype)
        final_starts = MIXING_STARTS if self.mixed else MIXING_STARTS[:1]
        # One start is enough to rank forecasts.
        grid_starts = {None: (), "forecast": final_starts[:1], "likelihood": final_starts}[self.theta_rule]
        grid_trials = [(place, *start) for place in range(len(thetas)) for start in grid_starts]
        final_trials = [(-1, *start) for start in final_starts]
        by_age = history.by_age()
        linked = history.linked()
        totals = running_totals(history, jnp.ones_like(numbers))
        training = self._training(history, numbers)
        constants = period_constants(history)

        def attempt(best: _Best, trial: _Trial) -> tuple[_Best, tuple[Estimate, Scalar]]:
            final = trial.place < 0
            theta = thetas[jnp.where(final, best.place, trial.place)]
            weights = recency_weights(numbers * (training | final), theta) * numbers[-1]
            data = reweighted(totals, linked, weights) if self.mixed else linked.by_age(weights)
            unlinked = Unlinked.of(history, weights)
            # A singular trial fit must not spoil the final one's gradient.
            data, unlinked = jax.tree.map(lambda x: jnp.where(final, x, jax.lax.stop_gradient(x)), (data, unlinked))
            starts = self.curve.starts(replace(by_age, exposure=by_age.exposure * trial.factor))
            if self.mixed:
                found = estimate_mnhpp(self.curve, data, starts, trial.mixing, self.solver, unlinked)
            else:
                found = estimate_nhpp(self.curve, data, starts, self.solver, unlinked)
            if not self.theta_rule:
                return best, (found, best.loss)
            if self.theta_rule == "likelihood":
                loss = -found.kernel - weights @ constants
            else:
                loss = self._validation_error(found.point, history, training)
            loss = jax.lax.stop_gradient(loss)
            better = ~final & (loss + 1e-6 * jnp.abs(loss) < best.loss)
            best = _Best(jnp.where(better, loss, best.loss), jnp.where(better, trial.place, best.place))
            return best, (found, loss)

        places, mixings, factors = np.array(grid_trials + final_trials, numbers.dtype).T
        first = _Best(jnp.full((), jnp.inf, numbers.dtype), jnp.zeros((), jnp.int32))
        trials = _Trial(jnp.asarray(places, jnp.int32), jnp.asarray(mixings), jnp.asarray(factors))
        best, attempts = jax.lax.scan(attempt, first, trials)
        tried, losses = attempts
        finals = Estimate(*(field[-len(final_trials) :] for field in tried))
        place = best_place(-finals.kernel, finals.converged) if self.mixed else 0
        chosen = Estimate(*(field[place] for field in finals))._replace(steps=finals.steps.sum())
        return thetas[best.place], chosen, losses[: len(grid_trials)]

    def _training(self, history: History, numbers: Float[Array, " period"]) -> Bool[Array, " period"]:
        """Mark the periods that the grid's trials are fitted to. The rest are held out."""
        if self.theta_rule != "forecast":
            return jnp.ones(len(numbers), bool)
        held_out = jnp.clip(numbers[-1] // 4, 0, VALIDATION_PERIODS)
        training = numbers <= numbers[-1] - held_out
        too_few_claims = (history.claims.sum(axis=1) * training).sum() < FEWEST_CLAIMS
        return training | too_few_claims

    def _validation_error(self, point: Coordinates, history: History, training: Bool[Array, " period"]) -> Scalar:
        """Return the mean squared error of the held-out periods' totals, or NaN if none is held out."""
        claims = history.claims.sum(axis=1)
        rates = self.curve.rates(point[: self.curve.size], history.edges)
        expected = unit_time(history.exposure, history.claims, history.repairable) @ rates
        rates *= self._factor(point, (claims * training).sum(), (expected * training).sum())
        forecast = history.exposure @ (rates if history.repairable else -jnp.expm1(-rates))
        return jnp.where(training, 0, (forecast - claims) ** 2).sum() / (~training).sum()
