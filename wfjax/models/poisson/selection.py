"""Choose a product's curve by an information criterion on plain NHPP fits, which need only totals by age.

A curve's score is its maximised log-likelihood less a penalty, and the highest wins. With N claims, the penalties are

    constant, Weibull             the number of parameters, as in Akaike's criterion
    other two-parameter curves    2 + WEIBULL_MARGIN
    Weibull-uniform mixture       2 + 3 log(N + 1) / 2 + MIXTURE_MARGIN: Schwarz's, for its three further parameters

The margins, and the joining of the two criteria, are ours.

Sources: Akaike (1974), "A new look at the statistical model identification", IEEE Transactions on Automatic Control
19(6), 716-723. Schwarz (1978), "Estimating the dimension of a model", Annals of Statistics 6(2), 461-464.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from wfjax.models.curves import constant, inverse_weibull, linear, loglogistic, lognormal, weibull, weibull_uniform
from wfjax.models.curves.base import Curve
from wfjax.models.curves.choice import CurveChoice
from wfjax.models.history import AgeTotals
from wfjax.models.likelihood import Scalar, nhpp_kernel
from wfjax.models.poisson.estimation import estimate_nhpp

SIMPLE_CURVES = (constant, weibull, inverse_weibull, lognormal, loglogistic, linear)
# The mixture has five parameters, so it needs clearly more ages and claims than that. Both are judgements.
MIXTURE_AGES = 8
MIXTURE_CLAIMS = 50
# A judgement. It keeps noise from choosing the mixture, which is slow to compile.
MIXTURE_MARGIN = 5.0
# Log-likelihood by which another two-parameter curve must beat the Weibull, since they often tie within noise.
# A judgement.
WEIBULL_MARGIN = 1.0


class Ranking(NamedTuple):
    """How well each simple curve fits one product. Log-likelihoods are without their constant."""

    scores: Float[Array, " curve"]  # of the simple curves; higher is better
    noise_level: Scalar  # the log-likelihood that the true curve would have
    try_mixture: Bool[Array, ""]


def curve_score(curve: Curve, totals: AgeTotals, penalty: Array | int) -> Scalar:
    """Return the log-likelihood less `penalty`. A fit that fails scores lowest."""
    found = estimate_nhpp(curve, totals, curve.starts(totals))
    return jnp.where(found.converged, found.kernel - penalty, -jnp.inf)


def mixture_score(totals: AgeTotals) -> Scalar:
    """Score the Weibull-uniform mixture, on the scale of the simple curves' scores."""
    return curve_score(weibull_uniform, totals, 2 + _mixture_penalty(totals))


def _mixture_penalty(totals: AgeTotals) -> Scalar:
    # A search over windows can fit noise, so its extra parameters pay Schwarz's heavier penalty, and a margin.
    return 1.5 * jnp.log(totals.claims.sum() + 1) + MIXTURE_MARGIN


def rank_simple_curves(totals: AgeTotals) -> Ranking:
    """Score each simple curve, and say whether the mixture could beat them."""
    penalties = jnp.array([c.size + WEIBULL_MARGIN * (c not in (constant, weibull)) for c in SIMPLE_CURVES])
    scores = jax.lax.map(
        lambda index: curve_score(CurveChoice(SIMPLE_CURVES, index), totals, penalties[index]),
        np.arange(len(SIMPLE_CURVES)),
    )
    # The saturated model gives every age its own rate, so no curve fits better.
    per_unit = totals.claims / jnp.maximum(totals.exposure, 1e-9)
    own_rates = per_unit if totals.repairable else -jnp.log1p(-jnp.minimum(per_unit, 1 - 1e-6))
    saturated = nhpp_kernel(own_rates, totals)
    ages = (totals.exposure > 0).sum()
    claims = totals.claims.sum()
    # Fitting a cell exactly gains about 1/2 from noise, and a lone claim stands for the empty cells around it too.
    noise_level = saturated - (totals.claims > 0).sum() / 2 - (totals.claims == 1).sum() / 2
    # The mixture is slow to fit, and can win only where the best simple curve leaves more misfit than noise does.
    misfit = saturated - scores.max() - ages / 2
    try_mixture = (misfit > _mixture_penalty(totals)) & (ages >= MIXTURE_AGES) & (claims >= MIXTURE_CLAIMS)
    return Ranking(scores, noise_level, try_mixture)
