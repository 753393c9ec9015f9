"""Pure JAX models, written for one product at a time."""
