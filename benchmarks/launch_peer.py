"""The constrained fit of one cohort's inverse Weibull by SciPy's SLSQP, written apart from the package."""

import numpy as np
from scipy import optimize, special


def monthly_rates(point, months):
    """`point` is the intercept and slope of the curve's probability plot, where the likelihood is best conditioned."""
    cumulative = -np.log1p(-np.exp(-np.exp(-point[0] - point[1] * np.log(np.arange(1, months + 1)))))
    return np.maximum(np.diff(cumulative, prepend=0), 1e-300)


def slsqp_fit(claims, units, lower, upper):
    """Return the log-likelihood, or NaN where SLSQP fails. The bounds are of the months after `claims`."""
    known, months = len(claims), len(claims) + len(lower)
    low, high = lower > 0, np.isfinite(upper)

    def loss(point):
        means = units * monthly_rates(point, known)
        return (means - claims * np.log(means) + special.gammaln(claims + 1)).sum()

    def room(point):
        rates = monthly_rates(point, months)[known:]
        return np.log(np.concatenate([rates[low] / lower[low], upper[high] / rates[high]]))

    with np.errstate(all="ignore"):
        found = optimize.minimize(
            loss,
            (-2.1, 0.4),
            method="SLSQP",
            bounds=((-6, 3), (0.02, 3)),
            constraints={"type": "ineq", "fun": room},
            options={"ftol": 1e-8, "maxiter": 200},
        )
    return -found.fun if found.success and room(found.x).min() > -1e-6 else np.nan


def compare_with_slsqp(forecast, claims, units):
    """Refit each product of `claims` within the bounds that `forecast` reports.

    Returns our log-likelihoods, SLSQP's, and how far our rates pass a bound, relative to it. Ours are NaN where the
    product fell back.
    """
    fits = {row["product"]: row for row in forecast.to_frame("fits").iter_rows(named=True)}
    tables, found = forecast.to_frame("bounds").partition_by("product", as_dict=True), []
    for product, counts in claims.items():
        rates, lower, upper = tables[product,][len(counts) :].select("fitted", "lower", "upper").to_numpy().T
        solved = fits[product]["model"] == "launch-cmle"
        excess = np.nanmax(np.maximum(lower / rates, rates / np.maximum(upper, 1e-300))) - 1
        ours = (fits[product]["log_likelihood"], excess) if solved else (np.nan, np.nan)
        found.append((ours[0], slsqp_fit(counts, units, lower, upper), ours[1]))
    return np.transpose(found)
