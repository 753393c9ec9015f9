"""Add the forecasts of subsystems and strata up, with their joint variance."""

import numpy as np
from jaxtyping import Int

from wfjax.analysis.forecast.moments import Moments
from wfjax.data.portfolio import Portfolio, sum_rows


def product_moments(portfolio: Portfolio, moments: Moments) -> Moments:
    """Turn moments by row, as `Fit.moments` gives them, into moments for each of `portfolio.product_names`."""
    return moments if portfolio.parts is None else sum_moments(portfolio, moments, portfolio.owners)


def sum_moments(portfolio: Portfolio, moments: Moments, owners: Int[np.ndarray, " row"]) -> Moments:
    """Sum the rows of each owner. As in `joint_variance`, rows are independent but for their shared shocks.

    A sum has no one factor for a spike, so `largest_jumps` finds its scenarios from the rows.
    """

    def joint(variance: np.ndarray, shared: np.ndarray) -> np.ndarray:
        return sum_rows(variance - shared**2, owners) + sum_rows(shared, owners) ** 2

    mean = sum_rows(moments.mean, owners)
    return Moments.zeros(*mean.shape)._replace(
        mean=mean,
        variance=joint(moments.variance, moments.shared),
        shared=sum_rows(moments.shared, owners),
        total_variance=joint(moments.total_variance, moments.shared.sum(axis=1)),
        units=sum_rows(portfolio.count_once(moments.units), owners),
    )
