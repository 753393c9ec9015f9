"""Weighted log-likelihoods of the non-homogeneous Poisson process (NHPP) and of the gamma-mixed one (MNHPP).

In calendar period t and age cell k, n[t, k] units are at risk and make d[t, k] claims. r[k] is the increase of the
cumulative intensity over the cell, and mu = n r. Then

    weights   w[t] = (1 - (1 - theta)^t) / c, where c makes them sum to 1                           (Eq. 2)
    NHPP      sum_t w[t] sum_k (d log mu - mu - log d!)                                             (Eq. 3)
    MNHPP     sum_t w[t] (G[t] - G[t - 1] + sum_k (d log mu - log d!))                              (Eq. 4)
              G[t] = log Gamma(a + A[t]) - log Gamma(a) + a log a - (a + A[t]) log(a + B[t])

The MNHPP multiplies the intensity by one Gamma(a, a) factor, and a is called the mixing. A[t] and B[t] are the sums of
d and of mu up to and including period t, so G[0] = 0. Each log-likelihood is split into a kernel, which holds all that
depends on the parameters and needs only sums of the data, and a constant.

A period may also have u[t] unlinked claims, whose age is not known. Their mean is the convolution of the sales with the
curve, m[t] = sum_k mu, so either sum gains w[t] (u log m - log u!), and A[t] counts them too. This takes the chance of
a missing sale date to be the same at every age, and leaves out that chance's own likelihood.

Source: Akbarov and Wu (2012), "Warranty claim forecasting based on weighted maximum likelihood estimation", Quality and
Reliability Engineering International 28(6), 663-669.

Departures: the paper has one count per period, so that age and period are the same, and here a period has a cell for
each cohort. Its Eq. 3 adds log d!, which is a misprint. Non-repairable units are our addition.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, ArrayLike, Float

from wfjax.models.history import AgeTotals, History
from wfjax.solvers.arrays import float_array
from wfjax.solvers.logarithm import log, log1p

Rates = Float[Array, " age"]
Weights = Float[Array, " period"]
Scalar = Float[Array, ""]

# The gamma function's recurrence moves any argument past this, where five terms of Stirling's series err by under
# 1e-11. The product in `_stirling_remainder` is written out for this value.
_SHIFT = 6


def nhpp_log_likelihood(rates: Rates, history: History, weights: Weights | None = None) -> Scalar:
    """Return the log-likelihood of a non-homogeneous Poisson process, weighted by calendar period.

    A cell's claims are Poisson with mean `exposure * rate`. For non-repairable units they are binomial, with
    probability `1 - exp(-rate)`. This is Eq. 3 of Akbarov and Wu (2012), with a cell for each cohort.

    Args:
        rates: The increase of the cumulative intensity over each age cell, of shape (ages,). It must be positive
            wherever there are claims.
        history: One product's units at risk and claims.
        weights: The weight of each period, of shape (periods,), such as from `recency_weights`. By default all are 1.

    Returns:
        A scalar: the weighted sum of the cells' log probabilities, with their constants.

    Examples:
        >>> import jax.numpy as jnp
        >>> from scipy import stats
        >>> from wfjax import pure
        >>> history = pure.History(exposure=100 * jnp.tri(2), claims=jnp.array([[1.0, 0], [2, 4]]))
        >>> round(float(pure.nhpp_log_likelihood(jnp.array([0.01, 0.03]), history)), 2)
        -4.48
        >>> round(float(stats.poisson.logpmf([1, 2, 4], [1, 1, 3]).sum()), 2)
        -4.48
    """
    rates, history, weights = check_likelihood(rates, history, weights)
    return nhpp_kernel(rates, history.by_age(weights)) + weights @ period_constants(history)


def mnhpp_log_likelihood(rates: Rates, mixing: ArrayLike, history: History, weights: Weights | None = None) -> Scalar:
    """Return the log-likelihood of a Poisson process whose intensity has one gamma factor, weighted by calendar period.

    Given the periods before it, a period's total is negative binomial, and its split between cohorts multinomial. This
    is Eq. 4 of Akbarov and Wu (2012), with a cell for each cohort. A non-repairable unit that fails is at risk for half
    its cell, which differs from the binomial by about `rate**2 / 24` per claim.

    Args:
        rates: The increase of the cumulative intensity over each age cell, of shape (ages,). It must be positive
            wherever there are claims.
        mixing: A positive scalar. The factor is Gamma(mixing, mixing), with mean 1 and variance `1 / mixing`.
        history: One product's units at risk and claims.
        weights: The weight of each period, of shape (periods,), such as from `recency_weights`. By default all are 1.

    Returns:
        A scalar: the weighted sum of each period's log probability given the earlier periods, with its constants.

    Examples:
        As the factor's variance vanishes, this becomes the value of `nhpp_log_likelihood`.

        >>> import jax.numpy as jnp
        >>> from wfjax import pure
        >>> history = pure.History(exposure=100 * jnp.tri(2), claims=jnp.array([[1.0, 0], [2, 4]]))
        >>> rates = jnp.array([0.01, 0.03])
        >>> [round(float(pure.mnhpp_log_likelihood(rates, mixing, history)), 2) for mixing in (2.0, 1e4)]
        [-5.0, -4.48]
    """
    rates, history, weights = check_likelihood(rates, history, weights)
    kernel = mnhpp_kernel(rates, float_array(mixing, "mixing", (), rates.dtype), running_totals(history, weights))
    return kernel + weights @ period_constants(history)


def check_likelihood(
    rates: ArrayLike, history: History, by_period: ArrayLike | None, name: str = "weights"
) -> tuple[Rates, History, Weights]:
    """Return a public likelihood's arguments as floats whose shapes agree. `by_period` is all ones by default."""
    history = history.checked()
    periods, ages = history.claims.shape
    rates = float_array(rates, "rates")
    # One rate serves for all ages.
    rates = jnp.full(ages, rates.ravel()) if rates.size == 1 else float_array(rates, "rates", (ages,))
    by_period = jnp.ones(periods, rates.dtype) if by_period is None else by_period
    return rates, history, float_array(by_period, name, (periods,))


