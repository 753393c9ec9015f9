"""Place the kernels of `models/launch/kernels.py` on a prior's references.

Their bandwidth is the normal reference rule in Silverman, B. W. (1986), Density Estimation for Statistics and Data
Analysis, Chapman and Hall, section 4.3.
"""

import numpy as np
from jaxtyping import Float, Int

from wfjax.models.launch.kernels import Kernels, no_kernels
from wfjax.models.prior import Normal

FEWEST_KERNELS = 15
MOST_KERNELS = 128
# Judgements, like those counts. A reference gets a kernel if its posterior variance is at most this share of
# the variance between products.
LARGEST_VARIANCE_SHARE = 0.3


def place_kernels(
    references: Normal, spread: Float[np.ndarray, "own own"]
) -> tuple[Kernels, Int[np.ndarray, " kernel"]]:
    """Return kernels for products that vary by `spread`, and the reference under each."""
    root = np.linalg.cholesky(spread)
    variance_shares = np.einsum("ij,rij->r", np.linalg.inv(spread), references.covariance) / len(spread)
    rows = np.flatnonzero((variance_shares > 0) & (variance_shares <= LARGEST_VARIANCE_SHARE))
    if len(rows) < FEWEST_KERNELS:
        return no_kernels(len(spread), MOST_KERNELS), rows[:0]
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), MOST_KERNELS)).astype(int)]

    # On these axes `spread` is the identity, and the references' own covariance is diagonal.
    centred = np.linalg.solve(root, (references.mean[rows] - references.mean[rows].mean(axis=0)).T).T
    variances, axes = np.linalg.eigh(centred.T @ centred / len(rows))
    variances = np.maximum(variances, 1e-12)
    # Silverman's rule gives the kernels' variance. They move inward as far as it takes to keep the whole spread.
    within = (4 / (len(spread) + 2) / len(rows)) ** (2 / (len(spread) + 4))
    places = centred @ axes / np.sqrt(variances)
    scale = root @ axes * np.sqrt(np.minimum(variances, 1 - within))
    padding = (0, MOST_KERNELS - len(rows))
    return Kernels(np.pad(places, (padding, (0, 0))), np.pad(np.ones(len(rows)), padding), scale), rows
