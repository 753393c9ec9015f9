"""Published tables, and a simulator of portfolios."""

from wfjax.datasets.published import CREDITS, load
from wfjax.datasets.simulation import Simulation, simulate

__all__ = ["CREDITS", "Simulation", "load", "simulate"]
