"""Find where claims stop too abruptly for chance, along calendar periods, sale periods or ages.

A cliff has claims on one side, and next to none on the other although units were at risk there. Wear-out starts slowly
and early failures fade, so the test is a profile likelihood ratio over the claim rates r(age) = (age + 1)^power:

    smooth   one such rate explains the ages of the claims near the cliff, and also how few lie beyond it
    cliff    it explains their ages, and the number beyond is free

The ratio is divided by the dispersion of neighbouring counts, as in quasi-likelihood. The test is our own, and its
constants are judgements. `python -m benchmarks doubts` measures how often it errs.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

POWERS = np.array([-6, -4, -3, -2, -1.4, -1, -0.7, -0.4, -0.2, 0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, 8, 12])
# A few totals cannot rule out any power, so for claims of unknown age only these are tried.
USUAL_POWERS = (POWERS >= -0.7) & (POWERS <= 3)
# The claims beyond a cliff are at most these shares of those expected there, and of all claims (or else this few).
STRAY_SHARE_OF_EXPECTED = 0.1
STRAY_SHARE_OF_ALL = 0.03
FEW_STRAYS = 2
# The rate is judged from the places next to the cliff, which hold this many claims. More would only trust it too far.
NEAR_CLAIMS = 60
NEAR_PLACES = 4
TINY = 1e-300

ByPlace = Float[np.ndarray, "row place"]
ByRow = Float[np.ndarray, " row"]


class Section(NamedTuple):
    """Cells by age and by place: a calendar period, a sale period or the age again."""

    time: Float[np.ndarray, "row place age"]
    claims: Float[np.ndarray, "row place age"]
    unlinked: ByPlace  # further claims, of unknown age

    @property
    def counts(self) -> ByPlace:
        return self.claims.sum(axis=2) + self.unlinked

    def reversed(self) -> "Section":
        return Section(*(values[:, ::-1] for values in self))


class Cliffs(NamedTuple):
    """Each row's likeliest cliff, after which its claims stop."""

    place: Int[np.ndarray, " row"]  # the last before it
    evidence: ByRow  # a log likelihood ratio, and 0 where there is no cliff
    width: Int[np.ndarray, " row"]  # the places beyond it that had units at risk
    strays: ByRow  # the claims beyond it
    expected: ByRow  # those that a smooth rate would put there


def find_cliffs(section: Section, narrowest: int = 1, stray_share: float = STRAY_SHARE_OF_ALL) -> Cliffs:
    """Try a cliff after the last claim, and one that leaves a few strays beyond it. Return the likelier.

    It is no cliff unless the `narrowest` number of places beyond it had units at risk.
    """
    counts = section.counts
    time = section.time.sum(axis=2)
    last_claimed = counts.shape[1] - 1 - (counts[:, ::-1] > 0).argmax(axis=1)
    likeliest = _likeliest_place(counts, time, stray_share)
    beyond_either = np.arange(counts.shape[1]) > np.minimum(last_claimed, likeliest)[:, None]
    if ((time > 0) & beyond_either).sum(axis=1).max() < narrowest:
        none = np.zeros(len(counts))
        return Cliffs(last_claimed, none, none.astype(int), none, none)

    rates = np.arange(1, section.time.shape[2] + 1)[:, None] ** POWERS
    judged = partial(_judged, section, counts, section.time @ rates, np.log(rates))
    found = judged(last_claimed)
    if (likeliest != last_claimed).any():
        loose = judged(likeliest)
        found = Cliffs(*(np.where(loose.evidence > found.evidence, *pair) for pair in zip(loose, found, strict=True)))
    return found._replace(evidence=np.where(found.width >= narrowest, found.evidence, 0))


def find_gaps(counts: ByPlace, expected: ByPlace) -> ByPlace:
    """Return the evidence at each place that it lies in a run with no claims, too long for the claims on both sides."""
    places = np.arange(counts.shape[1])
    start = np.maximum.accumulate(np.where(counts > 0, places + 1, 0), axis=1)
    end = np.minimum.accumulate(np.where(counts > 0, places, len(places))[:, ::-1], axis=1)[:, ::-1]
    inner = (counts == 0) & (expected > 0) & (start > 0) & (end < len(places))
    if not inner.any():
        return np.zeros(counts.shape)
    running = np.pad(np.stack([counts, expected]).cumsum(axis=2), ((0, 0), (0, 0), (1, 0)))

    def between(first: np.ndarray, last: np.ndarray) -> np.ndarray:
        low, high = (np.take_along_axis(running, np.clip(edge, 0, len(places))[None], axis=2) for edge in (first, last))
        return high - low

    reach = np.maximum(end - start, NEAR_PLACES)
    missing = np.maximum(between(start, end)[1], 0)
    sides = (between(start - reach, start), between(end, end + reach))
    # Minus the log of the chance that all the claims of a side and the run fall on that side.
    evidence = np.minimum(*(claims * np.log1p(missing / np.maximum(mean, 1e-100)) for claims, mean in sides))
    return inner * evidence / dispersion(counts, expected, counts > 0)[:, None]


