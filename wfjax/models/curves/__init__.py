"""Cumulative intensities: expected claims per unit up to an age."""

from wfjax.models.curves.base import Curve
from wfjax.models.curves.custom import custom_curve
from wfjax.models.curves.lifetimes import inverse_weibull, loglogistic, lognormal, weibull
from wfjax.models.curves.mixture import weibull_uniform
from wfjax.models.curves.polynomial import constant, linear

CURVES: dict[str, Curve] = {
    curve.name: curve for curve in (constant, weibull, inverse_weibull, lognormal, loglogistic, linear, weibull_uniform)
}

__all__ = [
    "CURVES",
    "Curve",
    "constant",
    "custom_curve",
    "inverse_weibull",
    "linear",
    "loglogistic",
    "lognormal",
    "weibull",
    "weibull_uniform",
]
