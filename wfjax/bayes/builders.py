"""NumPyro models by name, as functions of the data alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Array, Float

from wfjax.arguments import one_of
from wfjax.bayes.claims import observe_claims
from wfjax.bayes.family import Family, Hyperprior, sample_members
from wfjax.bayes.priors import Statement, check_for_families, read_prior
from wfjax.bayes.process import Process, process_type
from wfjax.bayes.product import Whitening, sample_parameters
from wfjax.errors import InputError
from wfjax.models.curves import Curve, find_curve
from wfjax.models.drifting.clock import Clock
from wfjax.models.history import History
from wfjax.registry import MODELS

# The default of `periods_per_year`, in a model and in a history. It gives way to any other value.
MONTHLY = 12


@dataclass(frozen=True, eq=False)
class ClaimsModel:
    """A NumPyro model of a `History`. It is a class so that `forecast` can ask it for its process."""

    kind: type[Process]
    curve: Curve
    prior: Any
    theta: float
    periods_per_year: float
    family: bool
    statements: dict[tuple[float, bool], Statement] = field(default_factory=dict, repr=False)  # by calendar

    def __call__(self, history: History) -> None:
        observe_claims(self.statement(history).process, self.parameters(history), history, self.theta)

    def parameters(self, history: History) -> Float[Array, "*product coordinate"]:
        """Make every site but `claims`."""
        statement = self.statement(history)
        process = statement.process
        if not self.family:
            prior = Whitening.of(statement.believed(statement.weak(), history.repairable))
            return sample_parameters(process, statement.stated, prior)
        # With no guess at the likelihoods, the members are plainly non-centred, and there is no correction to add.
        score = jnp.zeros((len(history.exposure), process.size))
        information = jnp.zeros((*score.shape, process.size))
        hyperprior = Hyperprior.of(statement, history.repairable)
        return sample_members(Family(process, hyperprior, None, score, information))[0]

    def statement(self, history: History) -> Statement:
        """Check the history, and return the process and the prior in its calendar."""
        if not isinstance(history, History):
            raise InputError(f"history: give a wfjax.pure.History, not a {type(history).__name__}")
        if history.rates_only:
            raise InputError("history: a NumPyro model needs counts, and this one holds claim rates")
        if not self.family:
            history.checked(claims_needed=False)
        elif np.ndim(history.exposure) != 3:
            raise InputError(f"history: shape {np.shape(history.exposure)} is not a family's (products, periods, ages)")
        elif history.claims is not None and np.shape(history.claims) != np.shape(history.exposure):
            shapes = np.shape(history.exposure), np.shape(history.claims)
            raise InputError("history: exposure has shape {}, but claims {}".format(*shapes))
        stated = {self.periods_per_year, history.periods_per_year} - {MONTHLY}
        if len(stated) > 1:
            raise InputError(
                f"periods_per_year: the model has {self.periods_per_year:g}, "
                f"but the history {history.periods_per_year:g}"
            )
        return self.in_calendar(max(stated, default=MONTHLY), history.seasonal)

    def in_calendar(self, periods_per_year: float, seasonal: bool) -> Statement:
        if not (isinstance(periods_per_year, Real) and 0 < periods_per_year < np.inf):
            raise InputError(f"periods_per_year: {periods_per_year!r} is not a number above 0")
        calendar = (periods_per_year, seasonal)
        if calendar not in self.statements:
            clock = Clock(*np.array([12 / periods_per_year, 0, seasonal]))
            # A sampler may be tracing the model, and a prior is made of plain numbers.
            with jax.ensure_compile_time_eval():
                self.statements[calendar] = read_prior(self.prior, self.kind, self.curve, clock)
        return self.statements[calendar]


@dataclass(frozen=True, eq=False)
class FittedModel:
    """The model that `wfjax.fit` sampled for one product, with its data and its pooled prior built in."""

    own: Statement
    prior: Whitening
    history: History
    theta: float

    family: ClassVar[bool] = False

    def __call__(self) -> None:
        # `Predictive` masks the model. It would hand built-in claims back as if it had simulated them.
        simulating = numpyro.get_mask() is False
        data = replace(self.history, claims=None) if simulating else self.history  # type: ignore[arg-type]
        observe_claims(self.own.process, self.parameters(data), data, self.theta)

    def parameters(self, history: History) -> Float[Array, " coordinate"]:
        return sample_parameters(self.own.process, self.own.stated, self.prior)

    def statement(self, history: History) -> Statement:
        return self.own


def model(
    name: str, *, curve: str | Curve = "weibull", prior: Any = None, theta: float = 1.0, periods_per_year: float = 12
) -> Callable[[History], None]:
    """Make a NumPyro model of one product's claims, for a sampler of your own.

    Args:
        name: `nhpp`, `wnhpp`, `mnhpp`, `wmnhpp` or `dynamic`.
        curve: A name in `wfjax.pure.CURVES`, or a `wfjax.custom_curve`.
        prior: A belief such as `"2% in 12 months within a factor of 3"`, or NumPyro distributions by parameter name,
            with any belief under `claims`. What it leaves out takes a weak default.
        theta: Recency weights of `wnhpp` and `wmnhpp`, above 0 and at most 1.
        periods_per_year: Scales the prior, and sets the length of the season. Left at 12, it is the history's own.

    Returns:
        A model whose one argument is a `wfjax.pure.History`, with arrays of shape `(period, age)`. It has a site for
        each parameter in fits.csv, and the site `claims`, which it simulates if the history's claims are None. That
        has a log probability for each period, given the periods before it. It runs in the precision that you have set.

    Examples:
        >>> import jax
        >>> import wfjax
        >>> from numpyro.infer import MCMC, NUTS
        >>> history = wfjax.pure.History(exposure=jax.numpy.array([[10_000]]), claims=jax.numpy.array([[200]]))
        >>> sampler = MCMC(NUTS(wfjax.bayes.model("nhpp", curve="constant")), num_warmup=200, num_samples=200,
        ...                progress_bar=False)
        >>> sampler.run(jax.random.key(0), history)
        >>> round(float(sampler.get_samples()["rate"].mean()), 2)
        0.02
    """
    return _build(name, curve, prior, theta, periods_per_year, family=False)


def family_model(
    name: str, *, curve: str | Curve = "weibull", prior: Any = None, theta: float = 1.0, periods_per_year: float = 12
) -> Callable[[History], None]:
    """Make a non-centred hierarchical NumPyro model, whose products vary around one centre.

    Args:
        name: `nhpp`, `wnhpp`, `mnhpp`, `wmnhpp` or `dynamic`.
        curve: A name in `wfjax.pure.CURVES`, or a `wfjax.custom_curve`.
        prior: A belief about the centre, such as `"2% in 12 months within a factor of 3"`. No distributions.
        theta: Recency weights of `wnhpp` and `wmnhpp`, above 0 and at most 1.
        periods_per_year: Scales the prior, and sets the length of the season. Left at 12, it is the history's own.

    Returns:
        A model whose one argument is a `wfjax.pure.History`, with arrays of shape `(product, period, age)`. Each
        parameter has a site by product, and one named such as `family_shape` for the centre. The site `claims` is as
        in `model`, with a first axis of products.

    Examples:
        Ten draws from the prior of three products:

        >>> import jax
        >>> import numpy as np
        >>> import wfjax
        >>> from numpyro.infer import Predictive
        >>> histories = wfjax.pure.History(exposure=np.full((3, 1, 1), 500), claims=None)
        >>> draw = jax.jit(Predictive(wfjax.bayes.family_model("nhpp", curve="constant"), num_samples=10))
        >>> draws = draw(jax.random.key(0), histories)
        >>> draws["rate"].shape, draws["family_rate"].shape, draws["claims"].shape
        ((10, 3), (10,), (10, 3, 1, 1))
    """
    return _build(name, curve, prior, theta, periods_per_year, family=True)


def _build(
    name: str, curve: str | Curve, prior: Any, theta: float, periods_per_year: float, *, family: bool
) -> ClaimsModel:
    sampled = {model: entry for model, entry in MODELS.items() if "bayes" in entry.options and not entry.sampled_as}
    entry = sampled[one_of(name, "model", sampled)]
    if not (isinstance(theta, Real) and 0 < theta <= 1):
        raise InputError(f"theta: {theta!r} is not a number above 0 and at most 1")
    if theta != 1 and not entry.weighted:
        takers = ", ".join(model for model, other in sampled.items() if other.weighted)
        raise InputError(f"theta: the {name} model does not take it (these do: {takers})")
    prior = dict(prior) if isinstance(prior, Mapping) else prior
    built = ClaimsModel(process_type(entry), find_curve(curve), prior, theta, periods_per_year, family)
    # A bad prior is refused now, and not from deep inside a sampler.
    statement = built.in_calendar(periods_per_year, seasonal=True)
    if family:
        check_for_families(statement)
    return built
