"""Pad to a few sizes, because every new shape compiles again."""

import numpy as np
from jaxtyping import Int

# Padding this many cells costs about as much as compiling one more shape.
CELLS_PER_COMPILATION = 20_000_000
# Small portfolios all pad to one size, so that they and their backtests share programs.
COMMON_SIZE = 48


def bucket_size(length: int) -> int:
    """Return the smallest of 12, 24, 36, 48, 72, 96, 144, 192, 288, ... that holds `length`."""
    if length <= 48:
        return 12 * max(-(-length // 12), 1)
    size = 48
    while True:
        for candidate in (size * 3 // 2, size * 2):
            if length <= candidate:
                return candidate
        size *= 2


def plan_buckets(lengths: Int[np.ndarray, " row"]) -> list[tuple[int, Int[np.ndarray, " member"]]]:
    """Group rows by padded length, longest first. Work is taken to grow with the square of the length."""
    distinct, inverse = np.unique(lengths, return_inverse=True)
    sizes = np.array([bucket_size(int(length)) for length in distinct], dtype=int)[inverse]
    if np.maximum(COMMON_SIZE**2 - sizes**2, 0).sum() < CELLS_PER_COMPILATION / 8:
        sizes = np.maximum(sizes, COMMON_SIZE)
    buckets: list[tuple[int, np.ndarray]] = []
    for size in np.unique(sizes)[::-1].tolist():
        rows = np.flatnonzero(sizes == size)
        if buckets and len(rows) * (buckets[-1][0] ** 2 - size**2) < CELLS_PER_COMPILATION:
            buckets[-1] = (buckets[-1][0], np.union1d(buckets[-1][1], rows))
        else:
            buckets.append((size, rows))
    return buckets


def split_rows(rows: Int[np.ndarray, " row"], cells_a_row: int, cells_at_once: int) -> list[Int[np.ndarray, " part"]]:
    """Split `rows` evenly, to bound the memory of work on the host. No part is empty."""
    return np.array_split(rows, min(-(-len(rows) * cells_a_row // cells_at_once), len(rows)))
