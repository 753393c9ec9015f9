"""Coming claims from the draws of a user's own sampler."""

from collections.abc import Callable, Mapping
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray
from numpyro import handlers

from wfjax.bayes.builders import ClaimsModel, FittedModel
from wfjax.bayes.claims import poisson_counts
from wfjax.bayes.prediction import Draws, Posterior
from wfjax.bayes.process import Process
from wfjax.errors import InputError
from wfjax.models.drifting.outlook import Attrition
from wfjax.models.history import History
from wfjax.models.prediction import by_cohort, check_arrays


def forecast(
    model: Callable[..., None],
    samples: Mapping[str, ArrayLike],
    history: History,
    future: ArrayLike,
    key: PRNGKeyArray,
) -> Int[Array, "draw *product horizon"]:
    """Draw the coming claims once for each of your own posterior draws. It is pure, so `jax.jit` can compile it.

    Args:
        model: The one that was sampled, from `wfjax.bayes.model`, `wfjax.bayes.family_model` or `fit.numpyro_model`.
        samples: Its draws by site, with one first axis of draws, as from `MCMC.get_samples()` or `Predictive`.
        history: The `wfjax.pure.History` that it was sampled on. A gamma factor is filtered through its claims.
        future: Units under cover by coming period and age, of shape `(horizon, ages + horizon)`, where the history has
            `ages` columns. A family has a first axis of products. `Portfolio.to_arrays` makes one.
        key: A JAX random key.

    Returns:
        Whole numbers of claims, of shape `(draw, horizon)`, or `(draw, product, horizon)` for a family. They hold the
        uncertainty of the parameters, of any factor and its drift, and of the counts.

    Raises:
        InputError: if a shape is wrong, or `samples` lacks one of the model's sites or is from another model. Under
            `jax.jit`, the last is raised as the program runs.

    Examples:
        10,000 units made 200 claims in their first month. In their second:

        >>> import jax
        >>> import numpy as np
        >>> import wfjax
        >>> from numpyro.infer import MCMC, NUTS
        >>> history = wfjax.pure.History(exposure=np.array([[10_000]]), claims=np.array([[200]]))
        >>> model = wfjax.bayes.model("nhpp", curve="constant")
        >>> sampler = MCMC(NUTS(model), num_warmup=200, num_samples=200, progress_bar=False)
        >>> sampler.run(jax.random.key(0), history)
        >>> future = np.array([[0, 10_000]])
        >>> claims = wfjax.bayes.forecast(model, sampler.get_samples(), history, future, jax.random.key(1))
        >>> claims.shape, round(float(claims.mean()), -2)
        ((200, 1), 200.0)
    """
    if not isinstance(model, ClaimsModel | FittedModel):
        raise InputError("model: give what wfjax.bayes.model, wfjax.bayes.family_model or fit.numpyro_model returned")
    coordinates = _coordinates_of(model, samples, history)
    draw = partial(_coming_claims, model.statement(history).process)
    if not model.family:
        return draw(coordinates, history, future, key)
    future = jnp.asarray(future)
    count = coordinates.shape[1]
    if future.ndim != 3 or len(future) != count:
        raise InputError(f"future: shape {future.shape} is not ({count} products, horizon, ages + horizon)")
    return jax.vmap(draw, (1, 0, 0, 0), 1)(coordinates, history, future, jax.random.split(key, count))


def _coordinates_of(
    model: ClaimsModel | FittedModel, samples: Mapping[str, ArrayLike], history: History
) -> Float[Array, "draw *product coordinate"]:
    """Return the coordinates of a user's draws, after checking that they are this model's."""

    def latent_sites() -> dict[str, Array]:
        sites = handlers.trace(handlers.seed(model.parameters, 0)).get_trace(history)
        return {name: site["value"] for name, site in sites.items() if site["type"] == "sample"}

    draws = {}
    for name, site in jax.eval_shape(latent_sites).items():
        if not isinstance(samples, Mapping) or name not in samples:
            raise InputError(f"samples: there are no draws of {name!r}, which this model samples")
        draws[name] = jnp.asarray(samples[name], float)
        if draws[name].ndim == 0 or draws[name].shape[1:] != site.shape:
            wanted = ", ".join(["draws", *map(str, site.shape)])
            raise InputError(f"samples: {name} has shape {draws[name].shape}, not ({wanted})")
    coordinates = jax.vmap(lambda draw: handlers.substitute(model.parameters, draw)(history))(draws)

    # The sampled sites are deviations from the prior, so under another prior they would stand for other parameters.
    process = model.statement(history).process
    rebuilt = jnp.vectorize(process.natural, signature="(c)->(p)")(coordinates)
    agreeing = [
        jnp.isclose(rebuilt[..., place], jnp.asarray(samples[name]), rtol=1e-2).mean()
        for place, name in enumerate(process.parameters)
        if name in samples
    ]
    if any(isinstance(share, jax.core.Tracer) for share in agreeing):
        jax.debug.callback(_check_agreement, agreeing)
    else:
        _check_agreement(agreeing)
    return coordinates


def _check_agreement(shares: list[Float[Array, ""]]) -> None:
    """A few extreme draws may differ by rounding."""
    if min(map(float, shares), default=1) < 0.9:
        raise InputError("samples: their parameters are not this model's, so give the model and prior that you sampled")


def _coming_claims(
    process: Process,
    coordinates: Float[Array, "draw coordinate"],
    history: History,
    future: ArrayLike,
    key: PRNGKeyArray,
) -> Int[Array, "draw horizon"]:
    history, future = check_arrays(history, future)
    path_key, count_key = jax.random.split(key)
    zero = jnp.zeros(())
    # There is no portfolio here, to share shocks or a prior with, or to show how fast units leave.
    posterior = Posterior(process, jax.random.bits(path_key, dtype=jnp.uint32), zero, zero)
    no_loadings = jnp.zeros((process.size, process.size))
    fitted = Draws(coordinates, no_loadings, jnp.array(True), Attrition(zero, zero), jnp.uint32(0))
    expected = posterior.paths(fitted, history, future)[0]
    if history.repairable:
        return poisson_counts(count_key, expected).astype(int)
    # Share the units out between the periods and survival, as one multinomial.
    units = jnp.ceil(by_cohort(future).max(axis=0).sum())
    chances = expected / jnp.maximum(units, 1)
    surviving = jnp.maximum(1 - chances.sum(axis=1, keepdims=True), 0)
    return jax.random.multinomial(count_key, units, jnp.hstack([chances, surviving]))[:, :-1].astype(int)
