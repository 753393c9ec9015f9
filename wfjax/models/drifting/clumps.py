"""The size of the clumps in which claims come: the dispersion of a quasi-Poisson model, found before any fit.

One fault may be entered as many claims, as when a dealer sends a month's repairs of a fleet. If claims come c at a
time, a count's variance is c times its mean, and dividing units and claims by c makes it Poisson again.

Take three neighbouring cells with s claims in all, of which the middle one has d claims and a share p of the exposure.
If the rate is smooth over them, then

    E[(d - s p)^2 / s] = c p (1 - p)

The estimate sums both sides over all such triples, less those of wild periods, and with the largest terms cut down.
Triples run along a cohort, where calendar shocks add to them, and across the ages of one period, where bad batches do.
Clumps add to both, so the smaller estimate is taken. Multiplying all counts by a number multiplies it by that number.

Wedderburn, R. W. M. (1974). Quasi-likelihood functions, generalized linear models, and the Gauss-Newton method.
Biometrika 61, 439-447.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from wfjax.models.drifting.cohort_effects import Cells
from wfjax.models.drifting.gamma_filter import ByPeriod
from wfjax.models.likelihood import Scalar

# These five are judgements. The first ages are left out, since the rate is seldom smooth there.
FIRST_SMOOTH_AGE = 2
# A period whose own estimate is this many times the median period's is left out, with its neighbours.
WILD_PERIOD = 25.0
# No triple counts for more than this many times its expected term.
LARGEST_TERM = 8.0
# Triples across ages are used only if there are at least this share as many as along cohorts.
FEWEST_ACROSS = 0.25
# The portfolio's usual size counts for this weight, which is about that of ten triples.
USUAL_WEIGHT = 2.2
# The mean square over the squared mean absolute value: about 1.1 for lone claims, and pi / 2 for large counts.
SQUARE_OVER_ABSOLUTE = 1.3


class ClumpEvidence(NamedTuple):
    """A product's own estimate of its clump size."""

    size: Scalar
    weight: Scalar  # the sum of p (1 - p)

    def shrunk_to(self, usual: Scalar) -> Scalar:
        """Return the clump size, drawn toward the portfolio's. It is at least 1."""
        return jnp.maximum((self.weight * self.size + USUAL_WEIGHT * usual) / (self.weight + USUAL_WEIGHT), 1)


def clump_evidence(time: Cells, claims: Cells) -> ClumpEvidence:
    """`time` is each cell's units at risk times its width."""
    time_before, middle_time, time_after = _triples(time)
    claims_before, middle_claims, claims_after = _triples(claims)
    totals = claims_before + middle_claims + claims_after
    shares = middle_time / jnp.maximum(time_before + middle_time + time_after, 1e-30)
    smooth = np.arange(time.shape[1]) > FIRST_SMOOTH_AGE
    used = (totals > 0) & (time_before > 0) & (time_after > 0) & smooth
    weights = used * shares * (1 - shares)
    terms = used * (middle_claims - totals * shares) ** 2 / jnp.maximum(totals, 1e-30)

    calm = jnp.stack([_calm_periods(terms[0].sum(axis=1), weights[0].sum(axis=1)), np.ones(len(time), bool)])
    weights = weights * calm[..., None]
    terms = terms * calm[..., None]

    # Start from the mean absolute term, which a bad batch moves little.
    weight = weights.sum(axis=(1, 2))
    divisor = jnp.maximum(weight, 1e-30)
    sizes = SQUARE_OVER_ABSOLUTE * (jnp.sqrt(terms * weights + 1e-30).sum(axis=(1, 2)) / jnp.maximum(weight, 1e-6)) ** 2
    for _ in range(2):
        sizes = jnp.minimum(terms, LARGEST_TERM * sizes[:, None, None] * weights).sum(axis=(1, 2)) / divisor
    size = jnp.where(weight[1] > FEWEST_ACROSS * weight[0], sizes.min(), sizes[0])
    return ClumpEvidence(size, weight[0])


def _calm_periods(terms: ByPeriod, weights: ByPeriod) -> Bool[Array, " period"]:
    """Return False for the periods whose triples along the cohorts hold a spike."""
    sizes = terms / jnp.maximum(weights, 1e-30)
    used = weights > 0
    # A period is wild if it is that far above the median one, and so above at least half of them.
    far_below = (used & (WILD_PERIOD * sizes < sizes[:, None])).sum(axis=1)
    wild = jnp.pad(used & (2 * far_below > used.sum()), 1)
    return ~(wild[:-2] | wild[1:-1] | wild[2:])


def _triples(cells: Cells) -> tuple[Float[Array, "2 period age"], Cells, Float[Array, "2 period age"]]:
    """Return each cell between its neighbours: first those along its cohort, then those in its period."""
    padded = jnp.pad(cells, 1)
    before = jnp.stack([padded[:-2, :-2], padded[1:-1, :-2]])
    after = jnp.stack([padded[2:, 2:], padded[1:-1, 2:]])
    return before, cells, after
