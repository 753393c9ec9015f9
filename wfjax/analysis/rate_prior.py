"""The gamma prior of the `constant-rate` fallback, learned from the portfolio's other products.

This is empirical Bayes for the Poisson-lognormal model. Product i has d[i] claims in T[i] unit-periods, and

    d[i] ~ Poisson(T[i] exp(x[i]))        x[i] ~ N(its group's mean, v)

On the log scale, well-measured products count alike however large they are, and a freak rate counts for little. With a
normal approximation N(m, s) to the posterior of x[i], its likelihood is a normal's in information form, with

    precision p = T exp(m + s / 2)        information h = p m + d - p

Both count toward the group's mean at the discount 1 / (1 + v p), and v is found by the method of moments. A product's
prior is N(the mean from the others in its group, v + that mean's variance). The groups are the portfolio, then the
subsystem, and then the family, and each one's result is the prior of the next one's mean.

The gamma has the mean of the last group's lognormal, and the coefficient of variation of the product's prior. Where the
others have no claims at all there is no log rate to learn, and the weak prior gains their time instead.

A gamma's upper tail is thin, so it would hold a product that is truly far worse than the others down near them. Its
time is therefore cut until the posterior mean reaches the lower confidence limit of the product's own rate.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from wfjax.data.grids import time_at_risk
from wfjax.data.parts import number_distinct
from wfjax.data.portfolio import Portfolio, sum_rows
from wfjax.models.baselines.constant_rate import WEAK_PRIOR, RatePrior

ByProduct = Float[np.ndarray, " product"]
Groups = Int[np.ndarray, " product"]

# Of log rates between portfolios, about the weak prior's: so wide that any claim outweighs it.
PORTFOLIO_VARIANCE = 100.0
# Until the products show their own v, it is this, with the weight of two products. A guess.
GUESSED_SPREAD = 1.0
GUESS_WEIGHT = 2.0
# Even identical products differ in age, which a constant rate ignores. A judgement.
LEAST_SPREAD = 0.2
# A standard deviation of a factor of 20. A judgement.
MOST_SPREAD = 9.0
# Under a gamma with less shape, a short spell without claims would promise almost none ever. A judgement.
LEAST_SHAPE = 0.2
# The chance below the lower confidence limit. A convention.
LOWER_LIMIT = 0.05
# Tuned on simulated portfolios: more rounds seldom move a prior by 1%, unless hardly any product has a claim.
ROUNDS = 60
SPREAD_STEP = 0.2
# Rates alone have no count noise, so they are read as those of this many units. Any large number would do.
UNITS_BEHIND_RATES = 1e6


class LogRates(NamedTuple):
    """Each product's normal prior for its log rate."""

    mean: ByProduct
    variance: ByProduct
    spread: ByProduct  # the part of the variance that lies between the products of its group


def rate_priors(portfolio: Portfolio) -> RatePrior:
    """Return each row's prior, with rows on the first axis."""
    units = UNITS_BEHIND_RATES if portfolio.rates_only else 1.0
    time = units * time_at_risk(portfolio)
    claims = units * np.where(time > 0, portfolio.claim_totals, 0)
    families = portfolio.families or ("",) * len(time)
    if portfolio.parts is None or portfolio.parts.subsystem is None:
        return learn_priors(claims, time, [_numbered(families)])

    # A product without claims has one row, with a blank subsystem. That is all its parts, so it learns from sums.
    subsystems = portfolio.parts.subsystem
    fleets = portfolio.fleets
    _, first_rows, sizes = np.unique(fleets, return_index=True, return_counts=True)
    whole = (subsystems == "") & (sizes[fleets] == 1)
    of_parts = learn_priors(claims * ~whole, time * ~whole, [_numbered(subsystems.tolist()), _numbered(families)])
    # A subsystem's family is named `family / subsystem`.
    fleet_families = [families[row].rsplit(" / ", 1 + subsystems[row].count(" / "))[0] for row in first_rows]
    of_fleets = learn_priors(sum_rows(claims, fleets), sum_rows(time, fleets) / sizes, [_numbered(fleet_families)])
    return RatePrior(*np.where(whole, np.array(of_fleets)[:, fleets], np.array(of_parts)))


