"""Forecasting with support vector regression: the pieces that the claim and demand models share."""
