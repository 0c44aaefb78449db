"""Correlation alignment (Sun, Feng and Saenko 2017), between the steps of ``ts-lr``."""

from typing import Self

import numpy as np

from bcida_plugins.toolbox.classification import (
    ProbabilisticClassifier,
    logistic_regression,
)
from bcida_plugins.toolbox.geometry import tangent_vectors
from bcida_plugins.toolbox.mean import mean_and_vectors
from bcida_plugins.toolbox.shrinkage import shrunk_covariance
from bcida_plugins.toolbox.validation import check_number, unlabeled

#: SKADA marks source trials with a positive number and target trials with a negative one.
SOURCE, TARGET = 1, -1


def aligned(source: np.ndarray, target: np.ndarray, shrinkage: float | str) -> np.ndarray:
    """The centred source with the target's covariance, as SKADA's ``CORALAdapter`` gives it."""
    if max(len(source), len(target)) < source.shape[1]:
        own, wanted = (shrunk_covariance(vectors, shrinkage) for vectors in (source, target))
        if own.is_regular and wanted.is_regular and own.factor.any():
            # The factor is the centred source, made smaller.
            size = np.linalg.norm(source - source.mean(axis=0)) / np.linalg.norm(own.factor)
            return wanted.coloured(size * own.whitened_factor())

    from skada import CORALAdapter

    domains = np.repeat([SOURCE, TARGET], [len(source), len(target)])
    adapter = CORALAdapter(reg=shrinkage)
    return adapter.fit_transform(np.vstack([source, target]), sample_domain=domains)[: len(source)]


class CORAL(ProbabilisticClassifier):
    """Centre both domains, whiten the pooled source, and colour it with the target's covariance.

    Parameters
    ----------
    shrinkage : of both covariances: "auto" (Ledoit-Wolf), or a number above 0 and up to 1.
    C : the inverse penalty of the logistic regression.
    """

    def __init__(self, shrinkage: float | str = "auto", C: float = 1.0) -> None:
        self.shrinkage = shrinkage
        self.C = C

    def fit(
        self, X: np.ndarray, y: np.ndarray, X_target_unlabeled: np.ndarray | None = None
    ) -> Self:
        if self.shrinkage != "auto":
            check_number("shrinkage", self.shrinkage, low=1e-9, high=1)
        X_target = unlabeled(X_target_unlabeled)
        self.reference_, source = mean_and_vectors(X, stride=4)
        target = tangent_vectors(X_target, self.reference_)
        self.target_mean_ = target.mean(axis=0)
        moved = aligned(source, target, self.shrinkage)
        self.classifier_ = logistic_regression(self.C).fit(moved, y)
        self.classes_ = self.classifier_.classes_
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        centred = tangent_vectors(X, self.reference_) - self.target_mean_
        return self.classifier_.predict_proba(centred)
