"""scikit-learn's side of the SVR benchmark, apart so that its worker processes need not import JAX."""

import numpy as np
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVR


def libsvm_grids(
    inputs: np.ndarray, targets: np.ndarray, settings: list, gamma: float, precomputed: bool = True, tol: float = 1e-3
) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients and intercepts by series and setting. A setting is C, epsilon and the weights."""
    coefficients = np.zeros((len(inputs), len(settings), inputs.shape[1]))
    intercepts = np.zeros(coefficients.shape[:2])
    for series, (points, values) in enumerate(zip(inputs, targets, strict=True)):
        kernel, given = ("precomputed", rbf_kernel(points, gamma=gamma)) if precomputed else ("rbf", points)
        for place, (cost, epsilon, weights) in enumerate(settings):
            model = SVR(kernel=kernel, gamma=gamma, C=cost, epsilon=epsilon, tol=tol).fit(given, values, weights)
            coefficients[series, place, model.support_] = model.dual_coef_[0]
            intercepts[series, place] = model.intercept_[0]
    return coefficients, intercepts
