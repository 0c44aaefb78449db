"""The classifier that a chain is: steps on each domain's trials, then a classifier or a network."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.utils import get_tags

from bcida_bench._contract.access import Access
from bcida_bench._contract.errors import InputError
from bcida_bench._contract.specs import FROM_CALIBRATION, Context
from bcida_bench._registry.extras import adapt_with_extras, wanted_extras
from bcida_bench._registry.needs import served_by
from bcida_bench._registry.on_epochs import fit_classifier
from bcida_bench._registry.parameters import parameters_of
from bcida_bench._registry.preparation import Preparation
from bcida_bench._registry.recoded import offered_by
from bcida_bench._registry.step import Step
from bcida_bench._registry.transforming import (
    Prepared,
    by_domain,
    context_for,
    fit_transform,
    fitted_on,
    kept_trials,
)

_UNLABELED, _LABELED, _LABELS = "X_target_unlabeled", "X_target_labeled", "y_target_labeled"
_PER_SOURCE_TRIAL = ("subjects", "tasks", "domains")
_STREAMS = {level for level in Access if level.is_streamed}
_BATCHES = {level for level in Access if level.sees_batch}


class Chain(ClassifierMixin, BaseEstimator):
    """Each part gets what its own level allows, of what the engine gave the chain.

    Parameters
    ----------
    steps : each step, with the object that its factory made.
    access, calibrated : the classifier's own levels, and whether it takes calibration trials.
    preparation : what makes the classifier's input, if that must wait for a step on epochs.

    Attributes
    ----------
    on_trials_ : the target's copy of each step on trials, with what it adapts from.
    needs_ : what the classifier and the steps on its network adapt from.
    """

    on_trials_: list[tuple[Any, str]]
    #: The engine may set this to be shown trials as they enter the chain and the classifier.
    _observer: Callable[..., None] | None = None

    def __init__(
        self,
        steps: Sequence[tuple[Step, Any]],
        classifier: Any,
        access: tuple[str, ...],
        calibrated: bool,
        preparation: Preparation | None = None,
    ) -> None:
        self.steps = steps
        self.classifier = classifier
        self.access = access
        self.calibrated = calibrated
        self.preparation = preparation

    def fit_extras(self) -> dict[str, bool]:
        ours = ("context", "domains", _UNLABELED, _LABELED, _LABELS)
        return dict.fromkeys([*wanted_extras(self.classifier), *ours], False)

    def check(self, X: np.ndarray | None, network: Any, context: Context) -> None:
        """Raise ``InputError`` if a step does not suit trials like these, or this network."""
        for step, made in self.steps:
            if step.spec.acts_on == "trials":
                if X is not None:
                    X = fit_transform(made, X, context)
            elif not hasattr(self.classifier, "_chain"):
                raise InputError(
                    f"{step.name} works on a network, and {type(self.classifier).__name__} is "
                    "none. Name a torch.nn.Module class, or a built-in network such as eegnet."
                )
            elif network is not None and hasattr(made, "check"):
                made.check(network)

    def fit(self, X: np.ndarray, y: np.ndarray, **extras: Any) -> Self:
        self.context_: Context = extras["context"]
        self.check(None, None, self.context_)
        # Source-free, the calibration trials come later, with the others of the target.
        may_calibrate = self._is_source_free or extras.get(_LABELED) is not None
        needs = {step.name: self._need(step, may_calibrate) for step, _ in self.steps}
        if extras.get("domains") is None:
            extras["domains"] = np.zeros(len(X), dtype=int)
        self._show("before", X, y)
        classifier, X, y = self._fit_on_trials(needs, X, np.asarray(y), extras)
        on_network = [
            (step.name, made, needs[step.name])
            for step, made in self.steps
            if step.spec.acts_on == "network"
        ]
        self._fit_classifier(classifier, on_network, X, y, extras)
        self.classes_ = getattr(self.classifier_, "classes_", np.array(self.context_.classes))
        self._show("after", X, y)
        if self._adapts_later and not self._is_source_free:
            self._adapt_classifier(extras)
        return self

    def adapt(
        self, X: np.ndarray, X_target_labeled: Any = None, y_target_labeled: Any = None
    ) -> None:
        """Source-free: what ``fit`` would have done with the target's trials."""
        target = {_UNLABELED: X, _LABELED: X_target_labeled, _LABELS: y_target_labeled}
        self.on_trials_ = [
            (self._met(transformer, need, target), need) for transformer, need in self.on_trials_
        ]
        if self._adapts_later:
            self._adapt_classifier(target)

    def predict(self, X: np.ndarray) -> Any:
        self._show("before", X)
        X = self._transformed(X)
        self._show("after", X)
        return self.classifier_.predict(X)

    @offered_by("classifier", "predict_proba")
    def predict_proba(self, X: np.ndarray) -> Any:
        return self.classifier_.predict_proba(self._transformed(X))

    @offered_by("classifier", "decision_function")
    def decision_function(self, X: np.ndarray) -> Any:
        return self.classifier_.decision_function(self._transformed(X))

    def update(self, X: np.ndarray, y: np.ndarray | None = None) -> None:
        learns = bool(self.needs_ & _STREAMS)
        for row in range(len(X)):
            trial = self._taken_in(self.on_trials_, X[[row]], transform_last=learns)
            if y is not None and Access.FEEDBACK in self.needs_:
                self.classifier_.update(trial, y[[row]])
            elif learns:
                self.classifier_.update(trial)

    def exhibits(self) -> dict[str, Any]:
        parts = [*(transformer for transformer, _ in self.on_trials_), self.classifier_]
        shown = [part.exhibits() for part in parts if callable(getattr(part, "exhibits", None))]
        return {title: value for items in shown for title, value in items.items()}

    def _parameters(self) -> dict[str, Any]:
        of_steps = {
            f"{step.name}.{key}": value
            for step, made in self.steps
            for key, value in parameters_of(made).items()
        }
        return of_steps | parameters_of(getattr(self, "classifier_", self.classifier))

    @property
    def _is_source_free(self) -> bool:
        return self.context_.access is Access.SOURCE_FREE

    def _need(self, step: Step, may_calibrate: bool) -> str:
        need = served_by(step.spec.access, self.context_.access, may_calibrate)
        if need is None:
            raise InputError(f"the step {step.name} needs {' or '.join(step.spec.access)}")
        return need

    def _fit_on_trials(
        self, needs: dict[str, str], X: np.ndarray, y: np.ndarray, extras: dict[str, Any]
    ) -> tuple[Any, np.ndarray, np.ndarray]:
        """The classifier to fit, and the source for it. The trials in ``extras`` are replaced."""
        steps = [(step, made) for step, made in self.steps if step.spec.acts_on == "trials"]
        on_epochs = max(
            (n + 1 for n, (s, _) in enumerate(steps) if s.spec.input == "epochs"), default=0
        )
        classifier = self.classifier
        if steps[on_epochs:] and hasattr(steps[-1][1], "shortcut"):
            made, classifier = steps[-1][1].shortcut(classifier)
            steps[-1] = steps[-1][0], made
        self.on_trials_ = []
        for step, made in steps[:on_epochs]:
            X, y = self._fit_step(step, made, needs[step.name], X, y, extras)
        if self.preparation is not None:
            prepared, X = Prepared.on(self.preparation, X, y, extras["domains"], self.context_)
            if prepared is not None:
                self.on_trials_.append((self._met(prepared, Access.NONE, extras), Access.NONE))
        for step, made in steps[on_epochs:]:
            X, y = self._fit_step(step, made, needs[step.name], X, y, extras)
        return classifier, X, y

    def _fit_step(
        self, step: Step, made: Any, need: str, X: np.ndarray, y: np.ndarray, extras: dict[str, Any]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Make the target's copy of a step, and give the source as it leaves the step."""
        if need in _STREAMS and not hasattr(made, "partial_fit"):
            raise InputError(f"the step {step.name} needs partial_fit to work on a stream")
        if hasattr(made, "keep"):
            kept = kept_trials(made, X, y, extras["domains"])
            X, y = X[kept], y[kept]
            given = [name for name in _PER_SOURCE_TRIAL if extras.get(name) is not None]
            extras |= {name: np.asarray(extras[name])[kept] for name in given}
        is_uncalibrated = extras.get(_LABELED) is None
        if need == Access.NONE or (
            need == FROM_CALIBRATION and is_uncalibrated and Access.NONE in step.spec.access
        ):
            transformer = fitted_on(made, X, self.context_)
        else:
            transformer = clone(made, safe=False)
            if need in _STREAMS and is_uncalibrated and hasattr(transformer, "start"):
                transformer.start(X)
        self.on_trials_.append((self._met(transformer, need, extras), need))
        each = partial(fit_transform, made, context=self.context_)
        return by_domain(each, X, extras["domains"]), y

    def _met(self, transformer: Any, need: str, target: dict[str, Any]) -> Any:
        """The step once it has learnt what it may of ``target``, whose trials it then replaces."""
        if hasattr(transformer, "keep") and (X := target.get(_LABELED)) is not None:
            y = np.asarray(target[_LABELS])
            kept = kept_trials(transformer, X, y, np.zeros(len(X)))
            target |= {_LABELED: X[kept], _LABELS: y[kept]}
        lesson = target.get(_UNLABELED if need in _BATCHES else _LABELED)
        if need != Access.NONE and lesson is not None:
            transformer = fitted_on(transformer, lesson, self.context_)
        for name in (_UNLABELED, _LABELED):
            if target.get(name) is not None:
                target[name] = transformer.transform(target[name])
        return transformer

    def _fit_classifier(
        self,
        classifier: Any,
        on_network: list[tuple[str, Any, str]],
        X: np.ndarray,
        y: np.ndarray,
        extras: dict[str, Any],
    ) -> None:
        own = served_by(self.access, self.context_.access, False)
        of_steps = {need for _, _, need in on_network}
        self.needs_ = {own, *of_steps}
        self._adapts_later = own == Access.SOURCE_FREE or (
            self._is_source_free and bool(on_network)
        )
        self._takes_calibration = self.calibrated or bool(
            of_steps & {FROM_CALIBRATION, Access.FEEDBACK}
        )
        if on_network:
            classifier._chain(on_network)
        offered: dict[str, Any] = {
            name: None for name, must in wanted_extras(classifier).items() if must
        }
        withheld = set() if own == Access.UNLABELED or of_steps & _BATCHES else {_UNLABELED}
        if self._adapts_later or not self._takes_calibration:
            withheld |= {_LABELED, _LABELS}
        offered |= {name: value for name, value in extras.items() if name not in withheld}
        level = Access.SOURCE_FREE if self._adapts_later else Access(str(own))
        offered["context"] = replace(self.context_, access=level)
        self.classifier_ = fit_classifier(classifier, X, y, offered)

    def _adapt_classifier(self, target: dict[str, Any]) -> None:
        calibration = (target.get(_LABELED), target.get(_LABELS)) if self._takes_calibration else ()
        self.classifier_ = adapt_with_extras(self.classifier_, target[_UNLABELED], *calibration)

    def _transformed(self, X: np.ndarray) -> np.ndarray:
        """In a stream, each trial counts towards its own reference, and changes nothing."""
        if any(need in _STREAMS for _, need in self.on_trials_):
            trials = (X[[row]] for row in range(len(X)))
            return np.concatenate(
                [self._taken_in(copy.deepcopy(self.on_trials_), x) for x in trials]
            )
        for transformer, _ in self.on_trials_:
            X = transformer.transform(X)
        return X

    def _taken_in(
        self, steps: Sequence[tuple[Any, str]], trial: np.ndarray, transform_last: bool = True
    ) -> np.ndarray:
        for number, (transformer, need) in enumerate(steps, start=1):
            if need in _STREAMS:
                transformer.partial_fit(
                    trial, **context_for(transformer.partial_fit, self.context_)
                )
            if transform_last or number < len(steps):
                trial = transformer.transform(trial)
        return trial

    def _show(self, moment: str, X: np.ndarray, y: np.ndarray | None = None) -> None:
        if self._observer is not None:
            self._observer(self, moment, X, y)

    def __sklearn_tags__(self) -> Any:
        is_tagged = hasattr(self.classifier, "__sklearn_tags__")
        return get_tags(self.classifier) if is_tagged else super().__sklearn_tags__()
