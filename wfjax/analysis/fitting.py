"""The public call that fits a portfolio."""

from collections.abc import Mapping, Sequence
from typing import Any

from wfjax.analysis.fitted import Fit
from wfjax.analysis.fitters import run_fitter
from wfjax.analysis.options import FitOptions, check_options
from wfjax.arguments import whole_number
from wfjax.data.portfolio import Portfolio, check_portfolio
from wfjax.models.curves import Curve


def fit(
    portfolio: Portfolio,
    model: str = "auto",
    *,
    curve: str | Curve = "auto",
    theta: float | str | None = None,
    solver: str | None = None,
    tuning: str | None = None,
    inputs: Any = None,
    form: str | None = None,
    references: str | Sequence[str] | Mapping[str, Sequence[str]] | None = None,
    cutoff: float | None = None,
    bayes: bool = False,
    prior: Any = None,
    hierarchical: str | None = None,
    draws: int | None = None,
    seed: int = 0,
    grid: Mapping[str, Any] | None = None,
    look_ahead: int | None = None,
) -> Fit:
    """Fit one model to every product. A product that it cannot fit falls back, and its status says why.

    Args:
        portfolio: From `wfjax.read`.
        model: One of these.

            - `auto`, the default. It nearly always fits `blend`: a flexible curve by age times a drifting level,
              combined with run rates and calibrated on the whole portfolio. It leaves passing spikes out, and follows
              lasting steps and changes of design. Given a curve it fits `dynamic`, and given rates `tsvr`.
            - `dynamic`: a named curve times a drifting gamma factor, pooled in the same way.
            - `nhpp`, `mnhpp`: a non-homogeneous Poisson process, plain or mixed by a gamma factor, product by product.
            - `wnhpp`, `wmnhpp`: the same, with more weight on recent periods.
            - `launch`, `launch-cmle`: young products, under a prior or within bounds from older ones.
            - `svr`, `tsvr`, `wsvr`: support vector regression: plain, weighted on rates, and weighted on counts.
            - `mlp`, `rbfn`, `arima`, `loglog`, `run-rate`, `chain-ladder`: the usual methods, to compare with.
            - `wsvr-published`, `mlp-published`: those two as their papers have them.
        curve: For the Poisson processes, `auto`, `dynamic` and the launch models: `constant`, `linear`, `weibull`,
            `inverse-weibull`, `lognormal`, `loglogistic`, `weibull-uniform`, a `wfjax.custom_curve`, or `auto` to
            choose.
        theta: Recency weights of `wnhpp` and `wmnhpp`: chosen by `forecast` error (the default) or by `likelihood`, or
            a number above 0 and at most 1, where 1 weights all periods alike.
        solver: For the Poisson processes: `newton` (the default) or `lbfgsb`.
        tuning: For the SVR models, `mlp` and `rbfn`: `grid` (the default) or `genetic`.
        inputs: For the SVR models, `mlp` and `rbfn`: a path or frame with `product`, `age` and a column for each input.
        form: What `svr`, `mlp` and `rbfn` regress: `rates` or `counts`; by default counts, where the data has them.
        references: For the launch models: `correlation`, `nearest`, a list of products, or such lists by target.
        cutoff: For `launch-cmle`: the least correlation of a reference, above 0 and at most 1; by default the strictest
            of 0.8, 0.7 and 0.6 that gives a fit.
        bayes: For the Poisson processes, `dynamic` and `auto`: sample the posterior by MCMC. `auto` samples `dynamic`.
            Unless a curve, prior or hierarchy is given, its forecast is then mostly the default's, which is not
            sampled, and the posterior has at most a quarter of the weight.
        prior: With `bayes`: a belief such as `"2% in 12 months within a factor of 3"`, or NumPyro distributions by
            parameter name, with any belief under `claims`. `weibull-uniform` and custom curves take no belief.
        hierarchical: With `bayes`: learn each family's prior together with its members, by `nuts` or `svi`.
        draws: With `bayes`: posterior draws per product, from 100 to 20,000; by default 1,000.
        seed: For the models that draw random numbers.
        grid: Your own settings, each with one value or a list to choose from, as `{"C": [1, 10], "lags": 2}`. The
            table `validation` then has each combination's error. `wnhpp` and `wmnhpp` take `theta`. The SVR models take
            `C`, `epsilon`, `gamma` and `kernel`; `weight_slope` if they are weighted; and `lags` in the rates form.
            The published forms take `lags` too.
        look_ahead: For `launch-cmle`: the paper's K, the number of coming ages whose rates are held within bounds.
            For `mlp-published`: its paper's K, how many periods ahead it forecasts directly; 6 by default.

    Returns:
        A `wfjax.Fit`. With `bayes`, it also has `draws`, `predictive_check`, `to_arviz` and `numpyro_model`.

    Raises:
        InputError: if the model does not take an option that is given, or cannot use the data.

    Examples:
        >>> import wfjax
        >>> portfolio = wfjax.datasets.simulate(4, 30, warranty=24).portfolio()  # simulated
        >>> fit = wfjax.fit(portfolio)
        >>> fit.forecast(horizon=12).to_frame().shape  # 4 products by 12 months
        (48, 8)
        >>> wfjax.fit(portfolio, "nhpp", curve="weibull").to_frame()["status"].to_list()
        ['ok', 'ok', 'ok', 'ok']
    """
    return fit_with(
        portfolio,
        FitOptions(
            model=model,
            seed=seed,
            curve=curve,
            theta=theta,
            solver=solver,
            tuning=tuning,
            inputs=inputs,
            form=form,
            references=references,
            cutoff=cutoff,
            bayes=bayes,
            prior=prior,
            hierarchical=hierarchical,
            draws=draws,
            grid=grid,
            look_ahead=look_ahead,
        ),
    )


def fit_with(portfolio: Portfolio, options: FitOptions) -> Fit:
    """`fit`, with its arguments as one value. The commands, backtests and reserves come in here."""
    check_portfolio(portfolio)
    whole_number(options.seed, "seed", least=0, most=2**32 - 1)
    check_options(portfolio, options)
    if options.bayes:
        # Only a posterior needs NumPyro, which is slow to import.
        from wfjax.analysis.posterior.fitting import fit_posterior

        return fit_posterior(portfolio, options)
    return Fit(portfolio, options, run_fitter(portfolio, options))
