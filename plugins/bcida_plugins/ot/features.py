"""What is transported: the paper's peaks, and our features for other data."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.pipeline import make_pipeline

from bcida_bench import Context, InputError
from bcida_plugins.ot.event_related import squared_t
from bcida_plugins.toolbox.classification import TangentSpace
from bcida_plugins.toolbox.domains import is_event_related
from bcida_plugins.toolbox.spatialfilters import XdawnTransformer
from bcida_plugins.toolbox.validation import check_choice

FOR_EPOCHS, FOR_COVARIANCES = ("peaks", "xdawn"), ("csp", "tangent")


def feature_kind(features: str, context: Context) -> str:
    """The kind that ``features`` stands for on such data."""
    check_choice("features", features, ("auto", *FOR_EPOCHS, *FOR_COVARIANCES))
    if features == "auto":
        if is_event_related(context):
            return "peaks"
        return "tangent" if context.paradigm == "ssvep" else "csp"
    if (features in FOR_EPOCHS) != is_event_related(context):
        raise InputError(
            f"features={features} does not suit {context.paradigm} data: peaks and xdawn are for "
            "event-related time series, csp and tangent for the rest"
        )
    return features


class TangentFeatures(TransformerMixin, BaseEstimator):
    """The ``n_features`` tangent-space coordinates with the largest t-statistic."""

    def __init__(self, n_features: int = 30) -> None:
        self.n_features = n_features

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        self.space_ = TangentSpace()
        significance = squared_t(self.space_.fit_transform(X), y)
        self.columns_ = np.argsort(-significance)[: self.n_features]
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        return self.space_.transform(X)[:, self.columns_]


def xdawn_vectors(n_filters: int) -> Any:
    """The features of ``xdawn-ts-lr``, with ``n_filters`` filters for each class."""
    return make_pipeline(XdawnTransformer(n_filters), TangentSpace())
