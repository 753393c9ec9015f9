"""Priors and calibration that are learned from the whole portfolio.

`hierarchy` is the normal hierarchical model, and `empirical_bayes` the loop that fits it with any model of the claims.
`learning` runs that loop for `auto` and `dynamic` on a `sample` of products. Their `past` forecasts give the
`weighting` of their forecasters, and the `calibration` of their intervals.
"""
