"""What batching, forecasts and backtests need of a model. `drifting/pooled.py` adds what pooling needs."""

from typing import Any, ClassVar, Protocol

from jaxtyping import Array, Float

from wfjax.models.history import History
from wfjax.models.prediction import Future, Prediction


class Model(Protocol):
    """Frozen settings, registered as a pytree, with pure functions of one product.

    Static fields choose the compiled program. Array fields, such as a prior or a random key, are shared by all
    products and change without compiling again.

    A model that explains single cells also has `fitted_claims(fitted, history)`: expected claims by period and age.
    The report then draws its residuals.

    A model whose last period may be a spike that lasts also has `open_spike(fitted)`, which is called like `describe`.
    It returns three arrays by product: the chance p that claims go on at r times the usual level, r, and the size of
    their clumps. With the usual mean m and d = (r - 1) m, its `Prediction` has the mean m + p d, and p (1 - p) d d' in
    the covariance. The intervals are then those of the mixture of the two scenarios.
    """

    lanes: ClassVar[int]  # products to run side by side; see `wfjax.batch.map_rows`

    def fit(self, history: History, *args: Any, **kwargs: Any) -> Any:
        """Return a pytree of arrays. Further arguments, such as a prior or bounds, differ by product."""

    def predict(self, fitted: Any, history: History, future: Future) -> Prediction:
        """Return the mean and covariance of the claims in the coming periods."""

    def describe(self, fitted: Any) -> dict[str, Float[Array, "..."]]:
        """Return the columns of fits.csv. `fitted` has a first axis of products here, and NaN leaves a cell blank."""
