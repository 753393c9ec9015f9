"""Majeske (2003). Time is in days there, and a month is 30 days."""

import numpy as np
import polars as pl
import pytest

import wfjax
from wfjax.datasets import load, simulate_fleet

CARS, SHAPE, MILES_A_DAY = 9168, 3.548, 3.548 * 16.629
USAGE = {"mileage_limit": 50_000, "usage": 360 * MILES_A_DAY, "usage_cv": SHAPE**-0.5}
TABLE_2 = {
    1: (
        "weibull-uniform",
        {"defective": 0.047, "at_delivery": 0.232, "window": 119 / 30, "scale": 1 / 0.00027 / 30, "shape": 1.006},
    ),
    2: ("weibull", {"scale": 1 / 0.00324 / 30, "shape": 1.057}),
    3: ("linear", {"rate": 0.0001558 * 30, "slope": 0.0000174 / 7 * 30**2}),
}


def months_from_1(subsystem):
    return load("luxury_car").filter(subsystem=subsystem).tail(-1)


@pytest.mark.parametrize("subsystem", TABLE_2)
def test_table_2_and_table_1_give_table_3(subsystem):
    (curve, parameters), table = TABLE_2[subsystem], months_from_1(subsystem)
    expected = wfjax.units.expected_claims(curve, table["at_risk_time_and_mileage"], **parameters)
    assert np.abs(expected - table["paper_prediction"].to_numpy())[6:].max() < 1


def check_table_1(share_within):
    table = months_from_1(1)
    found = np.asarray(share_within) * table["at_risk_time_only"].to_numpy()
    assert np.abs(found - table["at_risk_time_and_mileage"].to_numpy()).max() < 0.02 * CARS


def test_the_usage_model_gives_table_1_in_expectation():
    ages = pl.DataFrame({"age": [1, 2], "at_risk": CARS, "claims": 100})
    check_table_1(wfjax.read(ages, timing="end", **USAGE).usage.within(46, "end")[0, 1:])


def test_the_usage_model_gives_table_1_car_by_car():
    cars = pl.DataFrame({"age": np.full(CARS, 7.0), "failed": False})
    check_table_1(wfjax.units.read(cars, unclaimed="paper", **USAGE).population(45)["within_both"] / CARS)


def test_conditional_draws_find_the_population_of_an_old_fleet():
    fleet = simulate_fleet(20_000, 48, curves={"all": (0.7, 1.0)})

    def error(unclaimed):
        records = wfjax.units.read(fleet.units, fleet.claims, warranty=48, mileage_limit=50_000, unclaimed=unclaimed)
        # With a constant intensity, claims are proportional to the population.
        months = records.population()["within_both"].sum()
        return months * 0.7 / 12 / (len(fleet.claims) + len(fleet.later_claims)) - 1

    assert abs(error("conditional")) < 0.02 < error("paper")
