"""A method once it has been fitted: all that can then be done with it."""

from __future__ import annotations

import copy
import inspect
import io
import pickle
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bcida_bench._cache.scripts import reduce_scripted
from bcida_bench._contract.specs import Context
from bcida_bench._engine.feature_figures import FeatureSample
from bcida_bench._engine.predicting import Predictions, predict, predict_stream
from bcida_bench._registry.extras import adapt_with_extras


@dataclass
class Fitted:
    """Its methods take trials as the cache holds them, after the method's ``features``."""

    model: Any
    #: Turns such trials into the classifier's input. It was learnt from the sources.
    transform: Callable[[np.ndarray], np.ndarray]
    #: ``context.access`` is the level at which the method runs.
    context: Context
    seconds: float = 0.0
    #: These three as in ``Outcome``.
    choice: dict[str, Any] | None = None
    parameters: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    #: Some of the source's features, for a chain's figures. The model cannot reach them.
    source_sample: FeatureSample | None = None

    def copy(self) -> Fitted:
        """One that can learn from a target, and leave this one as it is."""
        return replace(self, model=copy.deepcopy(self.model))

    def adapt(
        self, X: np.ndarray, X_labeled: np.ndarray | None = None, y_labeled: Any = None
    ) -> None:
        """Source-free: show it the target's unlabelled trials, and any calibration trials."""
        if X_labeled is not None:
            X_labeled, y_labeled = self.transform(X_labeled.copy()), np.array(y_labeled)
        self.model = adapt_with_extras(self.model, self.transform(X.copy()), X_labeled, y_labeled)

    def predict(self, X: np.ndarray) -> Predictions:
        return predict(self.model, self.transform(X), self.context.classes)

    def update(self, X: np.ndarray, y: np.ndarray | None = None) -> None:
        """After a trial's prediction. It gets what its level allows, which may be nothing."""
        if self.context.access.gives_labels and y is not None:
            self.model.update(self.transform(X.copy()), np.array(y))
        elif self.context.access.is_streamed:
            self.model.update(self.transform(X.copy()))

    def predict_stream(self, X: np.ndarray, feedback: np.ndarray | None = None) -> Predictions:
        """``predict`` and then ``update``, for one trial after the other."""
        access, classes = self.context.access, self.context.classes
        labels = feedback if access.gives_labels else None
        return predict_stream(self.model, self.transform(X), classes, access.is_streamed, labels)


def pickled_by_name(thing: Any) -> bytes:
    """An ordinary pickle, in which a class or function may also be one of a user's file."""

    class Pickler(pickle.Pickler):
        def reducer_override(self, item: Any) -> Any:
            is_module = inspect.ismodule(item)  # which plain pickle refuses
            return (not is_module and reduce_scripted(item)) or NotImplemented

    buffer = io.BytesIO()
    Pickler(buffer).dump(thing)
    return buffer.getvalue()
