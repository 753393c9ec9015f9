"""Estimates that change a portfolio's exposure: usage, lags, subsystems and strata. None of them needs JAX."""
