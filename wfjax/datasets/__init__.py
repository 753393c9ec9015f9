"""Published tables, and a simulator of portfolios."""

from wfjax.datasets.fleet import Fleet, simulate_fleet
from wfjax.datasets.published import CREDITS, load
from wfjax.datasets.simulation import Simulation, simulate

__all__ = ["CREDITS", "Fleet", "Simulation", "load", "simulate", "simulate_fleet"]
