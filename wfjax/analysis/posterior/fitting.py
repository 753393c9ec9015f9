"""Fit a portfolio by MCMC: choose the curve and the priors, find the modes, and sample from there."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from wfjax.analysis.exposure.attrition import forecast_attrition
from wfjax.analysis.fitters.curve_choice import common_curve
from wfjax.analysis.fitters.poisson import fit_poisson
from wfjax.analysis.groups import Group, data_status, fallback_groups, padded_sizes
from wfjax.analysis.options import FitOptions
from wfjax.analysis.pooling.learning import portfolio_clock
from wfjax.analysis.posterior.chains import Sampled, sample_products
from wfjax.analysis.posterior.families import METHODS, family_rows, member_priors, sample_families
from wfjax.analysis.posterior.modes import Modes, find_modes
from wfjax.analysis.posterior.problem import Problem
from wfjax.analysis.posterior.result import PosteriorFit, posterior_columns
from wfjax.analysis.posterior.shared_errors import shared_variances
from wfjax.analysis.posterior.stacking import stack_with_default
from wfjax.arguments import one_of, whole_number
from wfjax.batch import take_rows
from wfjax.bayes.nuts import CHAINS
from wfjax.bayes.prediction import Draws, Posterior
from wfjax.bayes.priors import check_for_families, read_prior
from wfjax.bayes.process import process_type
from wfjax.data.portfolio import Portfolio
from wfjax.errors import InputError
from wfjax.models.curves import Curve, find_curve, weibull
from wfjax.models.drifting.outlook import Attrition
from wfjax.registry import Entry, find_entry

DEFAULT_DRAWS = 1000
FEWEST_DRAWS = 100
MOST_DRAWS = 20_000


def fit_posterior(portfolio: Portfolio, options: FitOptions) -> PosteriorFit:
    name = options.entry.sampled_as or options.model
    entry = find_entry(name)
    problem = pose(portfolio, entry, options)
    modes = find_modes(problem, pooled=entry.drifting or options.hierarchical is not None)
    families = family_rows(portfolio, modes.sound) if options.hierarchical else []
    alone = np.setdiff1d(np.flatnonzero(modes.sound), np.concatenate([[], *families]))
    samples = sample_products(problem, modes, alone) + sample_families(problem, modes, families, options.hierarchical)
    failed = fallback_groups(portfolio, np.flatnonzero(~modes.sound), "failed")
    groups = _groups(name, problem, modes, samples)
    if options.is_stacked:
        groups = stack_with_default(portfolio, groups)
    priors = member_priors(problem, modes.priors, families)
    return PosteriorFit(portfolio, options, groups + failed, problem, priors, [sample.record for sample in samples])


def pose(portfolio: Portfolio, entry: Entry, options: FitOptions) -> Problem:
    """Check the options, and settle what is chosen before sampling: the curve, and each product's theta."""
    draws = DEFAULT_DRAWS if options.draws is None else options.draws
    draws = whole_number(draws, "draws", least=FEWEST_DRAWS, most=MOST_DRAWS)
    if options.hierarchical is not None:
        one_of(options.hierarchical, "hierarchical", METHODS)
    if options.solver is not None:
        raise InputError("solver: a posterior forecast has no choice of solver")
    if portfolio.rates_only:
        raise InputError("a posterior forecast needs counts: add an at_risk column to the claim rates")

    kind = process_type(entry)
    clock = portfolio_clock(portfolio)
    statement = read_prior(
        options.prior, kind, weibull if options.curve == "auto" else find_curve(options.curve, or_auto=True), clock
    )
    statement.believed(statement.weak(), portfolio.repairable)
    if options.hierarchical:
        check_for_families(statement)
    # A prior of the scale or the shape would mean something else under another curve.
    if options.curve == "auto" and not (isinstance(options.prior, Mapping) and {"scale", "shape"} & set(options.prior)):
        statement = read_prior(options.prior, kind, common_curve(portfolio, "auto"), clock)
    thetas = _thetas(portfolio, options, statement.process.curve)
    return Problem(portfolio, statement, thetas, -(-draws // CHAINS), int(options.seed))


def _thetas(portfolio: Portfolio, options: FitOptions, curve: Curve) -> np.ndarray:
    thetas = np.ones(len(portfolio.products))
    if isinstance(options.theta, float) and 0 < options.theta <= 1:
        return options.theta * thetas
    if options.entry.weighted:
        for group in fit_poisson(portfolio, replace(options, curve=curve)):
            thetas[group.rows] = group.columns.get("theta", 1.0)
    return thetas


def _groups(name: str, problem: Problem, modes: Modes, samples: list[Sampled]) -> list[Group]:
    portfolio = problem.portfolio
    process = problem.statement.process
    attrition = Attrition(*np.zeros((2, len(portfolio.products))))
    shared = (0.0, 0.0)
    if process.drifting:
        attrition = forecast_attrition(portfolio)
        errors, precisions = take_rows(modes.one_step, modes.sound)
        shared = shared_variances(errors, precisions, float(process.clock.months))
    model: Any = Posterior(process, np.uint32(problem.seed), *np.array(shared))
    status = data_status(portfolio)
    groups = []
    for sample in samples:
        rows = sample.rows
        joint = np.full(len(rows), sample.joint)
        fields: Any = (
            sample.coordinates,
            sample.prior_loadings,
            joint,
            take_rows(attrition, rows),
            problem.names[rows],
        )
        fitted = Draws(*fields)
        whole = Group(name, model, rows, 0, fitted, status[rows], {}).marked("not converged", ~sample.trusted)
        others = {"theta": problem.thetas[rows]} if find_entry(name).weighted else {}
        others |= {"attrition": attrition.rate[rows]} if process.drifting else {}
        columns = posterior_columns(problem, sample.coordinates, **others, **sample.columns)
        whole = whole.with_columns(curve=process.curve.name, **columns)
        for size, members in padded_sizes(portfolio, rows):
            groups.append(
                replace(whole if len(members) == len(rows) else whole.take(np.isin(rows, members)), size=size)
            )
    return groups
