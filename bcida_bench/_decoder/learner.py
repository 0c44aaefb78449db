"""The method inside a decoder: the engine's jobs, and what it has learnt of a new person so far."""

from __future__ import annotations

import contextlib
import copy
import random
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from bcida_bench._contract.access import Access
from bcida_bench._contract.errors import InputError
from bcida_bench._contract.logs import logger
from bcida_bench._contract.specs import Context
from bcida_bench._data.covariance import XdawnCovariances
from bcida_bench._decoder.header import Header
from bcida_bench._engine.fitted import Fitted
from bcida_bench._engine.fitting import fit_job, run_test, tuned, warm_up
from bcida_bench._engine.in_memory import Memory, features
from bcida_bench._engine.job import Job, Part, Test
from bcida_bench._engine.origins import Origin
from bcida_bench._engine.predicting import Predictions
from bcida_bench._registry.method import Method

#: A decoder's method is used as it is scored on a person whom it has never seen.
EVALUATION = "cross-subject"


class Learner:
    """A method that needs the target in ``fit`` keeps its sources. Any other keeps only its fit."""

    def __init__(self, header: Header, method: Method) -> None:
        self.header, self.method = header, method
        self.level = Access(header["level"])
        self.takes_calibration = bool(header["calibration"]) and method.takes_calibration(
            self.level
        )
        self.refits = self.level.fits_on_target or (
            self.takes_calibration and self.level is not Access.SOURCE_FREE
        )
        self._trial_context = Context(
            paradigm=header["paradigm"],
            ch_names=tuple(header["channels"]),
            sfreq=header["sfreq"],
            tmin=header["tmin"],
            band=(header["band"][0], header["band"][1]) if header["sfreq"] else None,
            classes=tuple(header["classes"]),
        )
        self._context = replace(
            self._trial_context,
            access=self.level,
            evaluation=EVALUATION,
            target_task=header["source"]["task"],
        )
        self.memory = Memory()
        self.sources: list[Part] = []
        #: The point of the method's grid that tuning chose, unless that waits for calibration.
        self.point: dict[str, Any] | None = None
        self.base: Fitted | None = None
        self.reset()

    def reset(self) -> None:
        #: The model for the person at hand, once it differs from ``base``.
        self.current: Fitted | None = None
        self.calibration: Part | None = None
        #: The features of the batch to which it was adapted for good.
        self.batch: Part | None = None
        self.n_updates = 0

    def blank(self) -> Learner:
        """The same method as it was fitted."""
        other = copy.copy(self)
        other.reset()
        return other

    def features(self, X: np.ndarray) -> np.ndarray:
        return features(self.method, X, self._trial_context)

    def part(self, key: str, X: np.ndarray, y: np.ndarray | None, subject: str, task: str) -> Part:
        """Features as a job names them. They replace any earlier ones under that key."""
        self.memory.put(key, arrays=[X])
        return Part(key, np.arange(len(X)), y, subject, task)

    def learn(self, sources: Sequence[Part], stand_in: Part | None) -> dict[str, Any]:
        """Do all that needs no new person, and give what tuning chose.

        Tuning rehearses with as many calibration trials as ``stand_in`` has.
        """
        self.sources, choice = list(sources), None
        if not self.refits:
            self.base = self._fit(stand_in, None)
            choice = self.base.choice
        elif self.method.grid and not self.takes_calibration:
            job = self._job(None, None)
            with _undisturbed(job):
                job, choice = tuned(job, self.memory)
            self.point = {name: job.recipe.params[name] for name in self.method.grid}
        return dict(choice["params"]) if choice else {}

    def forget_sources(self) -> None:
        self.sources, self.memory = [], Memory()

    def predict(self, target: Part, calibration: Part | None = None) -> Predictions:
        """As the engine predicts a fold's test trials, by rising row. Nothing is kept of them."""
        is_alone = len(target.rows) == 1
        if calibration is None and (self.batch is not None or is_alone):
            model = self.ready()
            with _undisturbed():
                return model.predict(target.read(self.memory))
        is_streamed = Access(self.header["access"]).is_streamed
        test = Test.of(target, self.level, is_streamed, self.header["seed"])
        if calibration is None and not self.level.sees_batch:
            model = self.ready().copy()
        else:
            calibration = calibration or self.calibration
            model = self._fresh(calibration, test)
        with _undisturbed():
            outcome = run_test(model, self._job(calibration, test), test, self.memory)
        return outcome.predicted, outcome.probabilities

    def adapt(self, batch: Part) -> None:
        test = Test.of(batch, self.level, False, self.header["seed"])
        model = self._fresh(self.calibration, test)
        with _undisturbed():
            run_test(model, self._job(self.calibration, test), test, self.memory)
        self.current, self.batch = model, batch

    def calibrate(self, calibration: Part) -> None:
        self.current, self.calibration, self.n_updates = None, calibration, 0
        if self.batch is not None:
            self.adapt(self.batch)
        elif not self.level.sees_batch:
            self.ready()

    def update(self, X: np.ndarray, y: Sequence[str | None]) -> None:
        model = self.ready()
        if model is self.base:
            model = self.current = model.copy()
        with _undisturbed():
            for row, label in enumerate(y):
                model.update(X[[row]], None if label is None else np.array([label]))
                self.n_updates += 1

    def ready(self) -> Fitted:
        """The model that predicts a trial by itself."""
        if self.current is None and self.level.sees_batch:
            raise InputError(
                f"under access {self.header['access']}, {self.header['method']} adapts to a batch "
                "of a person's trials, and one trial is no batch. Give some to adapt() first, or "
                "fit it with --access online"
            )
        if self.current is None and self.base is None:
            self.current = self._fresh(self.calibration, None)
        model = self.current or self.base
        assert model is not None
        return model

    def _fresh(self, calibration: Part | None, test: Test | None) -> Fitted:
        """A model that has seen no more of the target than ``fit`` may."""
        if calibration is None and self.method.needs_calibration(EVALUATION, self.level):
            raise InputError(
                f"{self.header['method']} needs labelled trials of the new person, "
                f"{self.header['calibration']} of each class. Label the first trials of the data, "
                "or give others with --calibrate-on (in Python, calibrate)"
            )
        return self._fit(calibration, test) if self.base is None else self.base.copy()

    def _fit(self, calibration: Part | None, test: Test | None) -> Fitted:
        job = self._job(calibration, test)
        with _undisturbed(job):
            model = fit_job(job, self.memory)
        for warning in model.warnings:
            logger.warning("%s warned: %s", self.header["method"], warning)
        return model

    def _job(self, calibration: Part | None, test: Test | None) -> Job:
        header, tests = self.header, [] if test is None else [test]
        job = Job.of(
            self.method,
            self._context,
            header["metric"],
            header["seed"],
            self.sources,
            calibration,
            tests,
        )
        if self.point is None:
            return job
        recipe = replace(job.recipe, params={**job.recipe.params, **self.point})
        return replace(job, grid={}, recipe=recipe)

    def stored(self) -> dict[str, Any]:
        """Plain data and arrays, but for the classifiers. These keys are part of the format."""
        return {
            "sources": [self._stored_part(part) for part in self.sources],
            "point": self.point,
            "base": _stored_model(self.base),
            "current": _stored_model(self.current),
            "calibration": self.calibration and self._stored_part(self.calibration),
            "batch": self.batch and self._stored_part(self.batch),
            "n_updates": self.n_updates,
        }

    def restore(self, stored: dict[str, Any]) -> None:
        self.sources = [self._restored_part(part) for part in stored["sources"]]
        self.point, self.n_updates = stored["point"], stored["n_updates"]
        self.base, self.current = (self._restored_model(stored[k]) for k in ("base", "current"))
        self.calibration = stored["calibration"] and self._restored_part(stored["calibration"])
        self.batch = stored["batch"] and self._restored_part(stored["batch"])

    def _stored_part(self, part: Part) -> dict[str, Any]:
        origin = part.origin
        return {
            "key": part.key,
            "X": part.read(self.memory),
            "y": part.y,
            "subject": part.subject,
            "task": part.task,
            "origin": origin and (origin.name, dict(origin.overlaps), origin.blocks),
        }

    def _restored_part(self, stored: dict[str, Any]) -> Part:
        part = self.part(*(stored[name] for name in ("key", "X", "y", "subject", "task")))
        return replace(part, origin=stored["origin"] and Origin(*stored["origin"]))

    def _restored_model(self, stored: dict[str, Any] | None) -> Fitted | None:
        if stored is None:
            return None
        transform = XdawnCovariances(*stored["xdawn"]) if stored["xdawn"] else np.asarray
        return Fitted(stored["classifier"], transform, self._context)


def _stored_model(model: Fitted | None) -> dict[str, Any] | None:
    if model is None:
        return None
    xdawn = model.transform
    arrays = (xdawn.filters, xdawn.prototypes) if isinstance(xdawn, XdawnCovariances) else None
    return {"classifier": model.model, "xdawn": arrays}


@contextlib.contextmanager
def _undisturbed(job: Job | None = None) -> Iterator[None]:
    """On one thread, as a worker runs; and the caller's random generators keep their states."""
    states = random.getstate(), np.random.get_state()
    torch = sys.modules.get("torch")
    torch_state = torch.get_rng_state() if torch else None
    try:
        if job is not None:
            warm_up(job)  # a limit reaches only the libraries that are loaded
        with _thread_pools(len(sys.modules)).limit(limits=1):
            yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])
        if torch:
            torch.set_rng_state(torch_state)


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> Any:
    """Finding them takes longer than a prediction, so they are sought only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
