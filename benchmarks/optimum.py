"""Do the fits reach the optimum? Varied simulated products, sparse ones too, beside SciPy from several starts."""

import numpy as np

import wfjax
from benchmarks import scipy_fits
from benchmarks.measure import print_table
from wfjax.analysis.groups import load_histories

TOLERANCE = 1e-4
THETA = 0.1
CASES = [("nhpp", "weibull"), ("nhpp", "lognormal"), ("wmnhpp", "inverse-weibull"), ("wmnhpp", "loglogistic")]


def varied_portfolio(products: int, seed: int) -> wfjax.Portfolio:
    regime = {"units": (5, 5000), "first_year": (0.003, 0.5), "shape": (0.3, 3), "drift": 0.05, "wear_out": 0.1}
    return wfjax.datasets.simulate(products, 36, staggered=True, seed=seed, mixing=3.0, **regime).portfolio()


def shortfalls(model: str, curve: str, products: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return by how much SciPy's log-likelihood beats ours, and our status. A fallback has no shortfall, but NaN."""
    portfolio = varied_portfolio(products, seed)
    fits = wfjax.fit(portfolio, model, curve=curve, theta=THETA if model == "wmnhpp" else None).to_frame()
    history, gaps = load_histories(portfolio, np.arange(products), 36)[0], np.full(products, np.nan)
    for row in np.flatnonzero(fits["model"] == model):
        data = history.exposure[row], history.claims[row]
        starts = [scipy_fits.start(curve, *data, shape) for shape in (0.4, 1, 3)]
        if model == "nhpp":
            loss = scipy_fits.nhpp_loss(curve, *data, history.edges[1:])
        else:
            loss = scipy_fits.mnhpp_loss(curve, *data, history.edges[1:], THETA)
            starts = [np.append(point, np.log(mixing)) for point in starts for mixing in (1, 3000)]
        gaps[row] = scipy_fits.best_log_likelihood(curve, loss, starts, ftol=1e-13) - fits["log_likelihood"][int(row)]
    return gaps, fits["status"].to_numpy()


def run(quick: bool) -> dict:
    rows = []
    for seed, (model, curve) in enumerate(CASES[:: 3 if quick else 1]):
        gaps, status = shortfalls(model, curve, 20 if quick else 700, seed + 10)
        short = gaps > TOLERANCE
        unflagged = short & np.isin(status, ["ok", "rescued"])
        rows.append([model, curve, len(gaps), np.isfinite(gaps).sum(), short.sum(), unflagged.sum(), np.nanmax(gaps)])
    header = ["model", "curve", "products", "with enough claims", "short of SciPy", "not flagged", "largest shortfall"]
    print_table(f"Log-likelihood within {TOLERANCE} of SciPy's best", header, rows)
    fitted, short, unflagged = (sum(int(row[column]) for row in rows) for column in (3, 4, 5))
    return {"fitted": fitted, "share_at_optimum": 1 - short / fitted, "unflagged": unflagged}
