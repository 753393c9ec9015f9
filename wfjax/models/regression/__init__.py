"""Claims as a regression: two forms of the problem (`forms`), three kinds of learner, and their tuning (`model`).

`construction` makes a model from the user's settings, and holds the default candidates. `cohorts`, `direct` and
`backpropagation` are the papers' own forms, where ours differ from them.

Equation numbers in this package are those of Wu and Akbarov (2011), "Support vector regression for warranty claim
forecasting", European Journal of Operational Research 213, 196-204.
"""
