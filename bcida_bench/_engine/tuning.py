"""Chooses a point of a method's grid inside one fold, from that fold's labelled data alone."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bcida_bench._cache.entries import CacheMissError
from bcida_bench._contract.access import Access
from bcida_bench._contract.errors import one_line
from bcida_bench._engine.job import Job, Outcome, Part, Test
from bcida_bench._engine.splits import first_of_each_class
from bcida_bench._registry.method import plain
from bcida_bench._runs.metrics import fold_scores

#: With more source subjects or sessions than this, they are held out in this many groups.
_MAX_SPLITS = 5


@dataclass(frozen=True)
class _HoldOut:
    sources: Sequence[Part]
    held_out: Sequence[Part]


@dataclass(frozen=True)
class _Rehearsal:
    """An inner job with the outer access and calibration."""

    job: Job
    #: The trials of each of its tests, with their labels.
    answers: Sequence[Part]


def tune(job: Job, evaluate: Callable[[Job], list[Outcome]]) -> tuple[Job, dict[str, Any]]:
    """The job with its best grid point set, and a record of the choice. Ties go to the first."""
    rehearsals, validation = _rehearsed(job)
    if any(map(_splits_a_block, rehearsals)):
        warnings.warn(
            "tuning learnt from and was scored on windows of one block, which favours parameters "
            "that overfit",
            stacklevel=1,
        )
    points = [
        dict(zip(job.grid, row, strict=True)) for row in itertools.product(*job.grid.values())
    ]
    scores: list[float | None] = []
    problem = None
    for point in points:
        try:
            scores.append(_score(rehearsals, point, evaluate))
        except CacheMissError:
            raise
        except Exception as error:
            scores.append(None)
            problem = error
    if problem is not None and all(score is None for score in scores):
        raise ValueError(f"every grid point failed, the last with {one_line(problem)}") from problem
    best = int(np.argmax([-np.inf if score is None else score for score in scores]))
    n_trials = sum(len(part.rows) for each in rehearsals for part in each.answers)
    return _at(job, points[best]), {
        "params": plain(points[best]),
        "validation": validation,
        "score": scores[best],
        "points": [
            {"params": plain(point), "score": score, "n_trials": n_trials}
            for point, score in zip(points, scores, strict=True)
        ],
    }


def _at(job: Job, point: dict[str, Any]) -> Job:
    recipe = replace(job.recipe, params={**job.recipe.params, **point})
    return replace(job, grid={}, recipe=recipe, fit_name="")


def _score(
    rehearsals: list[_Rehearsal], point: dict[str, Any], evaluate: Callable[[Job], list[Outcome]]
) -> float:
    scores = []
    for rehearsal in rehearsals:
        job = _at(rehearsal.job, point)
        classes = list(job.context.classes)
        for outcome, answer in zip(evaluate(job), rehearsal.answers, strict=True):
            if outcome.failure:
                error = ValueError(outcome.failure)
                error.add_note(f"\n{outcome.traceback}")
                raise error
            predicted, truth = np.array(classes)[outcome.predicted], np.asarray(answer.y)
            scores.append(fold_scores(truth, predicted, outcome.probabilities, classes)[job.metric])
    return float(np.mean(scores))


def _rehearsed(job: Job) -> tuple[list[_Rehearsal], str]:
    """The rehearsals of the first way that leaves something to score, and that way in words."""
    for splits, validation in _ways_to_split(job):
        if rehearsals := [each for split in splits for each in _rehearsals(job, split)]:
            return rehearsals, validation
    raise ValueError(f"too few labelled trials to tune on ({validation})")


def _ways_to_split(job: Job) -> Iterator[tuple[list[_HoldOut], str]]:
    """Hold out sources as the outer evaluation holds out its target, or as near as can be."""
    sources, context = list(job.sources), job.context
    subjects = list(dict.fromkeys(part.subject for part in sources))
    if len(subjects) > 1:
        splits = []
        for group in (subjects[start::_MAX_SPLITS] for start in range(_MAX_SPLITS)):
            theirs = [part for part in sources if part.subject in group]
            alike = [part for part in theirs if part.task == context.target_task] or theirs
            splits.append(_HoldOut([part for part in sources if part.subject not in group], alike))
        yield splits, "source subjects"
    elif len(sources) > 1:
        later = range(max(1, len(sources) - _MAX_SPLITS), len(sources))
        yield [_HoldOut(sources[:i], [sources[i]]) for i in later], "later source sessions"
    else:
        at_hand = None if context.access is Access.SOURCE_FREE else job.calibration
        if at_hand is not None and _per_class(at_hand) >= 4:
            yield [_HoldOut(sources, [at_hand])], "calibration trials"
        (only,) = sources
        y = np.asarray(only.y)
        members = [np.flatnonzero(y == name) for name in np.unique(y)]
        late = np.sort(np.concatenate([rows[-(-2 * len(rows) // 3) :] for rows in members]))
        split = _HoldOut([only.take(np.setdiff1d(np.arange(len(y)), late))], [only.take(late)])
        yield [split], "the last third of the only source domain"


def _rehearsals(job: Job, split: _HoldOut) -> list[_Rehearsal]:
    """No trial is scored that shares samples with one whose label the method gets."""
    level = job.context.access
    cases: list[tuple[Part | None, Part]] = []
    for part in split.held_out:
        calibration = None
        if job.calibration is not None:
            k = min(_per_class(job.calibration), _per_class(part) // 2)
            if k == 0:
                continue
            given = first_of_each_class(np.asarray(part.y), k)
            calibration = part.take(given)
            part = part.take(np.setdiff1d(np.arange(len(part.rows)), given)).clear_of([calibration])
        part = part.clear_of(split.sources)
        if len(np.unique(np.asarray(part.y))) > 1:
            cases.append((calibration, part))
    is_one_fit = not level.fits_on_target and job.calibration is None
    rehearsals = []
    for group in [cases] if is_one_fit and cases else [[case] for case in cases]:
        answers = [part for _, part in group]
        tests = [Test.of(part, level, level.is_streamed, job.seed) for part in answers]
        inner = replace(job, sources=split.sources, calibration=group[0][0], tests=tests)
        rehearsals.append(_Rehearsal(inner, answers))
    return rehearsals


def _splits_a_block(rehearsal: _Rehearsal) -> bool:
    labelled = [*rehearsal.job.sources, *filter(None, [rehearsal.job.calibration])]
    return any(part.shares_block_with(other) for part in rehearsal.answers for other in labelled)


def _per_class(part: Part) -> int:
    counts = np.unique(np.asarray(part.y), return_counts=True)[1]
    return int(counts.min()) if len(counts) else 0
