"""How near the reserve comes to what simulated portfolios go on to cost, run to the end of their cover."""

import numpy as np
import polars as pl

import wfjax
from benchmarks.measure import print_table
from wfjax.datasets import simulate

PERIODS, COVER, LEVEL = 36, 24, 90
COST_SHAPE = 1.0  # of the gamma distribution of one claim's cost: its standard deviation equals its mean
REGIMES = {
    "plain": {},
    "non-repairable": {"repairable": False},
    "launched at random dates": {"staggered": True},
    "drift of 5% a month, bad batches": {"drift": 0.05, "bad_batches": 0.02},
    "seasons, early defects": {"seasonality": 0.3, "defective": 0.005},
    "wear-out in 3 products of 10": {"wear_out": 0.3},
    "all products drift together, 1% a month": {"drift": 0.05, "shared_drift": 0.01},
}


def costed_portfolio(products, seed, *, repairable=True, **regime):
    """Return a portfolio whose claims have costs, and each product's later cost to the end of cover."""
    world = simulate(products, PERIODS, horizon=COVER, warranty=COVER, repairable=repairable, seed=seed, **regime)
    random, names = np.random.default_rng(seed), world.truth["product"]
    prices = 100 * np.exp(0.5 * random.standard_normal(products))
    price = world.claims["product"].replace_strict(names, prices).to_numpy()
    costs = random.gamma(COST_SHAPE * world.claims["claims"].to_numpy(), price / COST_SHAPE)
    claims = world.claims.with_columns(cost=costs.round(2))
    portfolio = wfjax.read(
        claims, world.sales, as_of=world.as_of, warranty=COVER, repairable=repairable, timing="spread"
    )
    later = random.gamma(COST_SHAPE * world.outcome.sum(axis=1), prices / COST_SHAPE)
    return portfolio, pl.DataFrame({"product": names, "outcome": later})


def scored(reserve, outcome):
    """Return the total's relative error, whether its interval held, and the share of products whose interval did."""
    held = pl.col("outcome").is_between(f"lo_{LEVEL}", f"hi_{LEVEL}")
    total = reserve.to_frame("reserve_total").with_columns(outcome=outcome["outcome"].sum())
    products = reserve.to_frame().join(outcome, on="product")
    return *total.select(pl.col("mean") / pl.col("outcome") - 1, held).row(0), products.select(held.mean()).item()


def run(quick: bool) -> dict:
    products, portfolios = (40, 1) if quick else (200, 10)
    rows, found = [], {}
    for number, (name, regime) in enumerate(REGIMES.items()):
        worlds = (costed_portfolio(products, 100 * number + seed, **regime) for seed in range(portfolios))
        errors, totals, shares = np.array([scored(wfjax.reserve(p, level=LEVEL), later) for p, later in worlds]).T
        found[name] = {"bias": errors.mean(), "worst": np.abs(errors).max(), "products_held": shares.mean()}
        counts = [f"{count:.0f} of {portfolios}" for count in ((np.abs(errors) <= 0.03).sum(), totals.sum())]
        rows.append([name, f"{errors.mean():+.1%}", f"{found[name]['worst']:.1%}", *counts, f"{shares.mean():.1%}"])
    header = ["regime", "mean error", "worst", "within 3%", "total's interval held", "products' intervals held"]
    print_table(f"Reserves of simulated portfolios of {products} products, with {LEVEL}% intervals", header, rows)
    return {"regimes": found}
