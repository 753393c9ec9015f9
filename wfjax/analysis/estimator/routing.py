"""scikit-learn's metadata routing for `sample_weight`. Only a call of one of these methods imports scikit-learn."""

from typing import Any, Self

from wfjax.errors import InputError

# scikit-learn's marker for a request that is to stay as it is.
UNCHANGED = "$UNCHANGED$"


class RoutesWeights:
    """Lets pipelines and searches pass `sample_weight` to an estimator's `fit` and `score`."""

    def set_fit_request(self, *, sample_weight: bool | str | None = UNCHANGED) -> Self:
        """Say whether a pipeline or a search passes its `sample_weight` on to `fit`.

        Args:
            sample_weight: True to take it, False to leave it, a name to take what is passed under that name, or None
                to make passing it an error, as it is at first.

        Returns:
            The estimator.

        Raises:
            RuntimeError: Routing is not enabled by `sklearn.set_config(enable_metadata_routing=True)`.

        Examples:
            >>> import sklearn, wfjax
            >>> from sklearn.pipeline import make_pipeline
            >>> with sklearn.config_context(enable_metadata_routing=True):
            ...     steps = make_pipeline(wfjax.WeightedSVR(epsilon=0).set_fit_request(sample_weight=True))
            ...     steps.fit([[0], [0], [0]], [1, 1, 5], sample_weight=[1, 1, 3]).predict([[0]]).round(2).tolist()
            [5.0]
        """
        return self._request("fit", sample_weight)

    def set_score_request(self, *, sample_weight: bool | str | None = UNCHANGED) -> Self:
        """Say whether a pipeline or a search passes its `sample_weight` on to `score`.

        Args:
            sample_weight: As for `set_fit_request`.

        Returns:
            The estimator.

        Raises:
            RuntimeError: Routing is not enabled.

        Examples:
            >>> import sklearn, wfjax
            >>> with sklearn.config_context(enable_metadata_routing=True):
            ...     model = wfjax.WeightedSVR().set_score_request(sample_weight=False)
            >>> model.get_metadata_routing().score.requests
            {'sample_weight': False}
        """
        return self._request("score", sample_weight)

    def get_metadata_routing(self) -> Any:
        """Return what has been requested. scikit-learn calls this.

        Returns:
            A `sklearn.utils.metadata_routing.MetadataRequest`.

        Examples:
            >>> import wfjax
            >>> wfjax.WeightedSVR().get_metadata_routing().fit.requests
            {'sample_weight': None}
        """
        from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object

        if hasattr(self, "_metadata_request"):
            return get_routing_for_object(self._metadata_request)
        requests = MetadataRequest(owner=type(self).__name__)
        requests.fit.add_request(param="sample_weight", alias=None)
        requests.score.add_request(param="sample_weight", alias=None)
        return requests

    def _request(self, method: str, alias: bool | str | None) -> Self:
        from sklearn import get_config

        if not get_config()["enable_metadata_routing"]:
            raise RuntimeError(f"set_{method}_request needs sklearn.set_config(enable_metadata_routing=True)")
        requests = self.get_metadata_routing()
        if alias != UNCHANGED:
            try:
                getattr(requests, method).add_request(param="sample_weight", alias=alias)
            except ValueError:
                raise InputError(f"sample_weight: {alias!r} is not True, False, None or a name") from None
        # `sklearn.clone` copies the attribute of this name.
        self._metadata_request: Any = requests
        return self
