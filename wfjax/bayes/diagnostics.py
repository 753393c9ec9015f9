"""Whether chains can be trusted: R-hat, and the bulk and tail effective sample sizes, as ArviZ and Stan define them.

Each chain is split in two, and draws are replaced by the normal scores of their ranks, Phi^-1((rank - 3/8) / (count +
1/4)). R-hat is the larger of that of the scores and that of the folded draws, |x - median|, which shows chains that
differ only in spread. The bulk size is that of the scores. The tail size is the smaller of those of the indicators
x <= the 5% quantile and x <= the 95% quantile. Autocorrelations are summed by Geyer's initial monotone sequence.

Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Burkner, P.-C. (2021). Rank-normalization, folding, and
localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis 16, 667-718.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import fft, special, stats

from wfjax.bayes.nuts import CHAINS

Chains = Float[np.ndarray, "*series chain length"]
BySeries = Float[np.ndarray, "*series"]
VALUES_AT_ONCE = 2**20
TAILS = (0.05, 0.95)


class Diagnostics(NamedTuple):
    """The worst over each row's parameters."""

    r_hat: Float[np.ndarray, "row ..."]  # NaN if nothing moved
    ess: Float[np.ndarray, "row ..."]
    ess_tail: Float[np.ndarray, "row ..."]

    def mixed_well(self, draws: int) -> Bool[np.ndarray, "row ..."]:
        """The usual limits, 1.01 and 400, ease in proportion below 1,000 draws, where sound chains would miss them."""
        share = min(draws / 1000, 1)
        return (self.r_hat <= 1 + 0.01 / share) & (np.minimum(self.ess, self.ess_tail) >= 400 * share)


def diagnose(draws: Float[np.ndarray, "row draw n"]) -> Diagnostics:
    """Draws come one chain after another. A parameter that is constant, such as a season without dates, is ignored."""
    found = []
    for part in np.array_split(draws, min(-(-draws.size // VALUES_AT_ONCE), len(draws))):
        series = np.ascontiguousarray(np.nan_to_num(part.swapaxes(1, 2)))
        halves = _split(series.reshape(*series.shape[:2], CHAINS, -1))
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            scores = _normal_scores(halves)
            folded = _normal_scores(np.abs(halves - np.median(halves, axis=(2, 3), keepdims=True)))
            r_hat = np.fmax(_r_hat(scores), _r_hat(folded))
            bulk = _effective_size(scores)
            below = halves <= np.quantile(series, TAILS, axis=2)[..., None, None]
            tail = _effective_size(below.astype(float)).min(axis=0)
        found.append((np.fmax.reduce(r_hat, axis=1), bulk.min(axis=1), tail.min(axis=1)))
    return Diagnostics(*np.concatenate(found, axis=1))


def _split(chains: Chains) -> Float[np.ndarray, "*series 2*chain half"]:
    half = chains.shape[-1] // 2
    return np.concatenate([chains[..., :half], chains[..., -half:]], axis=-2)


def _normal_scores(chains: Chains) -> Chains:
    pooled = chains.reshape(*chains.shape[:-2], -1)
    count = pooled.shape[-1]
    # A draw repeats wherever a transition stays put. Such ties share a rank, which may then be a half.
    by_rank = special.ndtri((np.arange(2 * count + 1) / 2 - 3 / 8).clip(1e-9) / (count + 1 / 4))
    return by_rank[(2 * stats.rankdata(pooled, axis=-1)).astype(int)].reshape(chains.shape)


def _r_hat(chains: Chains) -> BySeries:
    length = chains.shape[-1]
    within = chains.var(axis=-1, ddof=1).mean(axis=-1)
    between = chains.mean(axis=-1).var(axis=-1, ddof=1)
    return np.sqrt(between / within + (length - 1) / length)


def _effective_size(chains: Chains) -> BySeries:
    count, length = chains.shape[-2:]
    means = chains.mean(axis=-1, keepdims=True)
    padded = fft.next_fast_len(2 * length, real=True)
    spectra = fft.rfft(chains - means, padded)
    autocovariances = fft.irfft((spectra.real**2 + spectra.imag**2).mean(axis=-2), padded)[..., :length] / length
    within = autocovariances[..., :1] * length / (length - 1)
    variance = autocovariances[..., :1] + means.var(axis=-2, ddof=1)
    correlations = 1 - (within - autocovariances) / variance
    correlations[..., 0] = 1

    # Lags are summed in pairs, up to the first pair that is not positive, and no pair counts for more than the last.
    last = (length - 3) // 2
    evens = correlations[..., : 2 * last + 2 : 2]
    pairs = evens + correlations[..., 1 : 2 * last + 2 : 2]
    counted = np.logical_and.accumulate((pairs > 0) & (np.arange(last + 1) < last), axis=-1)
    total = (np.minimum.accumulate(pairs, axis=-1) * counted).sum(axis=-1)
    # The even lag of the next pair counts once, which steadies the estimate for chains that alternate.
    end = counted.sum(axis=-1, keepdims=True)
    extra = np.take_along_axis(np.where((evens > 0) | (pairs >= 0), evens, 0), end, axis=-1)[..., 0]
    time = np.maximum(2 * total + extra - 1, 1 / np.log10(count * length))
    return count * length / np.where(variance[..., 0] > 0, time, 1)
