"""Steps that move a domain's mean covariance to the identity. They take epochs or covariances."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin

from bcida_bench import InputError, covariances
from bcida_plugins.toolbox.domains import domain_mean, recentred_vectors
from bcida_plugins.toolbox.geometry import geodesic, invsqrtm, tangent_vectors, whiten


def are_covariances(X: np.ndarray) -> bool:
    """Whether the trials are symmetric matrices, which no epoch is."""
    if X.ndim != 3 or X.shape[1] != X.shape[2]:
        return False
    return bool(np.abs(X - X.mT).max(initial=0) <= 1e-5 * np.abs(X).max(initial=0))


class _Whitening(TransformerMixin, BaseEstimator):
    """A subclass says what a mean is."""

    n_seen_ = 0

    def _mean(self, C: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _towards(self, mean: np.ndarray, trial: np.ndarray, weight: float) -> np.ndarray:
        raise NotImplementedError

    def fit(self, X: np.ndarray, y: Any = None) -> Self:
        C = _covariances(X)
        self.n_seen_ = len(C)
        self.reference_ = self._mean(C) if len(C) else np.eye(X.shape[1])
        return self

    def partial_fit(self, X: np.ndarray, y: Any = None) -> Self:
        if not self.n_seen_:
            return self.fit(X)
        for trial in _covariances(X):
            self.n_seen_ += 1
            self.reference_ = self._towards(self.reference_, trial, 1 / self.n_seen_)
        return self

    def transform(self, X: np.ndarray) -> np.ndarray:
        if are_covariances(X):
            return whiten(X, self.reference_)
        return invsqrtm(self.reference_).astype(np.result_type(X, np.float32)) @ X


class EuclideanAlignment(_Whitening):
    """Whitens a domain's trials by their arithmetic mean covariance.

    It takes epochs or covariances, and gives the same kind. The mean mixes the classes, so a domain
    in which one class is far commoner is moved too far.

    Attributes
    ----------
    reference_ : numpy.ndarray
        The mean covariance of the trials seen.
    n_seen_ : int
        Their number.

    References
    ----------
    He and Wu 2020, doi:10.1109/TBME.2019.2913914
    """

    def _mean(self, C: np.ndarray) -> np.ndarray:
        return C.mean(axis=0)

    def _towards(self, mean: np.ndarray, trial: np.ndarray, weight: float) -> np.ndarray:
        return (1 - weight) * mean + weight * trial


class Recentring(_Whitening):
    """Whitens a domain's trials by their Riemannian mean covariance.

    It takes epochs or covariances, and gives the same kind. The mean mixes the classes, so a domain
    in which one class is far commoner is moved too far. In a stream, each trial draws the mean
    along a geodesic towards itself, which comes near the mean of all.

    Attributes
    ----------
    reference_ : numpy.ndarray
        The mean covariance of the trials seen.
    n_seen_ : int
        Their number.

    References
    ----------
    Zanini et al. 2018, doi:10.1109/TBME.2017.2742541
    """

    def _mean(self, C: np.ndarray) -> np.ndarray:
        return domain_mean(C) if len(C) > 1 else C[0]

    def _towards(self, mean: np.ndarray, trial: np.ndarray, weight: float) -> np.ndarray:
        return geodesic(mean, trial, weight)

    def shortcut(self, classifier: Any) -> tuple[Any, Any]:
        """A step and a classifier that give the same for less work.

        The mean of all recentred domains is the identity. So if the classifier begins by taking
        tangent vectors at the mean, each domain's can be computed once, whatever the fold.
        """
        if hasattr(classifier, "on_tangent_vectors"):
            return _RecentredVectors(), classifier.on_tangent_vectors()
        return self, classifier


class _RecentredVectors(Recentring):
    def fit_transform(self, X: np.ndarray, y: Any = None) -> np.ndarray:
        return recentred_vectors(X)

    def transform(self, X: np.ndarray) -> np.ndarray:
        return tangent_vectors(X, self.reference_)


def _covariances(X: np.ndarray) -> np.ndarray:
    """Without those of trials that are flat throughout, which say nothing of a mean."""
    if X.ndim != 3:
        raise InputError(
            "ea and recenter align epochs or covariances, and this classifier takes features of "
            f"the shape {X.shape[1:]}. zscore takes any."
        )
    C = X if are_covariances(X) else covariances(X)
    has_signal = C.any(axis=(1, 2))
    return C if has_signal.all() else C[has_signal]
