"""The claim models as ordinary NumPyro models, for samplers of your own. `wfjax.fit(bayes=True)` samples the same."""

from wfjax.bayes.builders import family_model, model
from wfjax.bayes.forecasting import forecast

__all__ = ["family_model", "forecast", "model"]
