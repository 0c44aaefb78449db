"""Predictions are the record: scores are derived from them again, and the tables must agree."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.errors import InputError
from bcida_bench._contract.metrics import METRICS
from bcida_bench._runs.metrics import fold_scores
from bcida_bench._runs.record import (
    BOARD_KEYS,
    FOLD_KEYS,
    LATER_METRICS,
    PROBABILITY_PREFIX,
    TEST_KEYS,
    RunRecord,
)

_STATES = ("ok", "skipped", "failed")
_TEST_OF_FOLD = [FOLD_KEYS.index(key) for key in TEST_KEYS]


def derived_scores(
    run: RunRecord, scores: pd.DataFrame, predictions: pd.DataFrame, labels: pd.DataFrame
) -> pd.DataFrame:
    """``scores`` with the metrics that the predictions earn. ``InputError`` if rows are lost."""
    rows, answers = _groups(scores, FOLD_KEYS), _groups(labels, TEST_KEYS)
    made = _groups(predictions, FOLD_KEYS)
    if stray := [state for state in scores["status"].unique() if state not in _STATES]:
        raise InputError(f"scores.csv has the status {stray[0]!r}")
    finished = _groups(scores[scores["status"] == "ok"], FOLD_KEYS)
    _same(finished, "scores.csv", made, "predictions.csv", FOLD_KEYS)
    _check_complete(run, rows, answers)

    columns = [name for name in predictions if name.startswith(PROBABILITY_PREFIX)]
    classes = np.array([name.removeprefix(PROBABILITY_PREFIX) for name in columns])
    chances = predictions[columns].to_numpy(float)
    trials, predicted = predictions["trial"].to_numpy(), predictions["predicted"].to_numpy()
    known, truths = labels["trial"].to_numpy(), labels["label"].to_numpy()
    stored, sizes = scores[list(METRICS)].to_numpy(float), scores["n_test"].to_numpy()
    unstated = [metric for metric in LATER_METRICS if scores[metric].isna().all()]
    derived = np.full(stored.shape, np.nan)
    for fold, own in made.items():
        (row,) = rows[fold]
        key = np.asarray(answers.get(tuple(fold[i] for i in _TEST_OF_FOLD), ()), dtype=int)
        own, key = own[np.argsort(trials[own])], key[np.argsort(known[key])]
        if not (
            sizes[row] == len(own) == len(set(known[key])) and (trials[own] == known[key]).all()
        ):
            which = " others" if sizes[row] == len(own) == len(key) else ""
            raise InputError(
                f"missing or repeated trials: {_said(fold, FOLD_KEYS)} was tested on {sizes[row]}, "
                f"but predictions.csv has {len(own)} and labels.csv {len(key)}{which}"
            )
        used = ~np.isnan(chances[own]).any(axis=0)
        names, truth = classes[used].tolist(), truths[key]
        if odd := sorted({*truth, *predicted[own]} - set(names)):
            raise InputError(
                f"the class {odd[0]!r} has no probabilities in {_said(fold, FOLD_KEYS)}"
            )
        if len(set(truth)) < 2:
            raise InputError(f"labels.csv has only one class for {_said(fold, FOLD_KEYS)}")
        earned = fold_scores(truth, predicted[own], chances[own][:, used], names)
        derived[row] = [earned[metric] for metric in METRICS]
        for metric, said, value in zip(METRICS, stored[row], derived[row], strict=True):
            if metric not in unstated and not _is_rounding_of(said, value):
                raise InputError(
                    f"scores.csv gives {_said(fold, FOLD_KEYS)} the {metric} {said:.6g}, but its "
                    f"predictions and labels give {value:.6g}"
                )
    # What differs in the last bits only was added up in another order, and stays as it was stored.
    derived = np.where(np.abs(derived - stored) < 1e-12, stored, derived)
    return scores.assign(**dict(zip(METRICS, derived.T, strict=True)))


def _groups(table: pd.DataFrame, keys: list[str]) -> dict[tuple[Any, ...], np.ndarray]:
    return dict(table.groupby(keys, sort=False).indices)


def _check_complete(
    run: RunRecord, rows: dict[tuple[Any, ...], np.ndarray], answers: Iterable[tuple[Any, ...]]
) -> None:
    """Folds that failed have no predictions, so only the other rows can tell that one has gone."""
    tests: dict[tuple[Any, ...], set[tuple[Any, ...]]] = {}
    for test in answers:
        tests.setdefault(test[: len(BOARD_KEYS)], set()).add(test)
    tried: dict[tuple[Any, ...], set[tuple[Any, ...]]] = {}
    for fold, at in rows.items():
        if len(at) > 1:
            raise InputError(f"scores.csv has {_said(fold, FOLD_KEYS)} {len(at)} times")
        entry = *fold[: len(BOARD_KEYS) + 1], fold[FOLD_KEYS.index("seed")]
        tried.setdefault(entry, set()).add(tuple(fold[i] for i in _TEST_OF_FOLD))
    boards = {tuple(BoardKey.of(board)): board for board in run["boards"]}
    _same({entry[:-2] for entry in tried}, "scores.csv", boards, "run.json", BOARD_KEYS)
    methods = [(method["label"],) for method in run["methods"]]
    _same({entry[-2:-1] for entry in tried}, "scores.csv", methods, "run.json", ["method"])
    for entry, own in tried.items():
        board, where = entry[:-2], f"scores.csv for {entry[-2]}"
        _same(own, where, own | tests.get(board, set()), "labels.csv", TEST_KEYS)
        subjects = {test[len(BOARD_KEYS) : len(BOARD_KEYS) + 1] for test in own}
        if listed := boards[board]["settings"].get("subjects"):
            _same(subjects, where, [(name,) for name in listed], "run.json", ["subject"])


def _same(
    first: Iterable[tuple[Any, ...]],
    first_file: str,
    second: Iterable[tuple[Any, ...]],
    second_file: str,
    keys: Sequence[str],
) -> None:
    only = sorted(set(first) - set(second)), sorted(set(second) - set(first))
    if only[0] and only[1]:
        for place, key in enumerate(keys):
            a, b = ({row[place] for row in side} for side in only)
            if a - b and b - a:
                raise InputError(
                    f"{first_file} has the {key} {min(a - b)!r} where {second_file} has "
                    f"{min(b - a)!r}"
                )
    for rows, has, lacks in zip(
        only, (first_file, second_file), (second_file, first_file), strict=True
    ):
        if rows:
            raise InputError(
                f"missing rows: {has} has {_said(rows[0], keys)}, and {lacks} does not"
            )


def _is_rounding_of(said: float, value: float) -> bool:
    """As a spreadsheet saves what it shows, to two decimals or more."""
    return any(
        abs(said - round(said, digits)) < 1e-12 and abs(said - value) <= 0.5001 * 10.0**-digits
        for digits in range(2, 10)
    ) or bool(abs(said - value) < 1e-9)


def _said(row: Sequence[Any], keys: Sequence[str]) -> str:
    hidden = ("", "default")
    parts = (f"{k} {v}" for k, v in zip(keys, row, strict=True) if v not in hidden and v != 0)
    return f"({', '.join(parts)})"
