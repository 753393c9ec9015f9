"""The shape of a reporting lag of which only the mean is stated, read from how the latest periods fall short.

The lag is gamma, and its shape is the posterior mode on a grid. For each shape, with F(b) the share that is reported of
the period b before the last, and n(b, a) the units of age a in that period:

    rate(a) = claims at age a / sum over b of F(b) n(b, a), for each product
    expected(b) = F(b) sum over products and ages of n(b, a) rate(a)

Each period's claims are negative binomial about that, and log(shape / USUAL_SHAPE) has a normal prior with variance
1/2. The method is our own, and its constants are judgements.
"""

from dataclasses import replace

import numpy as np
from jaxtyping import Float
from scipy import special

from wfjax.analysis.exposure.delays import USUAL_SHAPE, gamma_within
from wfjax.data.portfolio import Portfolio

SHAPES = USUAL_SHAPE * 2 ** np.arange(-2, 5.1, 0.25)
LARGEST_ROWS = 256
# The coefficient of variation of a period's level. It limits what a shortfall can say, however many the claims.
PERIOD_NOISE = 0.05


def largest_products(portfolio: Portfolio) -> Portfolio:
    """Return the rows with the most claims, which are enough to settle a shape."""
    rows = np.argsort(-portfolio.claim_totals, kind="stable")[:LARGEST_ROWS]
    return replace(portfolio, rewind=None).select(rows)


def sold_and_claimed(portfolio: Portfolio) -> tuple[Float[np.ndarray, "row age"], Float[np.ndarray, "row age"]]:
    """Return units by their present age, and claims by the age at which they were made."""
    sold, claimed = np.zeros((2, len(portfolio.products), int(portfolio.lengths.max())))
    sales = portfolio.sales.take((portfolio.sales.sale <= portfolio.last_period) & (portfolio.sales.count > 0))
    np.add.at(sold, (sales.product, portfolio.last_period - sales.sale), sales.count)
    np.add.at(claimed, (portfolio.claims.product, portfolio.claims.age), portfolio.claims.count)
    return sold, claimed


def exposure_by_age(
    sold: Float[np.ndarray, "row age"], reported: Float[np.ndarray, "*row back"]
) -> Float[np.ndarray, "row age"]:
    """Return the exposure at each age, given the share reported of each period, counted back from the last."""
    cells = sold.shape[1]
    return np.stack([(sold[:, age:] * reported[..., : cells - age]).sum(axis=1) for age in range(cells)], axis=1)


def reporting_shape(portfolio: Portfolio, mean: float) -> float:
    """Return the gamma shape that best explains the claims by period, with a free rate at every age."""
    portfolio = portfolio.linked()
    if not len(portfolio.claims):
        return USUAL_SHAPE
    portfolio = largest_products(portfolio)
    sold, claimed = sold_and_claimed(portfolio)
    cells = sold.shape[1]
    size = PERIOD_NOISE**-2  # of the negative binomial
    # Only the periods that every product's window holds are compared.
    known = portfolio.in_window(portfolio.last_period - np.arange(cells))
    seen = np.bincount(portfolio.last_period - portfolio.claims.period, portfolio.claims.count, cells)

    def log_posterior(shape: float) -> float:
        reported = np.maximum(gamma_within(np.arange(cells), mean, shape), 1e-12)
        rates = claimed / np.maximum(exposure_by_age(sold, known * reported), 1e-30)
        # By age at the claim and present age. The claims of `back` periods ago lie on one diagonal.
        incurred = rates.T @ sold
        expected = reported * np.array([incurred.trace(back) for back in range(cells)])
        log_likelihood = special.xlogy(seen, expected + 1e-30) - (seen + size) * np.log(expected + size)
        return log_likelihood[known.all(axis=0)].sum() - np.log(shape / USUAL_SHAPE) ** 2

    return float(max(SHAPES, key=log_posterior))
