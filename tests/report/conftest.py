import polars as pl
import pytest

import wfjax
from wfjax.datasets import simulate

AWKWARD_NAMES = [
    "<script>console.error('ran')</script>",
    "=1+1",
    '<img src=x onerror="console.error(1)">',
    "<!--<script>",
    "<r>a & b</r>",
    "$5 to $10 {{ kit }}",
    "__proto__",
    "冷蔵庫\u3000007",
]


@pytest.fixture(scope="session")
def awkward_names():
    return AWKWARD_NAMES


@pytest.fixture(scope="session")
def frames():
    """Claims and sales of 14 products with different launches. `P14` has no claims."""
    world = simulate(14, 24, staggered=True, warranty=18, units=(500, 2000), first_year=(0.03, 0.1), seed=2)
    names = pl.col("product").replace({f"P{at:02d}": name for at, name in enumerate(AWKWARD_NAMES, start=1)})
    return world.claims.filter(pl.col("product") != "P14").with_columns(names), world.sales.with_columns(names)


@pytest.fixture(scope="session")
def forecast(frames):
    return wfjax.fit(wfjax.read(*frames, warranty=18), "nhpp", curve="weibull").forecast()
