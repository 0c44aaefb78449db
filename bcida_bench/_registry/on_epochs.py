"""Runs classifiers that take ``mne.Epochs``, as MOABB's do with ``return_epochs=True``."""

import re
import warnings
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import get_tags

from bcida_bench._contract.errors import InputError, one_line
from bcida_bench._contract.specs import Context
from bcida_bench._registry.extras import (
    adapt_with_extras,
    fit_with_extras,
    mne_info,
    wanted_extras,
)
from bcida_bench._registry.parameters import parameters_of
from bcida_bench._registry.recoded import fit_as_it_needs, offered_by

#: What a classifier that expects ``mne.Epochs`` says of an array.
_MISSES_EPOCHS = re.compile(
    r"Epochs|'numpy\.ndarray' object has no attribute '(info|get_data|ch_names|times|tmin|tmax|"
    r"events|event_id|metadata|pick\w*|crop|filter|resample|compute_\w+|load_data|average|"
    r"apply_\w+|set_\w+|drop_\w+|decimate)'"
)


def fit_classifier(estimator: Any, X: Any, y: Any, offered: Mapping[str, Any]) -> Any:
    """Fit on the array; if the error shows that ``mne.Epochs`` were expected, on those."""
    try:
        return fit_as_it_needs(estimator, X, y, offered)
    except (AttributeError, TypeError, ValueError) as error:
        is_wrapper = hasattr(estimator, "fit_extras")
        if is_wrapper or isinstance(error, InputError) or not _MISSES_EPOCHS.search(str(error)):
            raise
        if not _are_epochs(X, offered.get("context")):
            raise ValueError(
                f"{one_line(error)}. It seems to expect mne.Epochs: for those, its MethodSpec "
                'needs input="mne" and no features'
            ) from error
        first = one_line(error)
    model = OnEpochs(estimator).fit(X, y, **offered)
    warnings.warn(
        f'fitted on mne.Epochs, which MethodSpec(input="mne") asks for outright, after {first}',
        stacklevel=1,
    )
    return model


class OnEpochs(ClassifierMixin, BaseEstimator):
    """Gives a classifier its trials as ``mne.Epochs`` in volts.

    The events of labelled trials are named after their classes. All others are called "unknown".
    """

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def fit_extras(self) -> dict[str, bool]:
        return {"context": False} | wanted_extras(self.estimator)

    def fit(self, X: np.ndarray, y: np.ndarray, **extras: Any) -> Self:
        self.context_ = context = extras["context"]
        if not _are_epochs(X, context):
            raise InputError(
                f"mne.Epochs need a time series for each of the {len(context.ch_names)} channels, "
                f"and the trials have the shape {X.shape[1:]}"
            )
        self.info_ = mne_info(context)
        for name, labels in (
            ("X_target_unlabeled", None),
            ("X_target_labeled", extras.get("y_target_labeled")),
        ):
            if extras.get(name) is not None:
                extras[name] = self._epochs(extras[name], labels)
        fit_with_extras(self.estimator, self._epochs(X, y), y, extras)
        self.classes_ = getattr(self.estimator, "classes_", np.array(context.classes))
        return self

    def predict(self, X: np.ndarray) -> Any:
        return self.estimator.predict(self._epochs(X))

    @offered_by("estimator", "predict_proba")
    def predict_proba(self, X: np.ndarray) -> Any:
        return self.estimator.predict_proba(self._epochs(X))

    @offered_by("estimator", "decision_function")
    def decision_function(self, X: np.ndarray) -> Any:
        return self.estimator.decision_function(self._epochs(X))

    @offered_by("estimator", "adapt")
    def adapt(
        self, X: np.ndarray, X_target_labeled: Any = None, y_target_labeled: Any = None
    ) -> None:
        if X_target_labeled is not None:
            X_target_labeled = self._epochs(X_target_labeled, y_target_labeled)
        self.estimator = adapt_with_extras(
            self.estimator, self._epochs(X), X_target_labeled, y_target_labeled
        )

    @offered_by("estimator", "update")
    def update(self, X: np.ndarray, y: np.ndarray | None = None) -> None:
        self.estimator.update(self._epochs(X, y), *([] if y is None else [y]))

    @offered_by("estimator", "exhibits")
    def exhibits(self) -> Any:
        return self.estimator.exhibits()

    def _parameters(self) -> dict[str, Any]:
        return parameters_of(self.estimator)

    def _epochs(self, X: np.ndarray, y: np.ndarray | None = None) -> Any:
        import mne

        names = ["unknown"] * len(X) if y is None else np.asarray(y).tolist()
        codes = {name: code for code, name in enumerate(self.context_.classes, start=1)}
        event_id = {name: codes.get(name, len(codes) + 1) for name in sorted(set(names))}
        events = np.zeros((len(X), 3), dtype=int)
        events[:, 0], events[:, 2] = np.arange(len(X)), [event_id[name] for name in names]
        volts = np.asarray(X, dtype=float) * 1e-6
        return mne.EpochsArray(
            volts, self.info_, events, self.context_.tmin, event_id, verbose="error"
        )

    def __sklearn_tags__(self) -> Any:
        is_tagged = hasattr(self.estimator, "__sklearn_tags__")
        return get_tags(self.estimator) if is_tagged else super().__sklearn_tags__()


def _are_epochs(X: np.ndarray, context: Context | None) -> bool:
    if context is None or context.sfreq is None or X.ndim != 3:
        return False
    are_covariances = X.shape[1] == X.shape[2] and np.allclose(X[0], X[0].T)
    return X.shape[1] == len(context.ch_names) and not are_covariances
