"""A genetic algorithm over a box: single-point crossover, mutation, and selection of the best.

The default population, generations, rates and surviving share are those in section 4.2.1 of Wu and Akbarov (2011),
"Support vector regression for warranty claim forecasting", European Journal of Operational Research 213, 196-204.
The paper does not say how a gene mutates, so the steps in `_mutate` are ours. Genes are held as shares of their range.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, PRNGKeyArray

from wfjax.errors import InputError

Members = Float[Array, "member gene"]


class GeneticResult(NamedTuple):
    """What `genetic_search` found.

    Attributes:
        best: The best member, of shape (genes,).
        loss: Its loss, which is infinite if no member had a finite one.
        history: The best loss after each generation, of shape (generations,).
    """

    best: Float[Array, " gene"]
    loss: Float[Array, ""]
    history: Float[Array, " generation"]


def genetic_search(
    losses: Callable[[Members], Float[Array, " member"]],
    key: PRNGKeyArray,
    lower: Float[Array, " gene"],
    upper: Float[Array, " gene"],
    *,
    population: int = 75,
    generations: int = 50,
    crossover: float = 0.35,
    mutation: float = 0.083,
    survival: float = 0.9,
) -> GeneticResult:
    """Minimise a function that need not be smooth inside a box, by the genetic algorithm of Wu and Akbarov (2011).

    The first generation is uniform in the box, so search the logarithm of a setting that spans decades. In each later
    one, `crossover * population` pairs swap their genes after a random point. Mutants make up the rest: one gene
    changes, and each other with probability `mutation`. The best `survival` share of parents and children together
    lives on, and copies of the very best fill the places left. It works under `jit` and `vmap`.

    Args:
        losses: Scores a whole generation in one call, from shape (population, genes) to (population,). NaN counts as
            the worst.
        key: From `jax.random.key`.
        lower: The least value of each gene, of shape (genes,).
        upper: The greatest, of the same shape.
        population: The number of members; 75 by default. It and the rest are Python numbers, which set the shapes.
        generations: 50 by default.
        crossover: From 0 to 0.5; 0.35 by default.
        mutation: From 0 to 1; 0.083 by default.
        survival: Above 0 and at most 1; 0.9 by default.

    Returns:
        A `GeneticResult` with `best`, `loss` and `history`. A gradient holds the search's choices fixed, so it is that
        of the loss at `best`, and does not say how the true minimum would move.

    Raises:
        InputError: if a shape is wrong, or a setting is out of its range.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> from wfjax.pure import genetic_search
        >>> def distances(members):
        ...     return jnp.abs(members - jnp.array([1, 2])).sum(axis=1)
        >>> found = genetic_search(distances, jax.random.key(0), lower=[0, 0], upper=[5, 5])
        >>> [round(gene, 1) for gene in found.best.tolist()]
        [1.0, 2.0]
    """
    if population < 2 or generations < 1:
        raise InputError("a genetic search needs at least 2 members and 1 generation")
    if not (0 <= crossover <= 0.5 and 0 <= mutation <= 1 and 0 < survival <= 1):
        raise InputError("crossover must be between 0 and 0.5, mutation between 0 and 1, and survival in (0, 1]")
    lower = jnp.asarray(lower, float)
    upper = jnp.asarray(upper, float)
    if lower.ndim != 1 or not lower.size or upper.shape != lower.shape:
        raise InputError(f"lower and upper: shapes {lower.shape} and {upper.shape} are not both (genes,)")
    pairs = int(crossover * population)
    survivors = max(round(survival * population), 1)

    def generation(state: tuple[Members, Array], turn: tuple[Array, PRNGKeyArray]) -> tuple[tuple, Array]:
        members, scores = state
        number, key = turn
        crossing, mutating = jax.random.split(key)
        crossed = _cross(crossing, members, pairs)
        mutants = _mutate(mutating, members, population - 2 * pairs, mutation)
        # Scoring the founders inside the loop compiles `losses` once.
        children = jnp.where(number == 0, members, jnp.concatenate([crossed, mutants]))
        new = losses(lower + children * (upper - lower)).astype(scores.dtype)
        if new.shape != (population,):
            raise InputError(f"losses: it returned shape {new.shape}, and not one loss a member, {(population,)}")
        scores = jnp.concatenate([jnp.where(jnp.isnan(new), jnp.inf, new), scores])
        chosen = jnp.argsort(scores)[jnp.arange(population) % survivors]
        members = jnp.concatenate([children, members])[chosen]
        return (members, scores[chosen]), scores[chosen[0]]

    founding, breeding = jax.random.split(key)
    founders = jax.random.uniform(founding, (population, len(lower)), lower.dtype)
    start = (founders, jnp.full(population, jnp.inf, float))
    turns = (jnp.arange(generations), jax.random.split(breeding, generations))
    (members, scores), history = lax.scan(generation, start, turns)
    return GeneticResult(lower + members[0] * (upper - lower), scores[0], history)


def _cross(key: PRNGKeyArray, members: Members, pairs: int) -> Float[Array, "child gene"]:
    """Return two children for each random pair of parents, which swap their genes after a random cut."""
    choosing, cutting = jax.random.split(key)
    genes = members.shape[1]
    parents = members[jax.random.randint(choosing, (2, pairs), 0, len(members))]
    before = jnp.arange(genes) < jax.random.randint(cutting, (pairs, 1), 1, max(genes, 2))
    return jnp.where(before, parents, parents[::-1]).reshape(2 * pairs, genes)


def _mutate(key: PRNGKeyArray, members: Members, count: int, rate: float) -> Float[Array, "child gene"]:
    """Return `count` copies of random members, each with at least one gene moved."""
    choosing, drawing = jax.random.split(key)
    parents = members[jax.random.randint(choosing, (count,), 0, len(members))]
    chance, direction, size = jax.random.uniform(drawing, (3, *parents.shape), members.dtype)
    changed = (chance < rate) | (chance == jnp.min(chance, axis=1, keepdims=True))
    # Steps from a hundredth of the range to all of it, so the search both refines and explores.
    return jnp.clip(parents + changed * (2 * direction - 1) * 0.01**size, 0, 1)
