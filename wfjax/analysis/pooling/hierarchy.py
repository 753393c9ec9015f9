"""A normal hierarchical model of the products' coefficients, solved by Gaussian message passing in information form.

    portfolio mean   ~ N(guessed mean, S_portfolio)
    family mean      ~ N(portfolio mean, S_family)          this level is left out where there are no families
    product's x      ~ N(family mean, S_product)
    log p(its claims | x) = h'x - x'Jx / 2 + constant       its `Evidence`

A member with evidence (h, J) sends its parent the message (I + J S)^-1 (h, J), and messages add up. A member's prior is
its parent's prior, updated by the messages of all its siblings, and widened by S. So, given the covariances S, a
product's prior rests on the other products alone. S is learned from all products: a lone one keeps the default mean,
but its own claims adjust the spread. This is belief propagation on a tree; see Bishop, C. M. (2006), Pattern
Recognition and Machine Learning, Springer, section 8.4.

The covariances S are learned by fixed-point steps on the marginal likelihood (type II maximum likelihood), drawn toward
their guesses. For tied blocks the step is that of MacKay, D. J. C. (1992), Bayesian interpolation, Neural Computation
4, 415-447.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from wfjax.models.prior import Block, Normal, weak_prior

Matrix = Float[np.ndarray, "coordinate coordinate"]
Parents = Int[np.ndarray, " member"]

# These four are guesses.
# The guessed covariances count for this many products.
GUESS_PRODUCTS = 3.0
# The prior standard deviation of the log of a tied block's standard deviation.
TIED_LOG_DEVIATION = 1.0
# The log-likelihood that a product can still gain beyond its posterior's mean.
LARGEST_GAIN = 12.0
# A learned standard deviation is at most this many times the guess.
LARGEST_SPREAD = 10.0


class Evidence(NamedTuple):
    """Each product's log-likelihood as a quadratic about 0. Zeros say nothing."""

    score: Float[np.ndarray, "product coordinate"]  # h
    information: Float[np.ndarray, "product coordinate coordinate"]  # J

    @classmethod
    def none(cls, count: int, size: int) -> "Evidence":
        return cls(np.zeros((count, size)), np.zeros((count, size, size)))


def evidence_between(prior: Normal, posterior: Normal) -> Evidence:
    """Return each product's posterior divided by its prior. One whose fit failed says nothing."""
    sound = np.isfinite(np.sum(posterior.mean, axis=1) + np.sum(posterior.covariance, axis=(1, 2)))
    mean = np.where(sound[:, None], posterior.mean, prior.mean)
    covariance = np.where(sound[:, None, None], posterior.covariance, prior.covariance)
    prior_precision = np.linalg.inv(prior.covariance)
    # An approximate posterior can be wider than its prior in some direction, which no likelihood would make it.
    eigenvalues, axes = np.linalg.eigh(np.linalg.inv(covariance + 1e-12 * prior.covariance) - prior_precision)
    information = (axes * np.maximum(eigenvalues, 0)[:, None]) @ axes.mT
    score_at_mean = _times(prior_precision, mean - prior.mean)
    # A likelihood that is still rising at the posterior, with no curvature, would draw the pool on for ever.
    information += score_at_mean[:, :, None] * score_at_mean[:, None] / (2 * LARGEST_GAIN)
    return Evidence(_times(information, mean) + score_at_mean, information)


