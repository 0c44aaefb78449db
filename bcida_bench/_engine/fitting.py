"""Runs a job: the one place where a method meets data."""

from __future__ import annotations

import contextlib
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from bcida_bench._cache.entries import Cache, CacheMissError
from bcida_bench._cache.per_domain import remembered, remembering
from bcida_bench._contract.access import Access
from bcida_bench._contract.errors import one_line
from bcida_bench._contract.tracebacks import whole_traceback
from bcida_bench._data.covariance import fit_xdawn
from bcida_bench._engine import clock
from bcida_bench._engine.exhibits import exhibits_of
from bcida_bench._engine.feature_figures import FeatureSample, feature_figures, sample_for_target
from bcida_bench._engine.fitted import Fitted, pickled_by_name
from bcida_bench._engine.job import Job, Outcome, Part, Test
from bcida_bench._engine.predicting import find_dependence
from bcida_bench._engine.seeding import seed_all
from bcida_bench._engine.tuning import tune
from bcida_bench._registry.extras import mne_info, wanted_extras
from bcida_bench._registry.recipe import fit
from bcida_bench._workers.pool import Task

#: A larger fit is not kept in the cache.
_MAX_FIT_BYTES = 500_000_000
_MAX_WARNINGS = 8


def job_task(job: Job, cache: Cache, timeout: float | None) -> Task:
    return Task(partial(run_job, job, cache), timeout, partial(warm_up, job), len(job.tests))


def warm_up(job: Job) -> None:
    """Import what the job needs, so that a fold's time does not include that."""
    job.recipe.build(job.seed)
    if job.xdawn:
        import_module("pyriemann")


def run_job(job: Job, cache: Cache) -> list[Outcome] | None:
    """An outcome for each test; ``None`` if the job's data has gone from the cache."""
    warm_up(job)
    with remembering(cache, job.code_key), clock.stopped_for_imports():
        try:
            return evaluate(job, cache, guard=True)
        except CacheMissError:
            return None


def evaluate(job: Job, cache: Cache, guard: bool) -> list[Outcome]:
    """Fit once and predict each test.

    With ``guard``, check that predictions stand alone, and collect what the report shows.
    """
    make = partial(fit_job, job, cache, illustrated=guard)
    model = _fitted_once(job.fit_name, make) if job.fit_name else make()
    outcomes = []
    for test in job.tests:
        with _noted_warnings() as said:
            try:
                if guard and not test.is_batch:
                    outcome = _examined(model, make, job, test, cache)
                else:
                    outcome = run_test(_copy(model, make), job, test, cache)
            except CacheMissError:
                raise
            except (Exception, SystemExit) as error:
                outcome = Outcome(failure=one_line(error), traceback=whole_traceback(error))
        outcome.seconds += model.seconds
        outcome.choice, outcome.parameters = model.choice, model.parameters
        outcome.warnings = list(dict.fromkeys(model.warnings + said))[:_MAX_WARNINGS]
        outcomes.append(outcome)
    return outcomes


def fit_job(job: Job, cache: Cache, illustrated: bool = False) -> Fitted:
    """Tune if there is a grid, and fit. Warnings are kept in the result, and not raised."""
    with _noted_warnings() as said:
        started = clock.now()
        job, choice = tuned(job, cache)
        tuning = clock.now() - started
        model = fitted(job, cache, illustrated)
    return replace(model, seconds=model.seconds + tuning, choice=choice, warnings=said)


def tuned(job: Job, cache: Cache) -> tuple[Job, dict[str, Any] | None]:
    """The job with the best point of its grid set, and the record of that choice, if it has one."""
    return tune(job, partial(evaluate, cache=cache, guard=False)) if job.grid else (job, None)


def fitted(job: Job, cache: Cache, illustrated: bool = False) -> Fitted:
    """Fit a job that has no grid. If ``illustrated``, note a chain's source for its figures."""
    seed_all(job.seed)
    model = job.recipe.build(job.seed)
    parameters = _parameters(job, model)
    wanted = wanted_extras(model)
    sources = _Sources(job.sources, cache)
    if hasattr(type(model), "fit_domains") and not (job.xdawn or wanted):
        started = clock.now()
        model.fit_domains(sources)
        return Fitted(model, np.asarray, job.context, clock.now() - started, parameters=parameters)
    counts = [len(part.rows) for part in job.sources]
    offered: dict[str, Any] = {
        "subjects": np.repeat([part.subject for part in job.sources], counts),
        "tasks": np.repeat([part.task for part in job.sources], counts),
        "domains": np.repeat(np.arange(len(counts)), counts),
        "context": job.context,
    }
    if "info" in wanted:
        offered["info"] = mne_info(job.context)
    started = clock.now()
    transform = fit_xdawn(sources) if job.xdawn else np.asarray
    X = _stack((transform(trials) for trials, _ in sources), sum(counts))
    y = np.concatenate([np.asarray(part.y) for part in job.sources])
    started = started if job.xdawn else clock.now()  # reading alone is not the method's work
    if job.context.access.fits_on_target:
        (test,) = job.tests
        offered["X_target_unlabeled"] = transform(test.part.read(cache))
    if job.calibration is not None and job.context.access is not Access.SOURCE_FREE:
        offered["X_target_labeled"] = transform(job.calibration.read(cache))
        offered["y_target_labeled"] = np.array(job.calibration.y)
    withheld = {name: None for name, required in wanted.items() if required}
    sample = FeatureSample(len(X)) if illustrated and job.recipe.steps else None
    with _observed(model, sample):
        model = fit(model, X, y, withheld | offered)
    classifier = getattr(model, "classifier_", model)
    if hasattr(type(classifier), "_share_training"):  # a network takes some from the data
        parameters = _parameters(job, model)
    # A network that was recalled from the cache is charged what its training took.
    seconds = clock.now() - started + getattr(classifier, "recalled_seconds_", 0.0)
    return Fitted(
        model, transform, job.context, seconds, parameters=parameters, source_sample=sample
    )


