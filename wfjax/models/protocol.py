"""What batching, forecasts and backtests need of a model."""

from typing import Any, ClassVar, Protocol

from jaxtyping import Array, Float

from wfjax.models.history import History
from wfjax.models.prediction import Future, Prediction


class Model(Protocol):
    """Frozen settings, registered as a pytree, with pure functions of one product.

    Static fields choose the compiled program. Array fields, such as a prior or a random key, are shared by all
    products and change without compiling again.

    A model that explains single cells also has `fitted_claims(fitted, history)`: expected claims by period and age.
    """

    lanes: ClassVar[int]  # products to run side by side; see `wfjax.batch.map_rows`

    def fit(self, history: History) -> Any:
        """Return a pytree of arrays. A model may take more arguments, which then differ by product."""

    def predict(self, fitted: Any, history: History, future: Future) -> Prediction: ...

    def describe(self, fitted: Any) -> dict[str, Float[Array, ""]]:
        """Return the columns of fits.csv. NaN leaves a cell blank."""
