"""A method under test: fitted by the engine's own code, once for each situation."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bcida_bench._cache.per_domain import remembering
from bcida_bench._checks.trials import FLICKER, Situation
from bcida_bench._checks.verdict import FaultError, RaisedError
from bcida_bench._contract.access import Access
from bcida_bench._contract.errors import InputError
from bcida_bench._contract.paradigms import DEFAULT_BANDS
from bcida_bench._engine.fitted import Fitted
from bcida_bench._engine.fitting import fitted
from bcida_bench._engine.in_memory import make_job
from bcida_bench._engine.predicting import Predictions
from bcida_bench._registry.extras import wanted_extras
from bcida_bench._registry.installed import load_registry
from bcida_bench._registry.method import Method, missing_requirement
from bcida_bench._registry.recipe import Recipe
from bcida_bench._registry.resolve import resolve_method
from bcida_bench._registry.unpackaged import InferredSpec
from bcida_bench._workers.process import renew_timeout

SEED = 0
CALIBRATION = 10
_TARGET = 9


@dataclass(frozen=True)
class Attempt:
    situation: Situation
    #: As ``fit`` left it, and as it was just before it predicted. Only ``adapt`` lies between.
    unadapted: Fitted
    ready: Fitted
    #: The source trials as the classifier got them, by domain.
    sources: list[np.ndarray]
    #: The test trials' features, and their indices into the sorted classes.
    X: np.ndarray
    truth: np.ndarray
    predictions: Predictions


class Candidate:
    def __init__(self, method: Method) -> None:
        # Tuning would repeat every fit many times, and choose among the same code.
        params = {**method.recipe.params, **{key: grid[0] for key, grid in method.grid.items()}}
        self.method = replace(method, grid={}, recipe=replace(method.recipe, params=params))
        self.spec = method.spec
        self._attempts: dict[Situation, Attempt] = {}

    @classmethod
    def of(cls, item: Any) -> "Candidate":
        """For anything that ``compare`` takes as one method."""
        method = resolve_method(item, load_registry())
        if missing := missing_requirement(method.spec):
            raise InputError(f"{method.label} {missing}")
        return cls(method)

    def situation(self, paradigm: str = "", n_classes: int = 2, **changes: Any) -> Situation:
        """What the method is made for, with some changes."""
        paradigm = paradigm or self.spec.paradigms[0]
        level = changes.get("access", self.spec.access[0])
        usual = Situation(
            paradigm=paradigm,
            access=level,
            calibration=CALIBRATION if self.method.needs_calibration("cross-subject", level) else 0,
            classes=(FLICKER if paradigm == "ssvep" else ("0", "1", "2", "3"))[:n_classes],
            band=self.spec.bands.get(paradigm, DEFAULT_BANDS[paradigm]),
        )
        return replace(usual, **changes)

    def levels(self) -> list[str]:
        """Those that it claims. A bare class with ``adapt`` need not work without adapting."""
        levels = list(self.spec.access)
        if isinstance(self.spec, InferredSpec) and {Access.SOURCE_FREE, Access.NONE} <= {*levels}:
            try:
                self.attempt(self.situation(access=Access.NONE))
            except RaisedError:
                levels.remove(Access.NONE)
        return levels

    def attempt(self, situation: Situation) -> Attempt:
        if situation not in self._attempts:
            self._attempts[situation] = self.fresh_attempt(situation)
        return self._attempts[situation]

    def fresh_attempt(self, situation: Situation, guard_input: bool = False) -> Attempt:
        """Raises ``RaisedError`` if the method raises, which few checks' own advice would fit."""
        renew_timeout()
        method = self.method
        if guard_input:
            method = replace(method, recipe=_GuardedRecipe(**vars(method.recipe)))
        subjects, per_class = ((1, 2), 12) if situation.small else ((1, 2, 3), 20)
        per_class = situation.per_class or per_class
        sources = [situation.record(subject, per_class) for subject in subjects]
        calibration = None
        if situation.calibration:
            calibration = situation.record(_TARGET, situation.calibration, take=1)
        n_test = 16 if situation.small and not situation.noise else 64
        target = situation.record(_TARGET, n_test // len(situation.classes))
        context, stage = situation.context, "features"
        try:
            job, memory = make_job(method, context, sources, calibration, target, SEED)
            (test,), stage = job.tests, "fit"
            X = test.part.read(memory)
            with remembering(memory, job.code_key):
                model = fitted(job, memory)
                unadapted = ready = _copy(model, lambda: fitted(job, memory))
                if context.access is Access.SOURCE_FREE:
                    stage, given = "adapt", job.calibration
                    model.adapt(X, *(() if given is None else (given.read(memory), given.y)))
                    ready = _copy(model, lambda: model)
                stage = "predict or update" if test.streamed else "predict"
                predictions = (
                    model.predict_stream(X, test.part.y) if test.streamed else model.predict(X)
                )
        except FaultError:
            raise
        except (Exception, SystemExit) as error:
            raise RaisedError(stage, error) from error
        truth = np.searchsorted(context.classes, np.asarray(target.y)[test.part.rows])
        inputs = [model.transform(part.read(memory)) for part in job.sources]
        return Attempt(situation, unadapted, ready, inputs, X, truth, predictions)


def _copy(model: Fitted, otherwise: Callable[[], Fitted]) -> Fitted:
    try:
        return model.copy()
    except Exception:
        return otherwise()


class _GuardedRecipe(Recipe):
    def build(self, seed: int | None = None) -> Any:
        model = super().build(seed)
        wanted_extras(model)  # Sets up a pipeline's routing, which must happen on the model itself.
        return _Guarded(model)


class _Guarded:
    """Stands in for a classifier, and objects when a call changes one of its array arguments."""

    def __init__(self, model: Any) -> None:
        self._model = model

    def __deepcopy__(self, memo: Any) -> "_Guarded":
        return self

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._model, name)
        watched = name in (
            "fit",
            "adapt",
            "predict",
            "predict_proba",
            "decision_function",
            "update",
        )
        return _guard(name, value) if watched else value


def _guard(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def guarded(*args: Any, **kwargs: Any) -> Any:
        given = dict(zip(("X", "y"), args, strict=False)) | kwargs
        before = {key: v.copy() for key, v in given.items() if isinstance(v, np.ndarray)}
        result = function(*args, **kwargs)
        if name == "adapt" and result is getattr(function, "__self__", None):
            result = None  # or the classifier itself would take the place of its stand-in
        for key, array in before.items():
            if not np.array_equal(array, given[key]):
                raise FaultError(f"{name} changed its argument {key}")
        return result

    return guarded
