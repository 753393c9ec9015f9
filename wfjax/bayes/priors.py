"""What a user states beforehand: a belief in words, or NumPyro distributions of single parameters.

"2% in 12 months within a factor of 3" becomes a normal prior of the curve's level at that age, whose median gives
H = 0.02 and whose central 90% runs from about 0.02 / 3 to 0.02 * 3. Whatever is not stated takes a weak normal prior.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro import distributions
from scipy import special

from wfjax.bayes.process import Process
from wfjax.bayes.unconstrained import coordinate_dependence
from wfjax.errors import InputError
from wfjax.models.curves import Curve
from wfjax.models.drifting.clock import Clock
from wfjax.models.prior import Block, Normal

Stated = dict[str, distributions.Distribution]

BELIEF_KEY = "claims"
# A belief's factor holds with this probability. It and the default factor are conventions; see docs/bayes.md.
SURENESS = 0.9
DEFAULT_FACTOR = 3.0
EXAMPLE = "'2% in 12 periods within a factor of 3'"
MONTHS_IN = {"day": 12 / 365.25, "week": 12 / 52, "month": 1.0, "quarter": 3.0, "year": 12.0}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)"
_BELIEF = re.compile(
    rf"(?:about )?(?P<percent>{_NUMBER}) ?(?:%|percent)(?: of units)?(?: claims?| fails?)? (?:in|within|by) "
    rf"(?:the first |a |one )?(?:(?P<count>{_NUMBER}) ?)?(?P<unit>period|{'|'.join(MONTHS_IN)})s?"
    rf"(?:,? within a factor of (?P<factor>{_NUMBER}))?\.?"
)


class Belief(NamedTuple):
    share: float  # of units that claim, or claims per unit if they are repaired
    age: float  # in periods
    factor: float


class Statement(NamedTuple):
    """A process with its prior. The parameters in `stated` have their own, and the other coordinates a normal one."""

    process: Process
    stated: Stated
    belief: Belief | None
    blocks: tuple[Block, ...]  # of those other coordinates

    def believed(self, prior: Normal, repairable: bool) -> Normal:
        """Put the belief, if there is one, in place of what `prior` says of the level."""
        if self.belief is None:
            return prior
        share, _, factor = self.belief
        if not repairable and share >= 1:
            raise InputError("prior: non-repairable units claim once at most, so give a share below 100%")
        cumulative = share if repairable else -np.log1p(-share)
        low, middle, high = self.process.curve.level_at(cumulative * factor ** np.arange(-1.0, 2))
        mean = np.array(prior.mean)
        covariance = np.array(prior.covariance)
        mean[..., 0] = middle
        covariance[..., 0, :] = 0
        covariance[..., :, 0] = 0
        covariance[..., 0, 0] = ((high - low) / 2 / special.ndtri(0.5 + SURENESS / 2)) ** 2
        return Normal(mean, covariance)

    def weak(self, *, members: float = 1.0) -> Normal:
        """Return the prior of a product on its own, or with `members=0` that of a family's centre."""
        mean, portfolios, products = np.concatenate([np.zeros((3, 0)), *(block[:3] for block in self.blocks)], axis=1)
        curve = self.process.curve
        # Only the drifting process pools its priors.
        if not self.process.drifting and curve.widened_alone and curve.widened_alone not in self.stated:
            portfolios[free_places(self.process, self.stated).index(curve.parameters.index(curve.widened_alone))] *= 2
        return Normal(mean, np.diag(portfolios**2 + members * products**2))


def free_places(process: Process, stated: Stated) -> list[int]:
    taken = [process.parameters.index(name) for name in stated]
    return [place for place in range(process.size) if place not in taken]


