"""Doubts that unlinked claims do not belong to the sales and the cover beside them.

Nothing ties such a claim to a sale, so a fit would explain any totals by some age curve. Here they are set beside the
convolution of the sales with the Weibull curves that products usually have. The constants are judgements.
"""

import numpy as np
from jaxtyping import Float

from wfjax.data.portfolio import LEADS
from wfjax.data.reading.findings import Findings
from wfjax.data.reading.portfolios.cliffs import dispersion
from wfjax.data.reading.portfolios.sections import Sections

SHAPES = np.geomspace(0.05, 4, 48)
USUAL = SHAPES >= 0.5
# Claims come too soon if they are likeliest below this shape, and the usual ones lose by this log likelihood ratio.
STEEP_SHAPE = 0.3
TELLING = 4
FEWEST_PERIODS = 6
# Claims are off the pace if they pass what is expected by this many standard deviations, and by such a factor.
DEVIATIONS = 3
TOO_LATE = 1.5
AFTER_SALES = 1.25


def doubt_pace(sections: Sections, findings: Findings) -> None:
    whole = sections.whole("period")
    known = np.flatnonzero(whole.time[0].any(axis=1))
    if len(known) < FEWEST_PERIODS or whole.unlinked.sum() <= whole.claims.sum():
        return
    portfolio = sections.portfolio
    label = portfolio.calendar.label
    edges = np.maximum(np.arange(sections.size + 1) - LEADS[portfolio.timing], 0)[:, None]
    rates = np.diff(edges**SHAPES, axis=0) / np.maximum(np.diff(edges, axis=0), 1e-9)
    counts = whole.counts[0, known]
    expected = whole.time[0, known] @ rates
    fit = _log_likelihoods(counts, expected)
    noise = dispersion(counts[None], expected[None, :, fit.argmax()], counts[None] >= 0)[0]

    def excess(part: slice, rest: slice) -> Float[np.ndarray, " shape"]:
        """Return, by shape, a lower bound on the claims of `part` over those that the `rest` imply."""
        least = counts[part].sum() - DEVIATIONS * (noise * counts[part].sum()) ** 0.5
        return least / (counts[rest].sum() + 1) * expected[rest].sum(axis=0) / expected[part].sum(axis=0)

    third = len(known) // 3
    sales = portfolio.sales
    last_sale = sections.last_sale
    findings.notes.append(
        f"All the claims are taken to come from the listed sales, of {label(sections.first)} to {label(last_sale)}. "
        "Totals seldom show whether earlier or later sales are missing."
    )
    selling = np.count_nonzero(sections.first + known <= last_sale)
    if SHAPES[fit.argmax()] < STEEP_SHAPE and fit.max() - fit[USUAL].max() > TELLING * noise:
        findings.doubt_gravely(
            f"The claims follow the sales sooner than is usual, and are read as early failures. If units were sold "
            f"before {label(sections.first)}, add their sales and give --claims-from. If the units are those in "
            'service, give --column "in_service=HEADER". Claims that are listed by their period of sale are no totals.'
        )
    elif FEWEST_PERIODS <= selling <= len(known) - 3:
        fit = _log_likelihoods(counts[:selling], expected[:selling])
        likely = fit > fit.max() - TELLING * noise
        if excess(slice(selling, None), slice(selling))[likely].min() > AFTER_SALES:
            findings.doubt_gravely(
                f"The sales end in {label(last_sale)}, but the claims after it are more than those units would make. "
                "Later sales may be missing."
            )
    elif excess(slice(-third, None), slice(third)).min() > TOO_LATE and np.isfinite(sales.details["cover"]).all():
        findings.doubt_gravely(
            "The claims grow much more than the units under cover do, and are read as a rising rate. "
            f"If the cover is longer than stated, give it in {portfolio.calendar.period_name}s with --warranty."
        )


def _log_likelihoods(
    counts: Float[np.ndarray, " period"], expected: Float[np.ndarray, "period shape"]
) -> Float[np.ndarray, " shape"]:
    return counts @ np.log(expected / expected.sum(axis=0))
