"""Each fitter turns a Portfolio into fitted groups. `wfjax.analysis.registry` names them."""
