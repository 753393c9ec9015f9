"""Estimates that change a portfolio's exposure: usage, lags, subsystems and strata.

They change how many units can claim at each age, so every model gets them. `wfjax.read` calls `adjustments.adjust`,
and `recipe` takes these steps in order. None of them needs JAX.

1. `splitting` makes a row for each stratum and subsystem.
2. `reporting_lag` finds the share of each period's claims that is known. `delays` estimates or reads a lag, and
   `lag_shape` finds the shape of one that is stated by its mean.
3. `sales_lag` finds the lag from shipment to service.
4. `fleet_usage` finds the usage rates under a mileage limit. `mileage` screens the readings, and `usage_fit` fits them.
5. `sales_lag` moves the cohorts into service, with `service_dates` for claims that give no date.
6. `splitting` takes a non-repairable unit that fails in one subsystem from the others.

For an earlier period, `thinning` first draws which of the claims without a report date were known by then.

Two modules serve forecasts: `terms` changes the limits for a what-if, and `attrition` forecasts removals.
"""
