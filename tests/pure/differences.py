"""Compare reverse-mode gradients with finite differences, for each output in each input."""

import jax
import jax.numpy as jnp
import numpy as np

# These programs run a few times, so they are compiled as quickly as can be.
UNOPTIMISED = {"xla_backend_optimization_level": 0}
STEP = 1e-5
# Differences also see where a solver happens to stop, which its optimality conditions do not.
TOLERANCE = 3e-3


def float_outputs(tree):
    leaves = jax.tree.leaves_with_path(tree)
    return {jax.tree_util.keystr(path): leaf for path, leaf in leaves if jnp.issubdtype(leaf.dtype, jnp.floating)}


def refused_inputs(function, inputs):
    """Name the inputs in which a gradient raises our error. Nothing is compiled."""

    def total(value, name):
        return sum(output.sum() for output in float_outputs(function(**inputs | {name: value})).values())

    refused = set()
    for name, value in inputs.items():
        try:
            jax.eval_shape(jax.grad(lambda value, name=name: total(value, name)), value)
        except NotImplementedError as error:
            assert "no gradient" in str(error)  # noqa: PT017
            refused.add(name)
    return refused


def wrong_gradients(function, inputs, sizes=None):
    """List each output and input whose derivative is wrong, along a random direction in the input.

    An input moves in proportion to itself, or to its `sizes`. It moves one way only, since counts cannot fall below 0.
    """
    random = np.random.default_rng(0)
    inputs = jax.tree.map(lambda value: np.array(value, float), inputs)
    sizes = inputs | (sizes or {})

    def outputs_and_gradients(inputs, weights):
        outputs, pull_back = jax.vjp(lambda inputs: float_outputs(function(**inputs)), inputs)
        return outputs, pull_back(weights)[0]

    shapes = jax.eval_shape(lambda inputs: float_outputs(function(**inputs)), inputs)
    zeros = {name: np.zeros(shape.shape) for name, shape in shapes.items()}
    run = jax.jit(outputs_and_gradients, compiler_options=UNOPTIMISED)
    outputs = jax.tree.map(np.asarray, run(inputs, zeros)[0])
    assert outputs

    weights = {}
    for name, values in outputs.items():
        # Each element counts by its relative change. A blank or unbounded one has none.
        finite = np.isfinite(values)
        magnitudes = np.abs(np.where(finite, values, 0))
        weights[name] = (
            finite * random.uniform(1, 2, values.shape) / (magnitudes + 1e-2 * magnitudes.max(initial=0) + 1e-4)
        )
    gradients = {name: run(inputs, zeros | {name: weights[name]})[1] for name in outputs}

    wrong = []
    for moved in inputs:
        direction = jax.tree.map(lambda size: _direction(size, random), sizes[moved])

        def change(step, moved=moved, direction=direction):
            later = run(inputs | {moved: jax.tree.map(lambda x, d: x + step * d, inputs[moved], direction)}, zeros)[0]
            with np.errstate(invalid="ignore"):
                differences = {
                    name: np.where(weights[name], np.asarray(later[name]) - outputs[name], 0) for name in outputs
                }
            return {name: (weights[name] * differences[name]).sum() for name in outputs}

        near, far = change(STEP), change(2 * STEP)
        for name in outputs:
            expected = (4 * near[name] - far[name]) / (2 * STEP)
            found = sum(jax.tree.leaves(jax.tree.map(np.vdot, gradients[name][moved], direction)))
            if not abs(found - expected) <= TOLERANCE * (abs(expected) + 0.1):
                wrong.append(f"{name} in {moved}: {found:.6g}, but differences give {expected:.6g}")
    return wrong


def _direction(size, random):
    size = np.where(np.isfinite(size), size, 0)
    noise = random.uniform(0.2, 1, size.shape)
    # A covariance or a kernel matrix must stay symmetric.
    is_symmetric = size.ndim == 2 and np.array_equal(size, size.T)
    return size * ((noise + noise.T) / 2 if is_symmetric else noise)
