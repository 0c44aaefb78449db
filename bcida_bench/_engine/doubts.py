"""What puts the scores of a fold or a board in doubt."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from bcida_bench._contract.access import Access
from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.paradigms import EVENT_RELATED
from bcida_bench._data.collection import about
from bcida_bench._data.loading import DomainInfo
from bcida_bench._engine.folds import Fold
from bcida_bench._engine.shared_samples import block_warning, feedback_warning
from bcida_bench._engine.splits import is_sorted

#: Classes count as imbalanced when one has this many times the trials of another.
_IMBALANCED = 4


def about_targets(folds: Sequence[Fold], paradigm: str) -> Iterator[str]:
    for fold in (fold for fold in folds if fold.draw <= 1):
        target = fold.target
        names, counts = np.unique(target.y, return_counts=True)
        if fold.unusable:
            nor = ", nor a source" if len(names) < 2 else ""
            yield f"{target.domain} is not scored{nor}: {fold.unusable}"
            continue
        if unseen := sorted(set(names.tolist()) - set(fold.classes)):
            yield f"{target.domain}: no source has the class {', '.join(unseen)}"
        if untested := sorted(set(names.tolist()) - set(target.y[fold.test].tolist())):
            yield (
                f"{target.domain}: no trial of the class {', '.join(untested)} comes after the "
                "calibration trials, so it is not tested"
            )
        if counts.max() >= _IMBALANCED * counts.min() and paradigm not in EVENT_RELATED:
            tally = ", ".join(f"{count} {name}" for name, count in zip(names, counts, strict=True))
            yield f"{target.domain}: classes are imbalanced ({tally}); mind plain accuracy"


def about_board(board: BoardKey, folds: Sequence[Fold], paradigm: str) -> Iterator[str]:
    access, scored = Access(board.access), [fold for fold in folds if not fold.unusable]
    causes: dict[str, dict[DomainInfo, None]] = {}
    for fold in scored:
        own = [f"under {board.condition}, {warning}" for warning in fold.warnings]
        if access.is_streamed and is_sorted(fold.target.y[fold.test]):
            own.append(
                "trials are sorted by class, so under online and feedback their order gives the "
                "labels away"
            )
        for cause in own:
            causes.setdefault(cause, {})[fold.target.domain] = None
    yield from (about(cause, list(domains)) for cause, domains in causes.items())
    yield from block_warning(scored, board.calibration)
    # A speller's flashes overlap in real use too, and neighbours need not be of one class.
    if access.gives_labels and paradigm not in EVENT_RELATED:
        yield from feedback_warning(scored)
