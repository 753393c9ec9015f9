"""Weigh a model's forecasters by their errors on the portfolio's own past, near at hand and far ahead.

Past forecasts are cut into stretches of leads: up to 3 months, then to 6, 12 and 24. A forecaster's loss L is the sum
of sqrt(error^2 + noise^2) - noise over products, origins and stretches, each divided by the root of the stretch's
length. That is the absolute error where errors are large. Within the count's own noise it is a square, since absolute
errors of rare claims would reward forecasts of none. The near weights count the stretches past six months at half, and
the far weights those up to six months. Then

    weight is in proportion to   prior weight * L^(-SHARPNESS * sqrt(products))

where products are counted by Kish's effective number, as one large product can make most of the loss. Only ratios of
losses matter, so a clear winner takes nearly all the weight, and forecasters that did about as well share it. The rule
is our own.
"""

import numpy as np
from jaxtyping import Float
from scipy import special

from wfjax.analysis.pooling.past import PastTrial

# Chosen on the real fleets of docs/accuracy.md.
SHARPNESS = 3.0
# Judgements.
NEAR_MONTHS = 6
OTHER_REACH = 0.5
NOISE_CLUMPS = 4.0


def forecaster_weights(
    trials: list[PastTrial], prior: Float[np.ndarray, " forecaster"], months: float
) -> Float[np.ndarray, "2 forecaster"]:
    """Return the near weights and the far ones."""
    losses = np.zeros((2, len(prior)))
    products = 0.0
    for trial in trials:
        ends = trial.windows(months)
        outcomes = np.diff(trial.outcome[:, ends], prepend=0)
        forecasts = np.diff(trial.forecasters[..., ends], prepend=0)
        expected = np.diff(trial.mean[:, ends], prepend=0)
        noise = np.sqrt(trial.clump_size * (expected + NOISE_CLUMPS * trial.clump_size))[:, None]
        errors = np.hypot(forecasts - outcomes[:, None], noise) - noise
        errors = errors.sum(axis=0) / np.sqrt(np.diff(ends, prepend=-1))
        near = (ends + 1) * months <= NEAR_MONTHS + 0.1
        losses += np.where([near, ~near], 1, OTHER_REACH) @ errors.T

        sizes = trial.mean[:, -1] + trial.outcome[:, -1]
        products += sizes.sum() ** 2 / max(sizes @ sizes, 1e-30) / len(trials)
    return special.softmax(np.log(prior) - SHARPNESS * np.sqrt(products) * np.log(losses + 1e-9), axis=1)
