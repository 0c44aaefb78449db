"""Benisty et al., "Enhancement of BCI classifiers through domain adaptation"."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.preprocessing import FunctionTransformer

from bcida_bench import Context
from bcida_plugins.toolbox.classification import TangentSpace
from bcida_plugins.toolbox.exhibits import on_plane, plane
from bcida_plugins.toolbox.geometry import upper
from bcida_plugins.toolbox.svm import RbfSvm, squared_distances
from bcida_plugins.toolbox.svm_choice import are_enough
from bcida_plugins.toolbox.validation import calibration, check_choice


def augmented_distances(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Squared distances after equation 1, without building its three copies.

    Rows are features followed by a flag: 0 for source, 1 for target. Equation 1 maps a source x to
    (x, x, 0) and a target x to (x, 0, x). So every squared norm doubles, and so does the inner
    product of two trials of one domain; that of a source and a target trial stays as it is.
    """
    a, b = A[:, :-1], B[:, :-1]
    distances = a @ b.T
    np.multiply(distances, 2, out=distances, where=A[:, -1:] == B[:, -1])
    distances -= np.sum(a**2, axis=1)[:, None]
    distances -= np.sum(b**2, axis=1)
    distances *= -2
    return np.maximum(distances, 0, out=distances)


def unflagged_distances(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    return squared_distances(A[:, :-1], B[:, :-1])


def domain_gains(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Equation 1 applied in the kernel's own space: 2k within a domain, and k across."""
    return np.where(A[:, -1:] == B[:, -1], np.int8(2), np.int8(1))


class _CovarianceSvm(ClassifierMixin, BaseEstimator):
    """Covariance features (section II.4) and an RBF SVM (section III).

    Parameters
    ----------
    features : "covariance", the matrix's entries as in the paper, or "tangent", its vector in the
        tangent space at the mean of the training trials.
    C, gamma : the SVM's; ``None`` chooses them on the labelled target trials, or on the source if
        a class has fewer than 20 of those. ``gamma`` is in units of one over
        the median squared distance.
    n_folds : the folds of that tuning.
    """

    def __init__(
        self,
        features: str = "covariance",
        C: float | None = None,
        gamma: float | None = None,
        n_folds: int = 5,
        random_state: int | None = None,
    ) -> None:
        self.features = features
        self.C = C
        self.gamma = gamma
        self.n_folds = n_folds
        self.random_state = random_state

    def decision_function(self, X: np.ndarray) -> np.ndarray:
        return self.svm_.decision_function(self._test_rows(X))

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.svm_.predict(self._test_rows(X))

    def exhibits(self) -> dict[str, Any]:
        return self.exhibits_

    def _kernel_parts(self) -> dict[str, Any]:
        return {}

    def _augment(self, features: np.ndarray, is_target: np.ndarray) -> np.ndarray:
        return features

    def _fit(
        self, X: np.ndarray, y: np.ndarray, is_target: np.ndarray, subjects: np.ndarray | None
    ) -> Self:
        check_choice("features", self.features, ("covariance", "tangent"))
        self.space_ = TangentSpace() if self.features == "tangent" else FunctionTransformer(upper)
        vectors = self.space_.fit_transform(X)
        # Equation 1 sets the domains apart by the features' norms, so a common offset must go.
        self.mean_ = vectors.mean(axis=0)
        vectors = vectors - self.mean_
        self.svm_ = RbfSvm(
            self.C, self.gamma, self.n_folds, random_state=self.random_state, **self._kernel_parts()
        )
        rows = self._augment(vectors, is_target)
        on_target = is_target.all() or are_enough(np.asarray(y)[is_target])
        self.svm_.fit(rows, y, scored=is_target if on_target else ~is_target, groups=subjects)
        self.classes_ = self.svm_.classes_
        self.exhibits_: dict[str, Any] = {"C": self.svm_.C_, "gamma": self.svm_.gamma_}
        if is_target.any() and not is_target.all():
            domains = vectors[~is_target], np.asarray(y)[~is_target], vectors[is_target]
            caption = "The labelled trials. With many features, a few always seem to stand apart."
            self.exhibits_["The two domains"] = on_plane(plane(*domains), *domains, caption)
        return self

    def _test_rows(self, X: np.ndarray) -> np.ndarray:
        centred = self.space_.transform(X) - self.mean_
        return self._augment(centred, is_target=np.ones(len(X), dtype=bool))


class SourceOnly(_CovarianceSvm):
    """Table I: train on the source, test on the target.

    Its parameters are those of ``FEDA``, without ``augment``.
    """

    def fit(
        self,
        X: np.ndarray,
        y: np.ndarray,
        subjects: np.ndarray | None = None,
        tasks: np.ndarray | None = None,
        context: Context | None = None,
    ) -> Self:
        keep = ~_of_target_task(len(X), tasks, context)
        subjects = None if subjects is None else np.asarray(subjects)[keep]
        return self._fit(X[keep], np.asarray(y)[keep], np.zeros(keep.sum(), dtype=bool), subjects)


class Pooled(_CovarianceSvm):
    """Table II: train on labelled trials of both domains as if they were alike.

    Its parameters are those of ``FEDA``, without ``augment``.
    """

    def fit(
        self,
        X: np.ndarray,
        y: np.ndarray,
        subjects: np.ndarray | None = None,
        tasks: np.ndarray | None = None,
        context: Context | None = None,
        X_target_labeled: np.ndarray | None = None,
        y_target_labeled: np.ndarray | None = None,
    ) -> Self:
        is_target = _of_target_task(len(X), tasks, context)
        if is_target.any() and X_target_labeled is None:
            return self._fit(X, y, is_target, None if subjects is None else np.asarray(subjects))
        X_target, y_target = calibration(X_target_labeled, y_target_labeled)
        is_target = np.concatenate([is_target, np.ones(len(X_target), dtype=bool)])
        X, y = np.concatenate([X, X_target]), np.concatenate([y, y_target])
        if subjects is None or are_enough(y[is_target]):
            return self._fit(X, y, is_target, subjects=None)
        never_held_out = np.full(len(X_target), "")
        groups = np.concatenate([np.asarray(subjects, dtype=str), never_held_out])
        return self._fit(X, y, is_target, groups)


class FEDA(Pooled):
    """Section IV: the same, with each trial augmented according to its domain.

    Parameters
    ----------
    features, C, gamma, n_folds : as in ``_CovarianceSvm``.
    augment : "features", before the RBF kernel, as in the paper; or "kernel", in the kernel's own
        space, as in Daumé's.
    """

    def __init__(
        self,
        features: str = "covariance",
        C: float | None = None,
        gamma: float | None = None,
        n_folds: int = 5,
        random_state: int | None = None,
        augment: str = "features",
    ) -> None:
        super().__init__(features, C, gamma, n_folds, random_state)
        self.augment = augment

    def _kernel_parts(self) -> dict[str, Any]:
        check_choice("augment", self.augment, ("features", "kernel"))
        if self.augment == "kernel":
            return {"distances": unflagged_distances, "gains": domain_gains}
        return {"distances": augmented_distances}

    def _augment(self, features: np.ndarray, is_target: np.ndarray) -> np.ndarray:
        return np.column_stack([features, is_target])


def _of_target_task(n_trials: int, tasks: np.ndarray | None, context: Context | None) -> np.ndarray:
    """In the paper's protocol, other subjects' trials of the target task are the target domain."""
    if tasks is None or context is None or context.evaluation != "cross-task-subject":
        return np.zeros(n_trials, dtype=bool)
    return np.asarray(tasks) == context.target_task