def shortfall(count: float, others: float, ratio: float) -> float:
    """Return the binomial log likelihood ratio against a count's being `ratio` times the others, on average."""
    both = np.array([count, others])
    return float(
        np.sum(_log_share(both, both, both.sum()) - _log_share(both, np.array([ratio, 1]), np.array(1 + ratio)))
    )


def dispersion(counts: ByPlace, expected: ByPlace, usable: Bool[np.ndarray, "row place"]) -> ByRow:
    """Return Pearson's dispersion of each count given its sum with the next, at least 1. One spike is overlooked."""
    pairs = counts[:, 1:] + counts[:, :-1]
    share = expected[:, 1:] / np.maximum(expected[:, 1:] + expected[:, :-1], TINY)
    variance = pairs * share * (1 - share) * (usable[:, 1:] & usable[:, :-1])
    told = variance > 0
    squares = np.where(told, (counts[:, 1:] - pairs * share) ** 2 / np.maximum(variance, 0.1), 0)
    without_spike = np.sort(squares, axis=1)[:, :-2].sum(axis=1)
    return np.maximum(without_spike / np.maximum(told.sum(axis=1) - 2, 1), 1)


def _likeliest_place(counts: ByPlace, time: ByPlace, stray_share: float) -> Int[np.ndarray, " row"]:
    """Scan every place, with a constant rate on each side."""
    before = counts.cumsum(axis=1)
    beyond = before[:, -1:] - before
    time_before = time.cumsum(axis=1)
    time_beyond = time_before[:, -1:] - time_before
    few = beyond <= np.maximum(FEW_STRAYS, stray_share * before)
    rare = beyond * time_before <= STRAY_SHARE_OF_EXPECTED * before * time_beyond
    fit = _log_share(before, before, time_before) + _log_share(beyond, beyond, time_beyond)
    return np.where(few & rare & (counts > 0), fit, -np.inf).argmax(axis=1)


def _judged(
    section: Section,
    counts: ByPlace,
    expected: Float[np.ndarray, "row place power"],
    log_rates: Float[np.ndarray, "age power"],
    place: Int[np.ndarray, " row"],
) -> Cliffs:
    back = place[:, None] - np.arange(counts.shape[1])
    beyond = back < 0
    nearer = (counts * ~beyond)[:, ::-1].cumsum(axis=1)[:, ::-1] - counts
    near = ~beyond & ((nearer < NEAR_CLAIMS) | (back < NEAR_PLACES))
    near_claims, strays = ((counts * side).sum(axis=1, keepdims=True) for side in (near, beyond))
    near_mean, beyond_mean = (_sum_over(side, expected) for side in (near, beyond))

    # The multinomial likelihood of the near claims, by their ages or else by their places.
    fit = _sum_over(near, section.claims) @ log_rates
    if section.unlinked.any():
        fit += _sum_over(near * section.unlinked, np.log(expected + TINY))
    fit -= near_claims * np.log(near_mean + TINY)
    fit *= NEAR_CLAIMS / np.maximum(near_claims, NEAR_CLAIMS)
    unlinked = 2 * (near * section.unlinked).sum(axis=1, keepdims=True) > near_claims
    fit = np.where(unlinked & ~USUAL_POWERS, -np.inf, fit)

    def split(near_part: np.ndarray, beyond_part: np.ndarray) -> np.ndarray:
        whole = near_part + beyond_part
        return _log_share(near_claims, near_part, whole) + _log_share(strays, beyond_part, whole)

    ratio = fit.max(axis=1) + split(near_claims, strays)[:, 0] - (fit + split(near_mean, beyond_mean)).max(axis=1)
    rows = np.arange(len(counts))
    best = (fit - 1e-6 * np.abs(POWERS)).argmax(axis=1)
    missing = (near_claims * beyond_mean / np.maximum(near_mean, 1e-100))[rows, best]
    at_risk = expected[rows, :, best] > 0
    is_cliff = (strays[:, 0] <= STRAY_SHARE_OF_EXPECTED * missing) & ((at_risk & ~beyond).sum(axis=1) > 1)
    evidence = np.where(is_cliff, ratio / dispersion(counts, expected[rows, :, best], ~beyond), 0)
    return Cliffs(place, evidence, (at_risk & beyond).sum(axis=1), strays[:, 0], missing)


def _sum_over(weights: np.ndarray, values: Float[np.ndarray, "row place column"]) -> Float[np.ndarray, "row column"]:
    return (weights[:, None].astype(float) @ values)[:, 0]


def _log_share(count: np.ndarray, part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return count * (np.log(np.maximum(part, TINY)) - np.log(np.maximum(whole, TINY)))
