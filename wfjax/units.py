"""Records of single units: censored fits with covariates, life tables, and the population under two limits."""

from wfjax.analysis.units.fitting import UnitFit, expected_claims
from wfjax.analysis.units.reading import read
from wfjax.analysis.units.records import UnitRecords

__all__ = ["UnitFit", "UnitRecords", "expected_claims", "read"]
