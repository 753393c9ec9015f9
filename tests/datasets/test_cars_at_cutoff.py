import numpy as np
import polars as pl

import wfjax
from wfjax.analysis.exposure.delays import gamma_lag
from wfjax.data.grids import build_grids
from wfjax.datasets.published import luxury_car_ages, luxury_cars_at_cutoff


def test_known_late_and_later_claims_add_up_to_the_final_ones():
    ages, late = luxury_cars_at_cutoff(0)
    matured, later = luxury_car_ages(7)
    final = wfjax.datasets.load("luxury_car")["claims_final"].sum()
    assert (ages["claims"].sum(), sum(late.values())) == (9251, 1003)
    assert 9251 + 1003 + sum(later.values()) == final
    assert ages.drop("claims").equals(matured.drop("claims"))


def test_the_lag_thins_the_cars_as_a_reporting_lag_does():
    ages, _ = luxury_cars_at_cutoff(0.5)
    claims = ages.drop_nulls().select("product", "claims", sale_month=pl.date(2001, 1, 1), age="age")
    claims = claims.with_columns(claim_month=pl.date(2001, pl.col("age") + 1, 1)).drop("age")
    sales = claims.select("product", "sale_month", units=9168).unique()
    shares = np.diff(gamma_lag(0.5), prepend=0)
    dated = wfjax.read(claims, sales, timing="start", reporting_lag=shares)
    ours, theirs = (build_grids(each, np.arange(3), 8, 1) for each in (wfjax.read(ages, timing="start"), dated))
    np.testing.assert_allclose(ours.exposure, theirs.exposure, rtol=1e-3)
    assert ours.future.sum() == 3 * 9158
