"""Warranty claim forecasts for whole portfolios, with JAX."""
