"""The scikit-learn parts from which several methods are put together."""

import math
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.linear_model import LogisticRegression

from bcida_plugins.toolbox.geometry import tangent_vectors
from bcida_plugins.toolbox.mean import mean_and_vectors, mean_riemann
from bcida_plugins.toolbox.validation import check_number


class ProbabilisticClassifier(ClassifierMixin, BaseEstimator):
    """Predicts the class to which ``predict_proba`` gives the most."""

    classes_: np.ndarray

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.classes_[self.predict_proba(X).argmax(axis=1)]


class TangentSpace(TransformerMixin, BaseEstimator):
    """Vectors in the tangent space at the training set's Riemannian mean."""

    def fit(self, X: np.ndarray, y: np.ndarray | None = None) -> Self:
        self.reference_ = mean_riemann(X)
        return self

    def fit_transform(self, X: np.ndarray, y: np.ndarray | None = None) -> np.ndarray:
        self.reference_, vectors = mean_and_vectors(X)
        return vectors

    def transform(self, X: np.ndarray) -> np.ndarray:
        return tangent_vectors(X, self.reference_)


def logistic_regression(C: float) -> LogisticRegression:
    """With the inverse penalty ``C``, which scikit-learn 1.10 replaces by ``alpha`` = 1 / C."""
    if not hasattr(LogisticRegression(), "alpha"):
        return LogisticRegression(C=C, max_iter=1000)
    if math.inf != C:
        check_number("C", C, strict=True)
    return LogisticRegression(alpha=1 / C, max_iter=1000)
