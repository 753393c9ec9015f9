"""Demand forecasters: the published heuristic, and `auto`, which learns across series."""
