"""Pure JAX solvers. They know nothing of warranties."""