def run_test(model: Fitted, job: Job, test: Test, cache: Cache) -> Outcome:
    """Adapt as the level allows and predict. That changes the model, so give it a copy."""
    X = test.part.read(cache)
    labelled = () if job.calibration is None else (job.calibration.read(cache), job.calibration.y)
    seed_all(job.seed)
    started = clock.now()
    if job.context.access is Access.SOURCE_FREE:
        model.adapt(X, *labelled)
    codes, probabilities = (
        model.predict_stream(X, test.part.y) if test.streamed else model.predict(X)
    )
    order = np.argsort(test.part.rows)
    return Outcome(codes[order], probabilities[order], seconds=clock.now() - started)


def _examined(
    model: Fitted, refit: Callable[[], Fitted], job: Job, test: Test, cache: Cache
) -> Outcome:
    """``run_test``, with the exhibits, and with the guard where a batch may not be used."""
    tested, access = _copy(model, refit), job.context.access
    sample, figures = None, {}
    if model.source_sample is not None:
        sample = sample_for_target(model.model, len(test.part.rows), access.fits_on_target)
    with _observed(tested.model, sample):
        outcome = run_test(tested, job, test, cache)
    if model.source_sample is not None and sample is not None:
        figures = feature_figures(model.source_sample, sample)
    outcome.exhibits = exhibits_of(tested.model, job.context, figures)
    if access is Access.NONE and not test.streamed:
        X = test.part.take(np.argsort(test.part.rows)).read(cache)
        together = outcome.predicted, outcome.probabilities
        outcome.dependence = find_dependence(_copy(model, refit).predict, X, together)
    return outcome


def _fitted_once(name: str, make: Callable[[], Fitted]) -> Fitted:
    """Through the cache, so that later runs and other jobs need not fit again.

    A new fit passes through its pickle as well, and so predicts as a recalled one does.
    """
    made: list[Fitted] = []

    def fit_and_pickle() -> np.ndarray:
        made.append(make())
        with contextlib.suppress(Exception):  # what cannot be pickled is fitted anew each time
            if len(contents := pickled_by_name(made[0])) <= _MAX_FIT_BYTES:
                return np.frombuffer(contents, dtype=np.uint8)
        return np.empty(0, dtype=np.uint8)

    contents = remembered(f"fit {name}", fit_and_pickle)
    try:
        model: Fitted = pickle.loads(contents.tobytes())
    except Exception:
        return made[0] if made else make()
    return model


def _copy(model: Fitted, refit: Callable[[], Fitted]) -> Fitted:
    """Each test starts from the model as it was fitted, whatever the last one taught it."""
    try:
        return model.copy()
    except Exception:
        return refit()


def _parameters(job: Job, model: Any) -> dict[str, Any]:
    try:
        return job.recipe.parameters(model)
    except Exception as error:
        warnings.warn(f"its parameters are not recorded: {one_line(error)}", stacklevel=1)
        return {}


@contextlib.contextmanager
def _observed(chain: Any, sample: FeatureSample | None) -> Iterator[None]:
    if sample is None:
        yield
        return
    chain._observer = sample
    try:
        yield
    finally:
        del chain._observer


@contextlib.contextmanager
def _noted_warnings() -> Iterator[list[str]]:
    """The list gets the first line of each warning when the block ends."""
    said: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.simplefilter("ignore", ResourceWarning)
        yield said
    texts = (f"{item.category.__name__}: {str(item.message).strip()}" for item in caught)
    said += dict.fromkeys(text.splitlines()[0][:300] for text in texts)


@dataclass(frozen=True)
class _Sources(Sequence[tuple[np.ndarray, np.ndarray]]):
    """The trials and labels of each source domain, read when they are asked for."""

    _parts: Sequence[Part]
    _cache: Cache

    def __len__(self) -> int:
        return len(self._parts)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _Sources(self._parts[index], self._cache)
        return self._parts[index].read(self._cache), np.array(self._parts[index].y)


def _stack(blocks: Iterable[np.ndarray], n_rows: int) -> np.ndarray:
    """As ``np.concatenate``, without holding everything twice."""
    stack, start = None, 0
    for block in blocks:
        if stack is None:
            stack = np.empty((n_rows, *block.shape[1:]), block.dtype)
        stack[start : start + len(block)] = block
        start += len(block)
    assert stack is not None
    return stack