def learn_priors(claims: ByProduct, time: ByProduct, kinships: list[Groups]) -> RatePrior:
    """Return each product's prior. `kinships` number the products by ever closer groups within the portfolio."""
    everyone = np.zeros(len(time), dtype=int)
    ones = np.ones(len(time))
    prior = LogRates(ones * np.log(WEAK_PRIOR.claims / WEAK_PRIOR.time), ones * PORTFOLIO_VARIANCE, ones)
    for groups in [everyone, *kinships]:
        prior = _refined(prior, claims, time, groups)
    widest = np.log1p(1 / LEAST_SHAPE)
    mean = np.exp(prior.mean + np.minimum(prior.spread, widest) / 2)
    shape = 1 / np.expm1(np.minimum(prior.variance, widest))
    others_claimed = _sum_of_others(claims, everyone) > 0
    prior_claims = np.where(others_claimed, shape, WEAK_PRIOR.claims)
    prior_time = np.where(others_claimed, shape / mean, WEAK_PRIOR.time + _sum_of_others(time, everyone))
    return RatePrior(prior_claims, np.minimum(prior_time, _most_time(prior_claims, claims, time)))


def _most_time(prior_claims: ByProduct, claims: ByProduct, time: ByProduct) -> ByProduct:
    """Return the prior's time at which the posterior mean falls to the lower confidence limit of the own rate."""
    fewest_expected = special.gammaincinv(np.maximum(claims, 1), LOWER_LIMIT)
    return np.where(claims >= 1, time * ((prior_claims + claims) / fewest_expected - 1), np.inf)


def _numbered(names: Sequence[str]) -> Groups:
    """Number the groups. A product with a blank name is a group of its own."""
    return number_distinct([name or row for row, name in enumerate(names)])[1]


def _refined(prior: LogRates, claims: ByProduct, time: ByProduct, groups: Groups) -> LogRates:
    """Update each product's prior by the others in its group. It stays where none of them has been at risk."""
    informed = _sum_of_others(np.sign(time), groups) > 0
    if not informed.any():
        return prior
    precision, information, spread = _evidence(prior, claims, time, groups)
    total_precision = 1 / prior.variance + _sum_of_others(precision, groups)
    total_information = prior.mean / prior.variance + _sum_of_others(information, groups)
    learned = LogRates(total_information / total_precision, spread + 1 / total_precision, np.full(len(time), spread))
    return LogRates(*(np.where(informed, new, old) for new, old in zip(learned, prior, strict=True)))


def _evidence(
    prior: LogRates, claims: ByProduct, time: ByProduct, groups: Groups
) -> tuple[ByProduct, ByProduct, float]:
    """Return each product's discounted precision and information, and the one v that all groups share."""
    spread = GUESSED_SPREAD
    # The log of the posterior mean, m + s / 2. It starts from the product's own rate.
    log_rate = np.log((claims + 0.5) / np.where(time > 0, time, 1))
    variance = np.zeros(len(time))
    for _ in range(ROUNDS):
        precision = time * np.exp(log_rate)
        information = precision * (log_rate - variance / 2) + claims - precision
        discount = 1 / (1 + spread * precision)
        group_precision = 1 / prior.variance + _group_sum(discount * precision, groups)
        group_information = prior.mean / prior.variance + _group_sum(discount * information, groups)
        group_mean = group_information / group_precision
        deviation = spread * discount * (information - precision * group_mean)
        variance = spread * discount
        # Short steps keep the exponential from overshooting.
        log_rate = log_rate + np.clip(group_mean + deviation + variance / 2 - log_rate, -1, 1)

        # A product draws its group's mean toward itself, which hides some of its deviation.
        visible = 1 - discount * precision / group_precision
        credibility = 1 - discount
        from_counts = visible * credibility * variance
        found = GUESS_WEIGHT * GUESSED_SPREAD + np.sum(deviation**2 - from_counts)
        counted = GUESS_WEIGHT + np.sum(visible * credibility**2)
        # Where claims are few, v and the means trade off, and full steps would swing.
        spread += SPREAD_STEP * (float(np.clip(found / counted, LEAST_SPREAD, MOST_SPREAD)) - spread)
    return discount * precision, discount * information, spread


def _group_sum(values: ByProduct, groups: Groups) -> ByProduct:
    return np.bincount(groups, values)[groups]


def _sum_of_others(values: ByProduct, groups: Groups) -> ByProduct:
    return _group_sum(values, groups) - values
