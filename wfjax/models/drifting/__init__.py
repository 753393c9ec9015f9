"""Models whose claim level drifts over calendar time, and whose priors come from the rest of the portfolio.

`blend` is the default model: `--model auto` fits it, and fits.csv calls it `blend`. After `clumps` and `spikes`, it
takes a `combination` of `simple` forecasters and a `structural` model. That has a `profile` by age, a `redesign` along
the sale periods, a `kalman` filter of the level, and a plain `power_law`. `dynamic` puts a named curve under a
`gamma_filter` instead.

Both share `clock`, `cohort_effects`, the `pooled` protocol, and `outlook`, which turns rates into a prediction. The
`launch` model and the Bayesian `dynamic` are built from these pieces too.
"""
