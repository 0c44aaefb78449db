"""Outcomes become the run's tables. Test labels meet predictions only here."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, cast

import numpy as np
import pandas as pd

from bcida_bench._contract.access import Access
from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.errors import count
from bcida_bench._contract.metrics import METRICS
from bcida_bench._engine.cells import Cell
from bcida_bench._engine.folds import Fold
from bcida_bench._engine.job import Outcome
from bcida_bench._engine.plan import Plan, scored_classes
from bcida_bench._runs.metrics import fold_scores
from bcida_bench._runs.record import (
    FOLD_KEYS,
    LABEL_COLUMNS,
    PREDICTION_COLUMNS,
    PROBABILITY_PREFIX,
    SCORE_COLUMNS,
    ChoiceRecord,
    ExhibitRecord,
)

_EXHIBITED_FOLDS = 12

#: Values that hold for a whole fold, and columns with a value for each of its test trials.
Block = tuple[dict[str, Any], dict[str, np.ndarray]]


def score_tables(
    cells: Sequence[Cell], outcomes: Mapping[str, Outcome]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables of scores and of predictions."""
    rows, blocks = [], []
    for cell, outcome in fold_outcomes(cells, outcomes):
        fold, keys = cell.fold, _fold_keys(cell)
        failure = _failure(cell, outcome)
        row = keys | {
            "status": "skipped" if cell.skipped else "failed" if failure else "ok",
            "reason": cell.skipped or failure,
            "n_source": sum(len(source.y) for source in fold.sources),
            "n_test": len(fold.test),
        }
        if row["status"] == "ok":
            classes = scored_classes(fold)
            predicted = np.array(fold.classes)[outcome.predicted]
            probabilities = np.zeros((len(predicted), len(classes)))
            probabilities[:, [classes.index(name) for name in fold.classes]] = outcome.probabilities
            row |= fold_scores(fold.target.y[fold.test], predicted, probabilities, classes)
            row["seconds"] = round(max(outcome.seconds, 0.0), 6)
            columns = {PROBABILITY_PREFIX + n: probabilities[:, i] for i, n in enumerate(classes)}
            blocks.append((keys, {"trial": _trials(fold), "predicted": predicted, **columns}))
        rows.append(row)
    scores = pd.DataFrame(rows, columns=SCORE_COLUMNS)
    scores = scores.astype(dict.fromkeys([*METRICS, "seconds"], float))
    extra = sorted({name for _, columns in blocks for name in columns} - set(PREDICTION_COLUMNS))
    return scores, _table(blocks, PREDICTION_COLUMNS + extra)


def label_table(plans: Sequence[Plan]) -> pd.DataFrame:
    blocks = [
        (_keys(board, fold), {"trial": _trials(fold), "label": fold.target.y[fold.test]})
        for plan in plans
        for board in plan.experiment.boards
        for fold in plan.conditioned[board.condition]
        if not fold.unusable
    ]
    return _table(blocks, LABEL_COLUMNS)


def choices(cells: Sequence[Cell], outcomes: Mapping[str, Outcome]) -> list[ChoiceRecord]:
    made = [(cell, outcome.choice) for cell, outcome in fold_outcomes(cells, outcomes)]
    return [
        cast(ChoiceRecord, {"fold": _fold_keys(cell), **choice})
        for cell, choice in made
        if choice is not None
    ]


def exhibits(cells: Sequence[Cell], outcomes: Mapping[str, Outcome]) -> list[ExhibitRecord]:
    """Of each method's first folds on each clean board, under the first seed and draw."""
    records: list[ExhibitRecord] = []
    shown: Counter[tuple[object, ...]] = Counter()
    seen = set()
    for cell, outcome in fold_outcomes(cells, outcomes):
        is_first = cell.seed == cells[0].seed and cell.fold.draw <= 1
        place = cell.protocol, cell.method.label
        if not outcome.exhibits or cell.protocol.condition or not is_first:
            continue
        shown[place] += 1
        if shown[place] <= _EXHIBITED_FOLDS and (cell.method.label, cell.key) not in seen:
            seen.add((cell.method.label, cell.key))
            records.append(ExhibitRecord(fold=_fold_keys(cell), items=outcome.exhibits))
    return records


#: How a warning of the category ``Note`` begins: a finding about a network that is no fault.
_NOTE = "Note: "


def method_warnings(cells: Sequence[Cell], outcomes: Mapping[str, Outcome]) -> list[str]:
    """The commonest two warnings of each method."""
    said: dict[str, Counter[str]] = {}
    for cell, outcome in fold_outcomes(cells, outcomes):
        texts = [text for text in outcome.warnings if not text.startswith(_NOTE)]
        said.setdefault(cell.method.label, Counter()).update(texts)
    return [
        f"{label} warned in {count(times, 'fold')}: {text}"
        for label, texts in said.items()
        for text, times in texts.most_common(2)
    ]


def method_notes(outcomes: Mapping[str, Outcome]) -> list[str]:
    """What the folds found out about their networks."""
    texts = {text for outcome in outcomes.values() for text in outcome.warnings}
    return sorted(text.removeprefix(_NOTE) for text in texts if text.startswith(_NOTE))


def fold_outcomes(
    cells: Sequence[Cell], outcomes: Mapping[str, Outcome]
) -> Iterator[tuple[Cell, Outcome]]:
    """One outcome for each row of ``scores.csv``: the batches of a fold are joined."""
    for _, group in groupby(cells, lambda c: (c.fold, c.protocol, c.method.label, c.seed)):
        batches = list(group)
        parts = [outcomes.get(cell.key, Outcome()) for cell in batches]
        if len(parts) == 1 or any(part.failure for part in parts):
            yield batches[0], max(parts, key=lambda part: bool(part.failure))
            continue
        order = np.argsort(np.concatenate([np.asarray(cell.batch) for cell in batches]))
        joined = replace(
            parts[0],
            predicted=np.concatenate([part.predicted for part in parts])[order],
            probabilities=np.concatenate([part.probabilities for part in parts])[order],
            seconds=sum(part.seconds for part in parts),
        )
        yield batches[0], joined


def _failure(cell: Cell, outcome: Outcome) -> str:
    if outcome.dependence and not Access(cell.protocol.access).sees_batch:
        return (
            f"under access {cell.protocol.access} each prediction must stand alone, but "
            f"{outcome.dependence}: it uses statistics of the test batch, or chance"
        )
    return outcome.failure


def _keys(board: BoardKey, fold: Fold) -> dict[str, Any]:
    domain = fold.target.domain
    place = {"subject": domain.subject, "session": domain.session, "task": domain.task}
    return {**board._asdict(), **place, "draw": fold.draw}


def _fold_keys(cell: Cell) -> dict[str, Any]:
    keys = _keys(cell.protocol, cell.fold)
    keys |= {"method": cell.method.label, "seed": cell.seed}
    return {name: keys[name] for name in FOLD_KEYS}


def _trials(fold: Fold) -> np.ndarray:
    return fold.target.domain.positions[fold.target.rows[fold.test]]


def _table(blocks: Sequence[Block], names: list[str]) -> pd.DataFrame:
    if not blocks:
        return pd.DataFrame(columns=names)
    sizes = [len(columns["trial"]) for _, columns in blocks]
    table = pd.DataFrame([keys for keys, _ in blocks]).take(np.repeat(range(len(sizes)), sizes))
    for name in (name for name in names if name not in table):
        pieces = zip(blocks, sizes, strict=True)
        table[name] = np.concatenate([c.get(name, np.full(n, np.nan)) for (_, c), n in pieces])
    return table[names].reset_index(drop=True)
