"""A step that standardises each domain."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.preprocessing import StandardScaler

from bcida_plugins.steps.alignment import are_covariances


class ZScore(TransformerMixin, BaseEstimator):
    """Zero mean and unit variance for each channel of epochs, or for each feature of anything else.

    Covariances become those of such epochs.

    Attributes
    ----------
    scaler_ : sklearn.preprocessing.StandardScaler
        The statistics of the trials seen.
    """

    def fit(self, X: np.ndarray, y: Any = None) -> Self:
        self.scaler_ = StandardScaler()
        return self.partial_fit(X)

    def partial_fit(self, X: np.ndarray, y: Any = None) -> Self:
        if not hasattr(self, "scaler_"):
            return self.fit(X)
        self.scaler_.partial_fit(_observations(X))
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        mean, scale = self.scaler_.mean_, self.scaler_.scale_
        if are_covariances(X):
            deviation = np.sqrt(np.where(mean > 0, mean, 1))
            return X / np.outer(deviation, deviation)
        shape = (-1, 1) if X.ndim == 3 else X.shape[1:]
        standard = (X - mean.reshape(shape)) / scale.reshape(shape)
        return standard.astype(np.result_type(X, np.float32))


def _observations(X: np.ndarray) -> np.ndarray:
    """A column for each channel or feature. Of covariances, the channels' variances."""
    if are_covariances(X):
        return X.diagonal(axis1=1, axis2=2)
    return X.mT.reshape(-1, X.shape[1]) if X.ndim == 3 else X.reshape(len(X), -1)
