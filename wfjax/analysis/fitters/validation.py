"""The table of each candidate setting's validation error, for a fit with the user's own `grid`."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from jaxtyping import Float, Int


def validation_table(
    products: Sequence[str],
    settings: dict[str, np.ndarray],
    errors: Float[np.ndarray, "product candidate"],
    chosen: Int[np.ndarray, " product"],
) -> pl.DataFrame:
    """Return a row for each product and candidate. An error that is not finite is left blank."""
    count, candidates = errors.shape
    columns = {
        "product": pl.Series(np.repeat(np.asarray(products, dtype=object), candidates).tolist(), dtype=pl.String),
        **{name: np.tile(values, count) for name, values in settings.items()},
        "validation_error": pl.Series(np.where(np.isfinite(errors), errors, np.nan).ravel(), nan_to_null=True),
        "chosen": (np.arange(candidates) == np.asarray(chosen)[:, None]).ravel(),
    }
    return pl.DataFrame(columns)
