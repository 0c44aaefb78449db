"""Deals with trials that share samples, wherever they would fall on both sides of a fold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bcida_bench._contract.errors import InputError, count
from bcida_bench._data.collection import about
from bcida_bench._data.loading import DomainInfo
from bcida_bench._data.overlaps import Overlap
from bcida_bench._engine.folds import Fold
from bcida_bench._engine.splits import Selection

#: Two files that were cut from one recording may share the few trials at the cut. If a larger
#: share of a domain's trials overlaps with another's, the two are not separate recordings.
_AT_A_CUT = 0.1


def kept_apart(folds: list[Fold], overlaps: Sequence[Overlap]) -> tuple[list[Fold], list[str]]:
    """The folds without source trials that overlap with their target, and warnings."""
    warnings = []
    for overlap in overlaps:
        parted = [_parted(fold, overlap) for fold in folds]
        if any(new is not old for new, old in zip(parted, folds, strict=True)):
            warnings.append(f"{overlap}, so each is tested without the other's shared trials")
        else:
            warnings.append(f"{overlap}, so it counts twice")
        folds = parted
    return folds, warnings


def _parted(fold: Fold, overlap: Overlap) -> Fold:
    ends = overlap.first, overlap.second
    if fold.target.domain not in ends:
        return fold
    own = ends.index(fold.target.domain)
    shared = overlap.pairs[np.isin(overlap.pairs[:, own], fold.target.rows), 1 - own]

    def cleared(source: Selection) -> Selection:
        touched = np.isin(source.rows, shared)
        if source.domain is not ends[1 - own] or not touched.any():
            return source
        largest = max(len(set(overlap.pairs[:, i])) / len(end.y) for i, end in enumerate(ends))
        if overlap.is_copy or largest > _AT_A_CUT:
            raise InputError(
                f"{overlap}, so test trials would leak into training. Remove one, or leave it out "
                "with --subjects or --sessions."
            )
        return source.take(np.flatnonzero(~touched))

    sources = tuple(map(cleared, fold.sources))
    return fold if sources == fold.sources else replace(fold, sources=sources)


def notes_on_overlap(folds: Sequence[Fold]) -> list[str]:
    """What was left out to keep the two sides of each target's own split apart."""
    touched = [fold for fold in folds if fold.n_overlapping]
    if not touched:
        return []
    most = count(max(fold.n_overlapping for fold in touched), "trial")
    why = f"trials overlap in time, so up to {most} a fold are left out between learnt and tested"
    return [about(why, _targets(touched))]


def block_warning(folds: Sequence[Fold], k: int) -> list[str]:
    """Windows of one block are alike for reasons other than their class, overlapping or not."""

    def shares_a_block(fold: Fold) -> bool:
        target, blocks = fold.target, fold.target.domain.blocks
        if blocks is None:
            return False
        learnt = [target.rows[fold.calibration[k]]]
        learnt += [source.rows for source in fold.sources if source.domain is target.domain]
        return bool(np.isin(blocks[target.rows[fold.test]], blocks[np.concatenate(learnt)]).any())

    why = (
        "labelled and tested windows come from one block, so a method can score by knowing the "
        "block and not the state"
    )
    shared = [fold for fold in folds if shares_a_block(fold)]
    return [about(why, _targets(shared))] if shared else []


def feedback_warning(folds: Sequence[Fold]) -> list[str]:
    """Under ``feedback`` a tested trial is learnt from, and so the split moves with every trial."""

    def overlaps(fold: Fold) -> bool:
        tested = np.isin(fold.target.domain.overlaps, fold.target.rows[fold.test])
        return bool(tested.all(axis=1).any())

    why = "trials overlap in time, so under feedback each shares samples with one that was labelled"
    shared = [fold for fold in folds if overlaps(fold)]
    return [about(why, _targets(shared))] if shared else []


def _targets(folds: Sequence[Fold]) -> list[DomainInfo]:
    return list(dict.fromkeys(fold.target.domain for fold in folds))