def unit_time(exposure: Array, claims: Array, repairable: bool) -> Array:
    """Return the exposure that multiplies the rate. A unit that fails for good is at risk for half its cell."""
    return exposure if repairable else exposure - claims / 2


def nhpp_kernel(rates: Rates, totals: AgeTotals) -> Scalar:
    """Return the NHPP's log-likelihood less its constant. Any weights are already in `totals`."""
    time = unit_time(totals.exposure, totals.claims, totals.repairable)
    return (claim_terms(rates, totals) - time * rates).sum()


def claim_terms(rates: Rates, totals: AgeTotals) -> Float[Array, " age"]:
    """Return the part of the NHPP's kernel that the claims multiply. `rates / 2` makes up for `unit_time`."""
    rates = _where_claims_can_be(rates, totals)
    return totals.claims * (log(rates) if totals.repairable else log(-jnp.expm1(-rates)) + rates / 2)


def mixed_claim_terms(rates: Rates, totals: AgeTotals) -> Float[Array, " age"]:
    """Return the part of the MNHPP's kernel that the claims multiply.

    The binomial's own term is left out: it grows with the rates, and a small factor would leave it unchecked.
    """
    return totals.claims * log(_where_claims_can_be(rates, totals))


def _where_claims_can_be(rates: Rates, totals: AgeTotals) -> Rates:
    """Make the other rates safe for a logarithm. An age with no claims keeps its own, for the derivative in them."""
    return jnp.where((totals.claims > 0) | ((totals.exposure > 0) & (rates > 0)), rates, 1)


class Unlinked(NamedTuple):
    """The data of the claims whose age is not known."""

    time: Float[Array, "period age"]
    claims: Float[Array, " period"]  # times their weights

    @classmethod
    def of(cls, history: History, weights: Weights) -> "Unlinked | None":
        if history.unlinked is None:
            return None
        time = unit_time(history.exposure, history.claims, history.repairable)
        return cls(time, weights * history.unlinked.sum(axis=1))


def unlinked_terms(rates: Rates, unlinked: Unlinked) -> Scalar:
    """Return what unlinked claims add to either kernel."""
    expected = unlinked.time @ rates
    return unlinked.claims @ log(jnp.where(unlinked.claims > 0, expected, 1))


class RunningTotals(NamedTuple):
    """The data of the mixed likelihood."""

    weighted: AgeTotals
    time: Float[Array, "age period"]  # up to and including each period
    claims: Float[Array, " period"]  # likewise
    drops: Weights  # each period's weight less the next one's


def running_totals(history: History, weights: Weights) -> RunningTotals:
    """Sum the data once, since a solver evaluates the kernel many times."""
    up_to = jnp.tri(len(weights), dtype=weights.dtype)
    time = jnp.einsum("sa,ts->at", unit_time(history.exposure, history.claims, history.repairable), up_to)
    weighted = history.by_age(weights)
    claims = up_to @ history.claims.sum(axis=1)
    return RunningTotals(weighted, time, claims, _drops(weights))


def reweighted(totals: RunningTotals, history: History, weights: Weights) -> RunningTotals:
    """Change the weights, and keep the running sums, which do not depend on them."""
    return totals._replace(weighted=history.by_age(weights), drops=_drops(weights))


