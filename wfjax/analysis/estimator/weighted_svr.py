"""`WeightedSVR`: the SVR solvers behind scikit-learn's conventions, without needing scikit-learn."""

import inspect
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real
from typing import Any, Self

import jax
import numpy as np
from numpy.typing import ArrayLike

from wfjax.analysis.estimator.routing import RoutesWeights
from wfjax.analysis.estimator.samples import as_features, as_targets, as_weights, column_names, not_fitted
from wfjax.batch import bucket_size
from wfjax.batch.lapack import lapack_on_threads
from wfjax.errors import InputError
from wfjax.models.regression.grid import cao_tay_weights
from wfjax.solvers.svr import KERNELS, MAX_POINTS, SVRStatus, solve_svr
from wfjax.solvers.svr.kernels import check_size
from wfjax.solvers.svr.solve import SOLVERS

# A size that needs no padding, so that the blocks join up.
PREDICTED_AT_ONCE = 1024
# Up to this order, a factorisation is too small to gain from BLAS's threads. A judgement.
SMALL_MATRIX = 384


@dataclass(eq=False, repr=False)
class WeightedSVR(RoutesWeights):
    """Epsilon support vector regression with a bound per point, `C * sample_weight * recency weight`.

    It follows scikit-learn's conventions, so it works in pipelines and searches, and does not need scikit-learn. Its
    methods are `fit`, `predict`, `score`, `get_params` and `set_params`, and for metadata routing `set_fit_request`,
    `set_score_request` and `get_metadata_routing`. It computes in double precision. Other members serve the package.

    Args:
        kernel: "linear", "poly", "rbf" (the default), "exponential", "sigmoid", "fourier", "spline", "precomputed", or
            a function from two arrays of points to their kernel matrix. `wfjax.pure.KERNELS` has the formulas.
        C: The cost of an error beyond the tube; 1 by default. A larger one fits more closely.
        epsilon: The half-width of the tube within which errors cost nothing, in the units of `y`; 0.1 by default.
        gamma: The scale of "poly", "rbf", "exponential" and "sigmoid". A number; "scale" (the default) for
            `1 / (features * X.var())`; or "auto" for `1 / features`.
        degree: The degree of "poly" and "fourier"; 3 by default.
        coef0: The constant in "poly" and "sigmoid"; 0 by default.
        recency: The slope of Cao-Tay weights, for rows in time order. 0 (the default) weighs all alike; 3 weighs the
            last row about 20 times the first.
        solver: "auto" (the default), "interior-point", "smo" or "projected-gradient".
        tol: The largest violation of the optimality conditions, as a share of the targets' standard deviation; 1e-7 by
            default.
        max_iter: The most iterations. -1 (the default) allows a million, or 1,000 per point if that is more.

    Attributes:
        support_: The rows of the support vectors. This and the rest are set by `fit`.
        support_vectors_: Those rows of `X`.
        n_support_: Their number, of shape (1,).
        dual_coef_: Their coefficients, of shape (1, support vector).
        intercept_: The constant term, of shape (1,).
        coef_: The slopes, of shape (1, feature), for the linear kernel only.
        dual_gap_: The duality gap, which is 0 at the optimum.
        n_iter_: The number of iterations.
        fit_status_: 0 if the solver converged, and 1 if it stopped short.
        shape_fit_: The shape of `X`.
        n_features_in_: The number of columns of `X`.
        feature_names_in_: Their names, if `X` was a frame.

    Examples:
        A level that has moved from 0 to 1. Recency weights side with the later rows:

        >>> import wfjax
        >>> X = [[0.0]] * 10
        >>> y = [0.0] * 6 + [1.0] * 4
        >>> models = [wfjax.WeightedSVR(epsilon=0.1, recency=slope) for slope in (0, 3)]
        >>> [round(float(model.fit(X, y).predict([[0.0]])[0]), 2) for model in models]
        [0.1, 0.9]
    """

    kernel: str | Callable[..., Any] = "rbf"
    C: float = 1.0
    epsilon: float = 0.1
    gamma: float | str = "scale"
    degree: int = 3
    coef0: float = 0.0
    recency: float = 0.0
    solver: str = "auto"
    tol: float = 1e-7
    max_iter: int = -1

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the regression.

        Args:
            X: The inputs, a dense array or frame of shape (point, feature), with at most 10,000 points. For the kernel
                "precomputed", the kernel matrix, of shape (point, point).
            y: The targets, of shape (point,).
            sample_weight: What multiplies `C` for each point, of shape (point,); 1 by default. 0 leaves a point out.

        Returns:
            The estimator, with its fitted attributes set. It warns if the solver stopped short.

        Raises:
            InputError: A setting is bad, the shapes do not agree, or a value is not finite.

        Examples:
            The flattest line within 0.5 of points on y = 2x rests on the two at its ends:

            >>> import wfjax
            >>> model = wfjax.WeightedSVR("linear", C=10, epsilon=0.5).fit([[0], [1], [2], [4]], [0, 2, 4, 8])
            >>> model.coef_.round(2).tolist(), model.support_.tolist()
            ([[1.75]], [0, 3])
        """
        self._check_settings()
        inputs = as_features(X)
        count = len(inputs)
        targets = as_targets(y, count)
        weights = as_weights(sample_weight, count)
        check_size(count)
        if self.kernel == "precomputed" and inputs.shape[1] != count:
            raise InputError(f"X: a precomputed kernel matrix must be square, not of shape {inputs.shape}")
        self._gamma = self._gamma_for(inputs)
        size = _padded_size(count)
        with jax.enable_x64(), lapack_on_threads() if size <= SMALL_MATRIX else nullcontext():
            if self.recency:
                weights = weights * np.asarray(cao_tay_weights(np.arange(1, count + 1), count, self.recency))
            gram = _padded(inputs, size, size) if self.kernel == "precomputed" else self._gram(inputs, inputs, size)
            # The padding has bounds of zero, which mask it.
            solution = solve_svr(
                gram,
                _padded(targets, size),
                _padded(self.C * weights, size),
                float(self.epsilon),
                solver=self.solver,
                tol=float(self.tol),
                max_steps=None if self.max_iter == -1 else self.max_iter,
            )
            beta, intercept, status, steps, gap = jax.device_get(solution)
        if status == SVRStatus.INVALID:
            raise InputError("the kernel matrix, the bounds or the variance of y is not finite; scale X and y")
        if status == SVRStatus.STEP_LIMIT:
            warnings.warn(f"WeightedSVR stopped after {steps:,} steps, with a duality gap of {gap:.3g}", stacklevel=2)
        self.support_ = np.flatnonzero(beta)
        self.support_vectors_ = inputs[self.support_]
        self.n_support_ = np.array([len(self.support_)], np.int32)
        self.dual_coef_ = beta[None, self.support_]
        self.intercept_ = np.array([intercept])
        self.dual_gap_ = float(gap)
        self.n_iter_ = int(steps)
        self.fit_status_ = int(status)
        self.shape_fit_ = inputs.shape
        self.n_features_in_ = inputs.shape[1]
        vars(self).pop("feature_names_in_", None)
        if (names := column_names(X)) is not None:
            self.feature_names_in_ = names
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Predict the targets of new points.

        Args:
            X: The inputs, of shape (new point, feature), with the columns of the fit in their order. For the kernel
                "precomputed", the kernel matrix against the training points, of shape (new point, point).

        Returns:
            A NumPy array of shape (new point,).

        Raises:
            InputError: The columns are not those of the fit, or the estimator is not fitted. Once scikit-learn is
                imported, the latter raises its `NotFittedError`.

        Examples:
            >>> import wfjax
            >>> model = wfjax.WeightedSVR("linear", C=10, epsilon=0).fit([[0], [1], [2]], [1, 3, 5])
            >>> model.predict([[3], [10]]).round(2).tolist()
            [7.0, 21.0]
        """
        if not hasattr(self, "support_"):
            raise not_fitted("This WeightedSVR is not fitted yet: call fit first")
        inputs = as_features(X)
        names = column_names(X)
        if names is not None and list(names) != (fitted := list(getattr(self, "feature_names_in_", names))):
            raise InputError(f"X: the columns {list(names)} are not those of the fit, {fitted}, in that order")
        if (found := inputs.shape[1]) != (wanted := self.n_features_in_):
            raise InputError(f"X has {found} features, but WeightedSVR is expecting {wanted} features as input")
        beta = self.dual_coef_[0]
        if self.kernel == "precomputed" or not len(beta):
            return inputs[:, self.support_] @ beta + self.intercept_
        parts = np.split(inputs, range(PREDICTED_AT_ONCE, len(inputs), PREDICTED_AT_ONCE))
        with jax.enable_x64():
            grams = (self._gram(part, self.support_vectors_, _padded_size(len(part))) for part in parts)
            sums = np.concatenate([np.asarray(gram)[:, : len(beta)] @ beta for gram in grams])
        return sums[: len(inputs)] + self.intercept_

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the coefficient of determination, R^2, of the predictions for `X`.

        Args:
            X: The inputs, as for `predict`.
            y: The true targets, of shape (point,).
            sample_weight: Each point's weight in the sums of squares, of shape (point,); 1 by default.

        Returns:
            1 less the squared errors' share of the variation of `y`: 1 for a perfect fit, and 0 for that of the mean.

        Examples:
            >>> import wfjax
            >>> model = wfjax.WeightedSVR("linear", C=10, epsilon=0).fit([[0], [1], [2]], [1, 3, 5])
            >>> round(model.score([[3], [4]], [7, 11]), 2)
            0.5
        """
        predicted = self.predict(X)
        targets = as_targets(y, len(predicted))
        weights = as_weights(sample_weight, len(predicted))
        residual_squares = weights @ (targets - predicted) ** 2
        total_squares = weights @ (targets - np.average(targets, weights=weights)) ** 2
        return float(1 - residual_squares / total_squares if total_squares > 0 else residual_squares == 0)

    @property
    def coef_(self) -> np.ndarray:
        """The slopes of a linear fit, of shape (1, feature)."""
        if self.kernel != "linear":
            raise AttributeError("coef_ is only available with the linear kernel")
        return self.dual_coef_ @ self.support_vectors_

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the settings.

        Args:
            deep: Ignored, as no setting is an estimator. scikit-learn passes it.

        Returns:
            A dict of the constructor's arguments, by name.

        Examples:
            >>> import wfjax
            >>> wfjax.WeightedSVR(C=10).get_params()["C"]
            10
        """
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Self:
        """Change settings. Fit again before predicting.

        Args:
            **params: Any of the constructor's arguments. Their values are checked by `fit`.

        Returns:
            The estimator.

        Raises:
            InputError: A name is not that of a setting.

        Examples:
            >>> import wfjax
            >>> wfjax.WeightedSVR().set_params(C=10, recency=3)
            WeightedSVR(C=10, recency=3)
        """
        if unknown := sorted(params.keys() - self.get_params()):
            raise InputError(f"{unknown[0]}: not a setting of WeightedSVR; choose from {', '.join(self.get_params())}")
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        usual = WeightedSVR().get_params()
        changed = (
            f"{name}={value!r}" for name, value in self.get_params().items() if repr(value) != repr(usual.get(name))
        )
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, RegressorTags, Tags, TargetTags

        inputs = InputTags(pairwise=self.kernel == "precomputed")
        return Tags("regressor", TargetTags(required=True), regressor_tags=RegressorTags(), input_tags=inputs)

    def _check_settings(self) -> None:
        def number(value: Any) -> float:
            return float(value) if isinstance(value, Real) and np.isfinite(float(value)) else np.nan

        names = (*KERNELS, "precomputed")
        rules = {
            "kernel": (callable(self.kernel) or self.kernel in names, f"a function or one of {', '.join(names)}"),
            "C": (number(self.C) > 0, "a positive number"),
            "epsilon": (number(self.epsilon) >= 0, "a number of at least 0"),
            "gamma": (self.gamma in ("scale", "auto") or number(self.gamma) >= 0, "scale, auto or a number from 0"),
            "degree": (isinstance(self.degree, Integral) and self.degree >= 0, "a whole number of at least 0"),
            "coef0": (np.isfinite(number(self.coef0)), "a number"),
            "recency": (np.isfinite(number(self.recency)), "a number"),
            "solver": (self.solver in SOLVERS, f"one of {', '.join(SOLVERS)}"),
            "tol": (number(self.tol) > 0, "a positive number"),
            "max_iter": (
                isinstance(self.max_iter, Integral) and -1 <= self.max_iter < 2**31,
                "-1 or a number of steps",
            ),
        }
        for name, (holds, wanted) in rules.items():
            if not holds:
                raise InputError(f"{name}: {getattr(self, name)!r} is not {wanted}")

    def _gamma_for(self, inputs: np.ndarray) -> float:
        if self.gamma == "scale":
            return float(1 / (inputs.shape[1] * inputs.var() or 1))
        return 1 / inputs.shape[1] if self.gamma == "auto" else float(self.gamma)

    def _gram(self, left: np.ndarray, right: np.ndarray, rows: int) -> Any:
        """Return the kernel matrix, padded to one of a few shapes so that the folds of a search share programs."""
        columns = _padded_size(len(right))
        if isinstance(self.kernel, str):
            settings = {"gamma": self._gamma, "coef0": float(self.coef0)}
            return _named_kernel(self.kernel, int(self.degree), settings, _padded(left, rows), _padded(right, columns))
        gram = np.asarray(self.kernel(left, right), float)
        if gram.shape != (len(left), len(right)):
            raise InputError(f"kernel: the function gave shape {gram.shape} for {len(left)} by {len(right)} points")
        return _padded(gram, rows, columns)


@partial(jax.jit, static_argnums=(0, 1))
def _named_kernel(name: str, degree: int, settings: dict[str, float], left: jax.Array, right: jax.Array) -> jax.Array:
    """Call a kernel with those of the settings that it takes."""
    taken = inspect.signature(KERNELS[name]).parameters
    offered = {**settings, "degree": degree}
    return KERNELS[name](left, right, **{key: offered[key] for key in offered.keys() & taken})


def _padded_size(count: int) -> int:
    # Time grows so fast with size that large problems take finer steps.
    return bucket_size(max(count, 48)) if count <= SMALL_MATRIX else min(-(-count // 128) * 128, MAX_POINTS)


def _padded(array: np.ndarray, *sizes: int) -> np.ndarray:
    shape = (*sizes, *array.shape[len(sizes) :])
    return np.pad(array, [(0, size - length) for size, length in zip(shape, array.shape, strict=True)])
