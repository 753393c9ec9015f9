"""Effective samples a second of batched NUTS, beside NumPyro's own MCMC on the same models and simulated products."""

import tempfile
import time
from pathlib import Path

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS
from numpyro.infer.hmc import hmc

import wfjax
from benchmarks.measure import print_table, timed, timed_process
from wfjax.analysis.groups import load_histories
from wfjax.analysis.posterior.chains import EFFORTS
from wfjax.analysis.posterior.modes import find_modes
from wfjax.batch import take_rows
from wfjax.bayes.diagnostics import diagnose
from wfjax.bayes.nuts import CHAINS
from wfjax.bayes.product import Target, Whitening, coordinates_at, potential, product_model

PERIODS, LENGTH = 36, 250
# NumPyro starts anywhere and learns the posterior's shape, so it needs a longer warm-up than a whitened run.
PEER_WARMUP = 250


def batched(portfolio):
    """Time the whole public call: modes, sampling, diagnostics and reruns."""
    found = timed(lambda: wfjax.fit(portfolio, "nhpp", curve="weibull", bayes=True), repeats=1)
    return found, found.result.to_frame()["ess"].sum()


def targets(fit, count):
    """Return the first products' models as the fit had them, priors included."""
    process, rows = fit._process, np.arange(count)
    histories = load_histories(fit.portfolio, rows, PERIODS)[0]
    priors = Whitening.of(take_rows(fit.priors, rows))
    data = jax.jit(jax.vmap(process.summarise, (0, None)))(histories, 1.0)
    return [Target(process, {}, take_rows(priors, row), take_rows(data, row)) for row in rows]


def run_numpyro(key, target):
    sampler = MCMC(
        NUTS(product_model, dense_mass=True),
        num_warmup=PEER_WARMUP,
        num_samples=CHAINS * LENGTH,
        progress_bar=False,
    )
    sampler.run(key, *target)
    return sampler.get_samples()["coordinates"]


def loop(run, products):
    """Return the seconds and the effective samples. One long chain warms up once, which favours the loop."""
    started = time.perf_counter()
    draws = np.stack([run(jax.random.key(seed), target) for seed, target in enumerate(products)])
    return time.perf_counter() - started, diagnose(draws).ess.sum()


def numpyro_kernel(setting, inputs):
    """Run NumPyro's NUTS kernel just as wfjax runs its own: batched, whitened, and with the same warm-up."""
    (history, theta, prior, guess, name), effort = inputs, EFFORTS[0]
    target = Target(setting.process, {}, prior, setting.process.summarise(history, theta))

    def chain(key):
        start, advance = hmc(lambda z: potential(guess.at(z), target))
        first = jax.random.normal(jax.random.fold_in(key, 0), guess.centre.shape)
        state = start(first, effort.warmup, adapt_mass_matrix=False, rng_key=key)
        white = jax.lax.scan(lambda state, _: (advance(state), state.z), state, length=effort.warmup + LENGTH)[1]
        return jax.vmap(lambda z: coordinates_at(guess.at(z), target))(white[effort.warmup :])

    return jax.vmap(chain)(jax.random.split(setting.key(name, 0), CHAINS)).reshape(CHAINS * LENGTH, -1)


def batched_kernel(fit, count):
    problem, rows = fit.problem, np.arange(count)
    modes = find_modes(problem, pooled=False)
    extras = take_rows((Whitening.of(modes.priors), Whitening.of(modes.sites), problem.names), rows)
    found = timed(lambda: problem.map(numpyro_kernel, problem.setting, rows, *extras, label="NumPyro"), repeats=1)
    return found, diagnose(found.result).ess.sum()


def race(products, looped):
    portfolio = wfjax.datasets.simulate(products, PERIODS).portfolio()
    ours, samples = batched(portfolio)
    kernel, kernel_samples = batched_kernel(ours.result, products // 2)
    with jax.enable_x64():
        few, compiled = targets(ours.result, 4 * looped), jax.jit(run_numpyro)
        warming = loop(compiled, few[:1])[0]
        runs = {
            "wfjax.fit": (products, ours.seconds, samples, ours.compile_seconds),
            "NumPyro's kernel, batched and whitened": (
                products // 2,
                kernel.seconds,
                kernel_samples,
                kernel.compile_seconds,
            ),
            "loop of MCMC.run, compiled once": (len(few), *loop(compiled, few), warming),
            "loop of MCMC.run": (looped, *loop(run_numpyro, few[:looped]), None),
        }
    rates = {name: effective / seconds for name, (_, seconds, effective, _) in runs.items()}
    rows = [[name, *run[:2], rates[name], rates["wfjax.fit"] / rates[name], run[3]] for name, run in runs.items()]
    header = ["method", "products", "seconds", "effective samples a second", "wfjax's speed-up", "compile seconds"]
    print_table(f"nhpp, Weibull curve, {PERIODS} cohorts, {CHAINS * LENGTH:,} draws a product", header, rows)
    return rates


def whole_command(products):
    simulated = wfjax.datasets.simulate(products, PERIODS, drift=0.05)
    with tempfile.TemporaryDirectory() as name:
        claims, sales, out = (Path(name) / part for part in ("claims.csv", "sales.csv", "out"))
        simulated.claims.write_csv(claims)
        simulated.sales.write_csv(sales)
        arguments = ["-m", "wfjax", "forecast", claims, "--sales", sales, "--bayes", "--out", out]
        seconds, gigabytes = timed_process(arguments, {"WFJAX_CACHE_DIR": ""})
    print(f"\nwfjax forecast --bayes, {products:,} products, compilation included: {seconds:.0f} s, {gigabytes:.2f} GB")
    return {"products": products, "seconds": seconds, "gigabytes": gigabytes}


def run(quick: bool) -> dict:
    rates = race(64, 1) if quick else race(512, 3)
    results = {"speedup": rates["wfjax.fit"] / rates["loop of MCMC.run"], "rates": rates}
    return results if quick else results | {"command": whole_command(1000)}