class Pool(NamedTuple):
    """The hierarchical model, with the evidence of some products."""

    blocks: tuple[Block, ...]
    covariances: tuple[Matrix, ...]  # S of products, of families if there are any, and of the portfolio's mean
    evidence: Evidence
    families: Parents | None  # each product's, numbered from 0

    @classmethod
    def guess(cls, blocks: Sequence[Block], count: int, families: Parents | None = None) -> "Pool":
        """Start with `count` products that have said nothing. Families take half the variance between products."""
        products = np.diag(np.concatenate([block.between_products for block in blocks]) ** 2)
        portfolios = np.diag(np.concatenate([block.between_portfolios for block in blocks]) ** 2)
        covariances = (products, portfolios) if families is None else (products / 2, products / 2, portfolios)
        return cls(tuple(blocks), covariances, Evidence.none(count, len(products)), families)

    @property
    def default(self) -> Normal:
        """The prior of a product when nothing is known of any."""
        return Normal(weak_prior(self.blocks).mean, np.sum(self.covariances, axis=0))

    def given(self, evidence: Evidence) -> "Pool":
        """Replace the evidence of the same products."""
        return self._replace(evidence=evidence)

    def over(self, evidence: Evidence, families: Parents | None = None) -> "Pool":
        """Apply what has been learned to other products. Without families, that level joins the portfolio's."""
        covariances = self.covariances
        if families is None:
            covariances = (covariances[0], np.sum(covariances[1:], axis=0))
        return Pool(self.blocks, covariances, evidence, families)

    def priors(self) -> Normal:
        """Return each product's prior, given the other products."""
        return self.pass_messages()[0][1]

    def outsider(self) -> Normal:
        """Return the prior of one more product, which belongs to none of the families."""
        evidence = Evidence(*(np.concatenate([part, np.zeros_like(part[:1])]) for part in self.evidence))
        families = None if self.families is None else np.append(self.families, self.families.max() + 1)
        mean, covariance = self._replace(evidence=evidence, families=families).priors()
        return Normal(mean[-1], covariance[-1])

    def shared_covariance(self) -> Matrix:
        """Return the posterior covariance of the portfolio's mean. An error in it is common to all products."""
        return np.asarray(self.outsider().covariance) - np.sum(self.covariances[:-1], axis=0)

    def learn(self, steps: int = 15, sample: Int[np.ndarray, " row"] | None = None) -> "Pool":
        """Move the covariances toward those that make the evidence most probable: all of it, or that of `sample`."""
        pool = self if sample is None else self._of(sample)
        guesses = Pool.guess(self.blocks, 0, self.families).covariances
        for _ in range(steps):
            levels = zip(pool.pass_messages(), pool.covariances, guesses, strict=True)
            covariances = tuple(self._step(*members, now, guess) for members, now, guess in levels)
            pool = pool._replace(covariances=covariances)
        return self._replace(covariances=pool.covariances)

    def _of(self, rows: Int[np.ndarray, " row"]) -> "Pool":
        families = None if self.families is None else np.unique(self.families[rows], return_inverse=True)[1]
        return self._replace(evidence=Evidence(*(part[rows] for part in self.evidence)), families=families)

    def pass_messages(self) -> list[tuple[Evidence, Normal]]:
        """Return the evidence and the prior of the members of each level, the products first."""
        if self.families is None:
            tree = [np.zeros(len(self.evidence.score), dtype=int)]
        else:
            tree = [self.families, np.zeros(self.families.max() + 1, dtype=int)]

        # Upward, each parent sums its members' messages.
        evidence = [self.evidence]
        messages = []
        for parents, covariance in zip(tree, self.covariances, strict=False):
            messages.append(message(evidence[-1], covariance))
            evidence.append(Evidence(*(_sum_by(parents, part) for part in messages[-1])))

        # Downward, each member hears from its siblings: the parent's sum, less its own message.
        priors = [Normal(self.default.mean[None], self.covariances[-1][None])]
        for level in reversed(range(len(tree))):
            parents = tree[level]
            mean, covariance = (np.asarray(part)[parents] for part in priors[0])
            score = evidence[level + 1].score[parents] - messages[level].score
            information = evidence[level + 1].information[parents] - messages[level].information
            covariance = np.linalg.solve(np.eye(mean.shape[1]) + covariance @ information, covariance)
            mean = mean + _times(covariance, score - _times(information, mean))
            priors.insert(0, Normal(mean, (covariance + covariance.mT) / 2 + self.covariances[level]))
        return list(zip(evidence, priors, strict=True))

    def _step(self, evidence: Evidence, prior: Normal, now: Matrix, guess: Matrix) -> Matrix:
        """Return one level's next S. At the optimum, the members' marginal scores vary as their information says."""
        mean, covariance = map(np.asarray, prior)
        centred = Evidence(evidence.score - _times(evidence.information, mean), evidence.information)
        scores, informations = message(centred, covariance)
        scatter = now @ scores.T @ scores @ now  # of the members' posterior means about their parents'
        information = informations.sum(axis=0)

        learned = np.zeros_like(now)
        first = 0
        for block in self.blocks:
            part = (slice(first, first + len(block.mean)),) * 2
            update = _tied_step if block.tied else _full_step
            learned[part] = update(scatter[part], information[part], now[part], guess[part])
            first += len(block.mean)
        kept = np.minimum(LARGEST_SPREAD * np.sqrt(np.diag(guess) / np.diag(learned)), 1)
        return learned * np.outer(kept, kept)


