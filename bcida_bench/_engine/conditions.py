"""Puts folds under a condition of real use, and checks what the condition made of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bcida_bench._cache.portable_code import Code
from bcida_bench._contract.condition import Split
from bcida_bench._contract.errors import InputError, one_line
from bcida_bench._data.collection import Collection
from bcida_bench._data.loading import chosen_subjects
from bcida_bench._engine.folds import Fold
from bcida_bench._engine.splits import chance_for, is_sorted
from bcida_bench._study.conditions import Condition


def under(condition: Condition, folds: Sequence[Fold], collection: Collection) -> list[Fold]:
    everyone = chosen_subjects(folds[0].target.domain.request.dataset, None)

    def changed(fold: Fold) -> Fold:
        domain = fold.target.domain
        split = Split(
            y=fold.target.y.copy(),
            test=fold.test.copy(),
            source_subjects=tuple(dict.fromkeys(source.subject for source in fold.sources)),
            subject_index=everyone.index(domain.subject),
            ordered=domain.ordered and not is_sorted(fold.target.y[fold.test]),
            ch_names=collection.context.ch_names,
            amplitude=domain.amplitude * collection.layout.adjustments[domain].gain,
        )
        random = chance_for(domain, condition.spec.name)
        try:
            return _as_fold(
                Code(condition.spec.factory).load()(split, condition.value, random), fold
            )
        except InputError as error:
            raise InputError(f"--condition {condition}: {error}") from None
        except Exception as error:
            raise InputError(f"the condition {condition} failed: {one_line(error)}") from error

    return [fold if fold.unusable else changed(fold) for fold in folds]


def _as_fold(split: Split, fold: Fold) -> Fold:
    """A condition may only take away, so it cannot move a trial to the other side of the split."""
    if not isinstance(split, Split):
        raise InputError(f"it must return a Split, got {type(split).__name__}")
    test = np.unique(split.test).astype(int)
    if not np.isin(test, fold.test).all():
        raise InputError("it tests trials that the fold does not")
    if split.batches and not np.array_equal(np.sort(np.concatenate(split.batches)), test):
        raise InputError("its batches must hold each test trial once")
    sources = tuple(source for source in fold.sources if source.subject in split.source_subjects)
    if not sources or len(np.unique(fold.target.y[test])) < 2:
        raise InputError(f"it leaves {fold.target.domain} no source, or under two classes to test")
    return replace(
        fold,
        sources=sources,
        test=test,
        batches=tuple(np.searchsorted(test, np.sort(rows)) for rows in split.batches if len(rows)),
        disturbance=None if split.disturb is None else Code(split.disturb),
        warnings=tuple(split.warnings),
    )
