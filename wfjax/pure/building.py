"""What a builder returns. `wfjax.registry` names one for each model.

A builder is `build(entry, history, *, setting=default, ...)`, and is called while JAX traces. Its keyword-only
arguments are the settings that `wfjax.pure.model` takes. Those of `wfjax.settings.SETTINGS` come checked:

- a `Number` as a float array, perhaps traced: a scalar, or a vector of values to choose from;
- a `Count` or a `Choice` as a tuple of one value or more.

`history` is square, of floats, and is there for its static fields and shape.
"""

from typing import Any, NamedTuple

from wfjax.models.protocol import Model


class Built(NamedTuple):
    model: Model
    given: tuple[Any, ...] = ()  # the arguments of its `fit` after the history
    # The inputs in which every output of the fit has a right derivative: settings by name, and `history`.
    differentiable_in: tuple[str, ...] = ()
