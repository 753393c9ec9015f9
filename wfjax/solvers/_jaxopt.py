"""jaxopt, without its import warning: the few parts that we use are tested on every supported JAX."""

import warnings

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    from jaxopt import LBFGSB
    from jaxopt.base import IterativeSolver, OptStep
    from jaxopt.linear_solve import solve_lu

__all__ = ["LBFGSB", "IterativeSolver", "OptStep", "solve_lu"]
