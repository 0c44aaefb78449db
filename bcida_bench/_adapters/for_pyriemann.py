"""A pyRiemann transfer pipeline as a method."""

from typing import Any, Self

import numpy as np
from pyriemann.transfer import TLCenter, TLDummy, TLEstimator, TLScale, encode_domains
from sklearn.base import clone

from bcida_bench._adapters.wrapping import Wrapper
from bcida_bench._contract.errors import InputError

_TARGET = "target"
_LABEL_FREE = (TLCenter, TLDummy, TLScale)


def steps_of(pipeline: Any) -> list[Any]:
    """With those of any pipelines inside it, since each must get the labels that it understands."""
    if hasattr(pipeline, "steps"):
        return [step for _, part in pipeline.steps for step in steps_of(part)]
    return [] if pipeline in (None, "passthrough") else [pipeline]


def needs_target_labels(pipeline: Any) -> bool:
    """Whether a step, such as ``TLRotate`` or ``MDWM``, matches the target class by class."""
    return any(
        hasattr(step, "target_domain") and not isinstance(step, (*_LABEL_FREE, TLEstimator))
        for step in steps_of(pipeline)
    )


def learns_without_labels(pipeline: Any) -> bool:
    return any(isinstance(step, TLCenter | TLScale) for step in steps_of(pipeline))


class TransferClassifier(Wrapper):
    """Fits the pipeline step by step, since pyRiemann has no notion of an unlabelled trial.

    Such trials reach the steps that need no labels, and no others. Steps that know nothing of
    domains get plain classes, not pyRiemann's ``domain/class``.
    """

    def __init__(self, pipeline: Any) -> None:
        self.pipeline = pipeline

    def fit(
        self,
        X: np.ndarray,
        y: np.ndarray,
        domains: np.ndarray,
        X_target_unlabeled: np.ndarray | None = None,
        X_target_labeled: np.ndarray | None = None,
        y_target_labeled: np.ndarray | None = None,
    ) -> Self:
        names = [f"source{domain}" for domain in domains]
        if X_target_labeled is not None and y_target_labeled is not None:
            X, y = np.concatenate([X, X_target_labeled]), np.concatenate([y, y_target_labeled])
            names += [_TARGET] * len(X_target_labeled)
        self.classes_, indices = np.unique(y, return_inverse=True)
        # pyRiemann splits labels at "/" and sorts them as text.
        codes = np.char.zfill(indices.astype(str), len(str(len(self.classes_))))
        encoded = encode_domains(X, codes, names)[1]
        hidden = X[:0] if X_target_unlabeled is None else X_target_unlabeled

        self.steps_ = [_retargeted(step, set(names)) for step in steps_of(clone(self.pipeline))]
        *transformers, classifier = self.steps_
        for step in transformers:
            if isinstance(step, _LABEL_FREE):
                labels = np.concatenate([encoded, np.full(len(hidden), f"{_TARGET}/unknown")])
                X, hidden = np.split(
                    step.fit_transform(np.concatenate([X, hidden]), labels), [len(X)]
                )
            else:
                X = step.fit_transform(X, encoded if hasattr(step, "target_domain") else codes)
                hidden = step.transform(hidden) if len(hidden) else X[:0]
        classifier.fit(X, encoded if hasattr(classifier, "target_domain") else codes)
        return self

    def _decider(self) -> Any:
        last = getattr(self, "steps_", steps_of(self.pipeline))[-1]
        return last.estimator if isinstance(last, TLEstimator) else last

    def _ask(self, name: str, X: np.ndarray) -> np.ndarray:
        for step in self.steps_[:-1]:
            X = step.transform(X)
        return getattr(self._decider(), name)(X)


def _retargeted(step: Any, domains: set[str]) -> Any:
    """The step, with our names for the domains in place of its author's."""
    if getattr(step, "domain_weight", None):
        weights = dict(step.domain_weight)
        of_target = weights.pop(step.target_domain, 1.0)
        if len(set(weights.values())) > 1:
            raise InputError(
                "domain_weight can have one weight for the target and one for all sources"
            )
        of_sources = next(iter(weights.values()), 1.0)
        step.domain_weight = dict.fromkeys(domains, of_sources) | {_TARGET: of_target}
    if hasattr(step, "target_domain"):
        step.target_domain = _TARGET
    return step
