"""`wfjax.fit(bayes=True)`: posterior forecasts of a whole portfolio. Importing any module here imports NumPyro.

`fitting` poses the `problem`, finds the `modes`, and samples by `chains` or in `families`. Under `auto`,
`stacking` adds the default, whose draws are `matched` to its moments. The `result` then gives `predictive` draws of
coming claims, `checks` of the past, and an `export` to ArviZ. One product's models and the sampler are in
`wfjax.bayes`.
"""
