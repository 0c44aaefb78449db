"""Runs classifiers that take neither text labels nor double precision, such as skorch's."""

import inspect
import sys
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.pipeline import Pipeline
from sklearn.utils.metaestimators import available_if

from bcida_bench._cache.entries import CacheMissError
from bcida_bench._contract.errors import InputError, one_line
from bcida_bench._registry.extras import TARGET_TRIALS, fit_with_extras, wanted_extras

#: Errors for which other types of label or number are no cure.
_FINAL = (InputError, CacheMissError, MemoryError, OSError, ImportError, NameError)


def fit_as_it_needs(estimator: Any, X: Any, y: Any, offered: Mapping[str, Any]) -> Any:
    """Fit on the data as it is; if that fails, on integer labels, then also in single precision."""
    if (suited := _with_skorch_suited(estimator, offered)) is not None:
        return Recoded(suited, np.float32).fit(X, y, offered)
    ends = X[[0, -1]]
    try:
        fit_with_extras(estimator, X, y, offered)
    except Exception as error:
        # A chain has tried this on its classifier; and trials that were written to are spoilt.
        is_spent = hasattr(estimator, "fit_extras") or not np.array_equal(ends, X[[0, -1]])
        if is_spent or isinstance(error, _FINAL):
            raise
        return _retried(estimator, X, y, offered, error)
    return estimator


def _retried(estimator: Any, X: Any, y: Any, offered: Mapping[str, Any], first: Exception) -> Any:
    for dtype, what in ((X.dtype, "integer labels"), (np.float32, "integer labels and float32")):
        try:
            recoded = Recoded(estimator, dtype).fit(X.copy(), y, offered)
        except Exception as error:
            last = error
        else:
            warnings.warn(f"fitted on {what}, after {one_line(first)}", stacklevel=1)
            return recoded
    if one_line(last) == one_line(first) or isinstance(last, _FINAL):
        raise first
    raise ValueError(f"{one_line(first)}; and on {what}, {one_line(last)}") from first


def offered_by(attribute: str, name: str) -> Callable[[Any], Any]:
    """A decorator for a method that a wrapper has only if what it wraps has."""
    return available_if(lambda self: hasattr(getattr(self, attribute), name))


class Recoded(ClassifierMixin, BaseEstimator):
    """Gives a classifier the index of each class, and trials of one type."""

    def __init__(self, estimator: Any, dtype: Any) -> None:
        self.estimator, self.dtype = estimator, dtype

    def fit(self, X: Any, y: Any, offered: Mapping[str, Any]) -> "Recoded":
        extras = dict(offered)
        labels = extras.get("y_target_labeled")
        self.classes_ = np.unique(y if labels is None else np.concatenate([y, labels]))
        if labels is not None:
            extras["y_target_labeled"] = self._codes(labels)
        extras |= {k: self._cast(extras[k]) for k in TARGET_TRIALS if extras.get(k) is not None}
        fit_with_extras(self.estimator, self._cast(X), self._codes(y), extras)
        return self

    def predict(self, X: Any) -> np.ndarray:
        codes = np.asarray(self.estimator.predict(self._cast(X)))
        if not np.isin(codes, np.arange(len(self.classes_))).all():
            raise ValueError("predict returned other values than the integer labels it was given")
        return np.asarray(self.classes_[codes.astype(int)])

    @offered_by("estimator", "predict_proba")
    def predict_proba(self, X: Any) -> Any:
        scores = np.asarray(self.estimator.predict_proba(self._cast(X)))
        # A search over a skorch net passes on the network's logarithms as they are.
        are_logarithms = (scores <= 0).all() and np.allclose(np.exp(scores).sum(axis=-1), 1)
        if are_logarithms:
            warnings.warn(
                "predict_proba returns logarithms. skorch's NeuralNetClassifier learns the "
                "opposite from those under its default loss, NLLLoss; use CrossEntropyLoss",
                stacklevel=1,
            )
        return np.exp(scores) if are_logarithms else scores

    @offered_by("estimator", "decision_function")
    def decision_function(self, X: Any) -> Any:
        return self.estimator.decision_function(self._cast(X))

    @offered_by("estimator", "update")
    def update(self, X: Any, y: Any = None) -> None:
        self.estimator.update(self._cast(X), *([] if y is None else [self._codes(y)]))

    @offered_by("estimator", "adapt")
    def adapt(self, X: Any, X_target_labeled: Any = None, y_target_labeled: Any = None) -> None:
        calibration = {}
        named = inspect.signature(self.estimator.adapt).parameters
        if X_target_labeled is not None and "X_target_labeled" in named:
            calibration["X_target_labeled"] = self._cast(X_target_labeled)
        if y_target_labeled is not None and "y_target_labeled" in named:
            calibration["y_target_labeled"] = self._codes(y_target_labeled)
        self.estimator.adapt(self._cast(X), **calibration)

    def exhibits(self) -> dict[str, Any]:
        last = self.estimator
        while isinstance(last, Pipeline) and not hasattr(last, "exhibits"):
            last = last[-1]
        return dict(last.exhibits()) if hasattr(last, "exhibits") else {}

    def _cast(self, X: Any) -> np.ndarray:
        return np.asarray(X, dtype=self.dtype)

    def _codes(self, y: Any) -> np.ndarray:
        return np.searchsorted(self.classes_, y).astype(np.int64)


def _with_skorch_suited(estimator: Any, offered: Mapping[str, Any]) -> Any:
    """The classifier with a stand-in for the skorch net that it is or ends on; else ``None``."""
    skorch = sys.modules.get("skorch")
    if skorch is not None and isinstance(estimator, skorch.NeuralNet):
        from bcida_bench._networks.for_skorch import SkorchClassifier

        known = offered.get("context"), offered.get("info")
        return SkorchClassifier(estimator, *known, wanted_extras(estimator))
    if isinstance(estimator, Pipeline) and estimator.steps:
        name, last = estimator.steps[-1]
        if (suited := _with_skorch_suited(last, offered)) is not None:
            estimator.steps = [*estimator.steps[:-1], (name, suited)]
            return estimator
    return None
