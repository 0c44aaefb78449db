"""One of our methods as an estimator for MOABB's evaluations."""

from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin

from bcida_bench._contract.access import Access
from bcida_bench._contract.errors import InputError
from bcida_bench._contract.paradigms import DEFAULT_BANDS
from bcida_bench._contract.specs import Context
from bcida_bench._data.channels import channel_name
from bcida_bench._engine.fitting import fitted, tuned
from bcida_bench._engine.in_memory import DomainArrays, features, make_job
from bcida_bench._engine.predicting import Predictions
from bcida_bench._registry.installed import load_registry
from bcida_bench._registry.method import Method, missing_requirement
from bcida_bench._registry.resolve import resolve_method

_ROUTED = ("subjects", "X_target_unlabeled", "X_target_labeled", "y_target_labeled")


def offline_method(item: Any, paradigm: str) -> Method:
    method = resolve_method(item, load_registry())
    spec, problem = method.spec, missing_requirement(method.spec)
    if paradigm not in spec.paradigms:
        problem = f"serves the paradigms {', '.join(spec.paradigms)}, not {paradigm!r}"
    elif method.level(Access.UNLABELED) is None:
        problem = f"needs access {' or '.join(spec.access)}, which MOABB's evaluations do not have"
    if problem:
        raise InputError(f"{method.label} {problem}")
    return method


class MoabbClassifier(ClassifierMixin, BaseEstimator):
    """See ``to_moabb``. The method is fitted by the engine's own code."""

    __metadata_request__fit: ClassVar = dict.fromkeys(_ROUTED, True)

    def __init__(
        self,
        method: Any,
        paradigm: str = "imagery",
        sfreq: float | None = None,
        ch_names: Any = None,
        tmin: float = 0.0,
        band: tuple[float, float] | None = None,
        classes: Any = None,
        seed: int = 0,
    ) -> None:
        self.method = method
        self.paradigm = paradigm
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.tmin = tmin
        self.band = band
        self.classes = classes
        self.seed = seed

    def fit(
        self,
        X: Any,
        y: np.ndarray,
        subjects: np.ndarray | None = None,
        X_target_unlabeled: Any = None,
        X_target_labeled: Any = None,
        y_target_labeled: np.ndarray | None = None,
    ) -> Self:
        method = offline_method(self.method, self.paradigm)
        self.classes_ = np.unique(y)
        self.names_ = self._class_names()
        calibration = None
        if X_target_labeled is not None and method.spec.calibration != "unused":
            calibration = DomainArrays(_microvolts(X_target_labeled), self._named(y_target_labeled))
        elif method.needs_calibration("cross-subject"):
            raise InputError(f"{method.label} needs a cs_mode with labelled target trials")
        if X_target_unlabeled is None and (calibration is None or "none" not in method.spec.access):
            # Labelled trials serve just as well without their labels.
            X_target_unlabeled = X_target_labeled
        level = method.level("none" if X_target_unlabeled is None else "unlabeled")
        if level is None:
            raise InputError(f"{method.label} needs a cs_mode with target trials")

        self.method_, self.context_ = method, self._context(X, level)
        X, names = _microvolts(X), self._named(y)
        owners = np.zeros(len(X), dtype=int) if subjects is None else np.asarray(subjects)
        sources = [
            DomainArrays(X[owners == s], names[owners == s], str(s)) for s in np.unique(owners)
        ]
        target = DomainArrays(_microvolts(X_target_unlabeled)) if level.sees_batch else None
        job, memory = make_job(method, self.context_, sources, calibration, target, self.seed)
        self.fitted_ = fitted(tuned(job, memory)[0], memory)
        if level is Access.SOURCE_FREE:
            given = job.calibration
            labelled = () if given is None else (given.read(memory), given.y)
            self.fitted_.adapt(job.tests[0].part.read(memory), *labelled)
        return self

    def predict(self, X: Any) -> np.ndarray:
        return self.classes_[np.argsort(self.names_)[self._predictions(X)[0]]]

    def predict_proba(self, X: Any) -> np.ndarray:
        return self._predictions(X)[1][:, np.searchsorted(self.context_.classes, self.names_)]

    def _predictions(self, X: Any) -> Predictions:
        return self.fitted_.predict(features(self.method_, _microvolts(X), self.context_))

    def _class_names(self) -> np.ndarray:
        """MOABB numbers the classes in the order of their names."""
        if self.classes_.dtype.kind not in "iu":
            return self.classes_.astype(str)
        if self.classes is None and self.paradigm == "ssvep":
            raise InputError(
                "for SSVEP, give to_moabb the classes: their names are the frequencies"
            )
        names = (
            self.classes_.astype(str)
            if self.classes is None
            else np.unique([*map(str, self.classes)])
        )
        if len(names) != len(self.classes_):
            raise InputError(f"classes has {len(names)} names, and the data {len(self.classes_)}")
        return names

    def _named(self, y: Any) -> np.ndarray:
        return self.names_[np.searchsorted(self.classes_, y)]

    def _context(self, X: Any, level: Access) -> Context:
        if hasattr(X, "info"):
            sfreq, ch_names = X.info["sfreq"], X.ch_names
        elif self.sfreq is None:
            raise InputError("give to_moabb the sfreq, or the evaluation return_epochs=True")
        else:
            numbered = [f"CH{number + 1}" for number in range(X.shape[1])]
            sfreq, ch_names = self.sfreq, numbered if self.ch_names is None else self.ch_names
        return Context(
            paradigm=self.paradigm,
            ch_names=tuple(map(channel_name, ch_names)),
            sfreq=float(sfreq),
            tmin=self.tmin,
            band=self.band or DEFAULT_BANDS[self.paradigm],
            classes=tuple(sorted(self.names_.tolist())),
            access=level,
            evaluation="cross-subject",
            target_task="default",
        )


def _microvolts(X: Any) -> np.ndarray:
    """MOABB's arrays are in microvolts, and its epochs in volts."""
    return X.get_data() * 1e6 if hasattr(X, "info") else np.asarray(X, dtype=float)