def read_prior(prior: Any, kind: type[Process], curve: Curve, clock: Clock) -> Statement:
    """`prior` is None, a belief, or a mapping of parameters to distributions, which may hold a belief as `claims`."""
    if not (prior is None or isinstance(prior, str | Mapping)):
        raise InputError(f"prior: give a belief such as {EXAMPLE}, or NumPyro distributions by parameter name")
    given = {BELIEF_KEY: prior} if isinstance(prior, str) else dict(prior or {})
    belief = read_belief(given.pop(BELIEF_KEY), float(clock.months)) if BELIEF_KEY in given else None
    process = kind(curve, clock, np.asarray(belief.age if belief else 12 / clock.months, float))
    if twice := [name for name in curve.parameters if process.parameters.count(name) > 1]:
        raise InputError(f"curve: this model has a {twice[0]} of its own, so give the curve's parameter another name")
    ranges = curve.parameter_ranges | dict.fromkeys(process.positive_parameters, (0, np.inf))
    for name in given:
        if name not in ranges:
            known = ", ".join([BELIEF_KEY, *ranges])
            raise InputError(f"prior: {name!r} is not one of {known}, which this model has with the {curve.name} curve")
    if belief and not curve.takes_belief:
        raise InputError(f"prior: the {curve.name} curve takes no belief, so give distributions")
    if belief and curve.parameters[0] in given:
        raise InputError(f"prior: the belief and {curve.parameters[0]} both set the curve's height, so give one")
    _check_separable(curve, given)
    stated = {name: _within(name, given[name], *ranges[name]) for name in sorted(given)}
    return Statement(process, stated, belief, _blocks_of(process.blocks(), free_places(process, stated)))


def check_for_families(statement: Statement) -> None:
    if statement.stated:
        names = ", ".join(statement.stated)
        raise InputError(f"prior: a hierarchical model learns the distribution of {names}, so give only a belief")


def read_belief(text: Any, months: float) -> Belief:
    found = _BELIEF.fullmatch(" ".join(text.lower().split())) if isinstance(text, str) else None
    if found is None:
        raise InputError(f"prior: {text!r} is not a belief such as {EXAMPLE}")
    age = float(found["count"] or 1) * MONTHS_IN.get(found["unit"], months) / months
    belief = Belief(float(found["percent"]) / 100, age, float(found["factor"] or DEFAULT_FACTOR))
    if not (1e-9 <= belief.share <= 1e3 and 0 < age <= 1e5 and 1 < belief.factor <= 1e6):
        raise InputError(f"prior: {text!r} needs a share and an age above 0, and a factor above 1")
    return belief


def _check_separable(curve: Curve, given: Mapping[str, Any]) -> None:
    """Refuse a distribution for a parameter whose coordinate cannot be set while the others keep their own priors."""
    stated = np.array([name in given for name in curve.parameters])
    if stated.all() or not stated.any():
        return
    depends = coordinate_dependence(curve)
    for place in np.flatnonzero(stated):
        # The level is set last, from all the other parameters, so there it only matters what else would move.
        tied = depends[:, place] if place == curve.level_place else depends[place]
        if (tied & ~stated).any():
            name = curve.parameters[place]
            other = curve.parameters[(tied & ~stated).argmax()]
            raise InputError(f"prior: for the {curve.name} curve, give both {name} and {other}, or leave out {name}")


def _within(name: str, law: Any, low: float, high: float) -> distributions.Distribution:
    """Cut a distribution on the whole line to the parameter's range, and refuse any other that leaves it."""
    if not isinstance(law, distributions.Distribution) or law.is_discrete or law.shape():
        raise InputError(f"prior: {name} needs a continuous NumPyro distribution of one number")
    with jax.enable_x64():
        law = jax.tree.map(lambda leaf: np.asarray(leaf, float), law)
        if isinstance(law, distributions.LeftTruncatedDistribution.supported_types):
            ends = {name: float(end) for name, end in (("low", low), ("high", high)) if np.isfinite(end)}
            return jax.tree.map(np.asarray, distributions.TruncatedDistribution(law, **ends))
    lower, upper = (getattr(law.support, f"{end}_bound", x) for end, x in (("lower", -np.inf), ("upper", np.inf)))
    # A custom curve's default bounds only stand for "positive".
    if lower < min(low, 0) or (upper > high and low <= 0):
        raise InputError(f"prior: {name} lies from {low:g} to {high:g}, and its {type(law).__name__} reaches outside")
    return law


def _blocks_of(blocks: tuple[Block, ...], places: list[int]) -> tuple[Block, ...]:
    kept = []
    first = 0
    for block in blocks:
        own = [place - first for place in places if 0 <= place - first < len(block.mean)]
        first += len(block.mean)
        if own:
            mean, portfolios, products = (tuple(values[place] for place in own) for values in block[:3])
            kept.append(Block(mean, portfolios, products, block.tied))
    return tuple(kept)