def _drops(weights: Weights) -> Weights:
    return weights - jnp.append(weights[1:], 0)


def mnhpp_kernel(rates: Rates, mixing: Scalar, totals: RunningTotals) -> Scalar:
    """Return the MNHPP's log-likelihood less its constant."""
    # Summation by parts: sum w[t] (G[t] - G[t - 1]) = sum (w[t] - w[t + 1]) G[t].
    marginals = log_mixing_integral(mixing, totals.claims, rates @ totals.time)
    return mixed_claim_terms(rates, totals.weighted).sum() + (totals.drops * marginals).sum()


def log_mixing_integral(mixing: Array, claims: Array, expected: Array) -> Array:
    """Return G = log E[f^claims exp(-f expected)] for f ~ Gamma(mixing, mixing), accurately up to the Poisson limit.

    At a large mixing the two log gamma functions nearly cancel, so their difference is taken within Stirling's formula.
    """
    remainders = _stirling_remainder(mixing + claims) - _stirling_remainder(mixing)
    # log Gamma(mixing + claims) - log Gamma(mixing), but for the numerator of the next term.
    log_gamma_ratio = (mixing - 0.5) * log1p(claims * (1 / (mixing + _SHIFT))) - claims + remainders
    return (
        log_gamma_ratio
        + claims * log((mixing + claims + _SHIFT) / (mixing + expected))
        - mixing * log1p(expected * (1 / mixing))
    )


def _stirling_remainder(x: Array) -> Array:
    """Return log Gamma(x) - (x - 1/2) log(x + shift) + x, up to a constant. It vanishes for large x."""
    inverse = 1 / (x + _SHIFT)
    square = inverse * inverse
    series = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square * (1 / 1680 - square * (1 / 1188)))))
    # The recurrence's factors x, ..., x + 5 in pairs: (x + 1)(x + 4) = x(x + 5) + 4, and (x + 2)(x + 3) = x(x + 5) + 6.
    pair = (x * inverse) * ((x + 5) * inverse)
    return series - log(pair * (pair + 4 * square) * (pair + 6 * square))


def period_constants(history: History) -> Float[Array, " period"]:
    """Return the part of each period's log probability that no parameter changes."""
    if history.unlinked is not None:
        return period_constants(history.linked()) - gammaln(history.unlinked.sum(axis=1) + 1)
    claims = history.claims
    units = history.exposure
    if history.repairable:
        from_units = claims * log(jnp.where((claims > 0) | (units > 0), units, 1))
    else:
        from_units = gammaln(units + 1) - gammaln(units - claims + 1)
    return (from_units - gammaln(claims + 1)).sum(axis=1)


def recency_weights(period_numbers: Float[Array, " period"], theta: ArrayLike) -> Float[Array, " period"]:
    """Return weights that favour recent periods: proportional to `1 - (1 - theta)^t`, Eq. 2 of Akbarov and Wu (2012).

    Args:
        period_numbers: Each period's number t, of shape (periods,), counted from 1 at the oldest. A period numbered 0
            is padding, and gets no weight.
        theta: A scalar above 0 and at most 1. At 1 all periods weigh alike, and toward 0 the weights grow in
            proportion to t.

    Returns:
        The weights, of shape (periods,). They sum to 1, so multiply them by the number of periods if the likelihood's
        curvature is to give standard errors or a posterior. They are NaN if theta is out of its range.

    Examples:
        >>> import jax.numpy as jnp
        >>> from wfjax import pure
        >>> weights = pure.recency_weights(jnp.array([0.0, 1, 2, 3]), theta=0.5)
        >>> [round(weight, 3) for weight in weights.tolist()]
        [0.0, 0.235, 0.353, 0.412]
    """
    theta = float_array(theta, "theta", ())
    period_numbers = float_array(period_numbers, "period_numbers", (None,))
    unequal = theta < 1
    # At theta = 1 the logarithm is infinite. Any other value stands in there, to keep the gradient finite.
    log_decay = jnp.log1p(-jnp.where(unequal, theta, 0.5))
    geometric_cdf = -jnp.expm1(period_numbers * log_decay)
    # There the weights are equal, but the first two periods' still have a slope and a curvature from below.
    decay = jnp.where(theta == 1, 1 - theta, 0)
    equal = (period_numbers > 0) - decay * (period_numbers == 1) - decay**2 * (period_numbers == 2)
    weights = jnp.where(unequal, geometric_cdf, equal)
    total = jnp.where(weights.any(), weights.sum(), 1)
    # Out of theta's range, the weights and their derivatives are NaN.
    return weights / total + theta * jnp.where((theta > 0) & (theta <= 1), 0, jnp.nan)