def family_numbers(families: Sequence[str] | None) -> Parents | None:
    """Number the families. A product without one is a family of its own."""
    if families is None or not any(families):
        return None
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(name or place, len(numbers)) for place, name in enumerate(families)])


def mixture_weights(
    scores: Float[np.ndarray, "product member"], guess: Float[np.ndarray, " member"], families: Parents | None = None
) -> Float[np.ndarray, "product member"]:
    """Return how common each of a model's variants is, in the portfolio or in each product's family.

    `scores` are log-likelihoods. These are EM steps for the weights of a mixture, with a Dirichlet prior about `guess`.
    """
    parents = np.zeros(len(scores), dtype=int) if families is None else families
    likelihoods = np.exp(np.nan_to_num(scores - scores.max(axis=1, keepdims=True)))
    weights = np.tile(guess, (parents.max() + 1, 1))
    for _ in range(100 if families is None else 10):
        joint = likelihoods * weights[parents]
        weights = _sum_by(parents, joint / joint.sum(axis=1, keepdims=True)) + GUESS_PRODUCTS * guess
        weights /= weights.sum(axis=1, keepdims=True)
    return weights[parents]


def pooled_variance(evidence: Float[np.ndarray, "product 2"], guess: float, guess_precision: float) -> float:
    """Average the products' estimates of a variance with a guess. No product counts for more than the guess.

    Each row of `evidence` is an estimate times its precision, and that precision.
    """
    weighted_estimates, precisions = evidence.T
    weights = 1 / (1 + precisions / guess_precision)
    total = weights @ weighted_estimates + guess_precision * guess
    return max(float(total / (weights @ precisions + guess_precision)), 0.0)


def _full_step(scatter: Matrix, information: Matrix, now: Matrix, guess: Matrix) -> Matrix:
    """Return the S for which S @ information @ S = scatter, with the guess added to both."""
    root = _power(information + GUESS_PRODUCTS * np.linalg.inv(now), 0.5)
    middle = _power(root @ (scatter + GUESS_PRODUCTS * guess) @ root, 0.5)
    return np.linalg.solve(root, np.linalg.solve(root, middle).T)


def _tied_step(scatter: Matrix, information: Matrix, now: Matrix, guess: Matrix) -> Matrix:
    """Take MacKay's step under a lognormal prior, which lets an effect that the data rules out fade away."""
    log_now = np.log(now[0, 0])
    determined = now[0, 0] * np.trace(information)  # the effective number of parameters
    tried = log_now + np.linspace(-1.5, 1.5, 121)
    from_prior = (tried - np.log(guess[0, 0])) / (2 * TIED_LOG_DEVIATION**2)
    slope = np.trace(scatter) * np.exp(-tried) - determined - from_prior
    # Going only part of the way keeps a barely determined variance from swinging.
    log_next = log_now + 0.8 * (np.interp(0, -slope, tried) - log_now)
    return max(np.exp(log_next), guess[0, 0] / 400) * np.eye(len(now))


def message(evidence: Evidence, covariance: np.ndarray) -> Evidence:
    """Return what evidence about x says of a point from which x differs by normal noise with this covariance."""
    both = np.concatenate([evidence.score[..., None], evidence.information], axis=-1)
    both = np.linalg.solve(np.eye(covariance.shape[-1]) + evidence.information @ covariance, both)
    return Evidence(both[..., 0], both[..., 1:])


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[..., None])[..., 0]


def _sum_by(parents: Parents, values: np.ndarray) -> np.ndarray:
    if not parents.any():
        return values.sum(axis=0, keepdims=True)
    sums = np.zeros((parents.max() + 1, *values.shape[1:]))
    np.add.at(sums, parents, values)
    return sums


def _power(matrix: Matrix, exponent: float) -> Matrix:
    eigenvalues, axes = np.linalg.eigh(matrix)
    return (axes * np.maximum(eigenvalues, 1e-24) ** exponent) @ axes.T
