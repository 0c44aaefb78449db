"""Turn one method of a run into a submission."""

import json
import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any, cast

import numpy as np

from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.errors import InputError
from bcida_bench._contract.metrics import METRICS
from bcida_bench._leaderboard.answers import RunAnswers
from bcida_bench._leaderboard.boards import boards_of
from bcida_bench._leaderboard.predictions import Predictions, encode
from bcida_bench._leaderboard.rules import describe
from bcida_bench._leaderboard.submission import (
    MAX_TEXT,
    SUBMISSION_FORMAT,
    Credit,
    FoldKey,
    OnBoard,
    Skipped,
    StoredBoard,
    StoredFold,
    StoredMethod,
    Submission,
)
from bcida_bench._report.escaping import printable
from bcida_bench._runs.record import BOARD_KEYS, MethodRecord
from bcida_bench._runs.tables import RunTables
from bcida_bench._study.suites import Suite

#: The folders of an absolute or home-relative path, on any system.
_FOLDERS = re.compile(r"""(?:^|(?<=[\s='"(\[|,]))(?:~|[A-Za-z]:)?[\\/](?=\S)[^:='",|]*[\\/]""")
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")


class Packer:
    """Packs the methods of one run of ``suite``, as they ran under ``seeds``."""

    def __init__(self, results: RunTables, suite: Suite, seeds: Collection[int]) -> None:
        self._results = results
        self._seeds = seeds
        self._setups = boards_of(suite)
        self._suite = suite
        self._boards = {BoardKey.of(record): record for record in results.run["boards"]}
        self._methods = {record["label"]: record for record in results.run["methods"]}
        self._scores = list(results.scores.itertuples())
        self._score_places = results.scores.groupby([*BOARD_KEYS, "method"], observed=True).indices
        self.answers = RunAnswers(results)
        if absent := [key for key in self._setups if key not in self._boards]:
            raise InputError(f"the run does not cover {suite.name}: it lacks {absent[0]}")

    def pack(self, label: str, credit: Credit) -> Submission:
        """Raises ``InputError`` if the method failed in any fold."""
        record = self._methods[label]
        twin = self._methods.get(record["twin"] or "") if record["twin"] != label else None
        table: dict[str, int] = {}
        boards: list[StoredBoard] = []
        skipped: list[Skipped] = []
        for key, setup in self._setups.items():
            if (reason := self._skipped(key, label)) is not None:
                skipped.append({**_on_board(key), "reason": _shareable(reason)[:MAX_TEXT]})
                continue
            folds: dict[FoldKey, StoredFold] = {}
            for fold, stored, score, seconds in self._folds(key, label):
                folds[fold] = {
                    "subject": fold[0],
                    "session": fold[1],
                    "task": fold[2],
                    "seed": fold[4],
                    "predictions": table.setdefault(json.dumps(stored), len(table)),
                    "score": score,
                    "seconds": float(f"{seconds:.3g}"),
                }
                if fold[3]:
                    folds[fold]["draw"] = fold[3]
            if twin is not None and self._finished(key, twin["label"]) == set(folds):
                for fold, stored, score, _ in self._folds(key, twin["label"]):
                    folds[fold]["twin_predictions"] = table.setdefault(
                        json.dumps(stored), len(table)
                    )
                    folds[fold]["twin_score"] = score
            boards.append(
                {
                    **_on_board(key),
                    "metric": setup.settings["metric"],
                    "classes": self._boards[key]["classes"],
                    "data_digest": self._boards[key]["data_digest"],
                    "folds": list(folds.values()),
                }
            )
        return {
            "format": SUBMISSION_FORMAT,
            "suite": self._suite.record(),
            "author": credit.author,
            "tuning": credit.tuning,
            "url": credit.url,
            "method": _method(record, credit.pretrained_on, credit.developed_on),
            "twin": twin and _method(twin, credit.pretrained_on if twin.get("files") else ""),
            "versions": self._results.run["versions"],
            "boards": boards,
            "skipped": skipped,
            "predictions": [json.loads(text) for text in table],
        }

    def _score_rows(self, key: BoardKey, label: str) -> list[Any]:
        rows = (self._scores[i] for i in self._score_places.get((*key, label), []))
        return [row for row in rows if row.seed in self._seeds]

    def _finished(self, key: BoardKey, label: str) -> set[FoldKey]:
        return {_fold_of(row) for row in self._score_rows(key, label) if row.status == "ok"}

    def _skipped(self, key: BoardKey, label: str) -> str | None:
        """Why the method was skipped on the whole board, or ``None`` if it ran."""
        rows = self._score_rows(key, label)
        if not rows:
            raise InputError(f"missing board: the run has no scores on {key}")
        if failed := [row for row in rows if row.status not in ("ok", "skipped")]:
            raise InputError(
                f"failed folds: {len(failed)} of {len(rows)} on {key}, first "
                f"{describe(_fold_of(failed[0]))}: {failed[0].reason}"
            )
        return None if any(row.status == "ok" for row in rows) else str(rows[0].reason)

    def _folds(
        self, key: BoardKey, label: str
    ) -> Iterator[tuple[FoldKey, Predictions, float, float]]:
        """The key, predictions, score and seconds of each fold that the method finished."""
        metric = self._setups[key].settings["metric"]
        for row in self._score_rows(key, label):
            if row.status != "ok":
                continue
            fold = _fold_of(row)
            found = self.answers.of(key, label, fold)
            ranked = found.ranked if METRICS[metric].ranks_trials else None
            stored = encode(found.trials, found.predicted, ranked, found.classes)
            yield fold, stored, float(getattr(row, metric)), float(row.seconds)


def _fold_of(row: Any) -> FoldKey:
    return row.subject, row.session, row.task, int(row.draw), int(row.seed)


def _on_board(key: BoardKey) -> OnBoard:
    named = key._asdict().items()
    return cast(OnBoard, {k: v for k, v in named if v or k not in key._field_defaults})


def shared_label(record: MethodRecord) -> str:
    """What others see: an installed method goes by what reruns it."""
    return str(_shareable((record["package"] and record["argument"]) or record["label"]))


def _method(
    record: MethodRecord, pretrained_on: str, developed_on: Sequence[str] = ()
) -> StoredMethod:
    label = shared_label(record)
    method: StoredMethod = {
        "label": label,
        "name": _shareable(record["name"]),
        "argument": label if label == record["argument"] else "",
        "params": _shareable(record["params"]),
        "grid": _shareable(record["grid"]),
        "package": record["package"],
        "version": record["version"],
        "code_digest": record["code_digest"],
        "citation": printable(record["citation"]),
        "access": record["access"],
        "calibration": record["calibration"],
        "twin": _shareable(record["twin"]) if record["twin"] != record["label"] else None,
    }
    if stated := pretrained_on or record.get("pretrained_on"):
        method["pretrained_on"] = printable(stated)
    if record.get("files"):
        method["files"] = record["files"]
    if seen := [*record.get("developed_on", []), *developed_on]:
        method["developed_on"] = list(dict.fromkeys(seen))
    return method


def _shareable(value: Any) -> Any:
    """Plain data without this machine's folders and memory addresses."""
    if isinstance(value, str):
        return _ADDRESS.sub("", _FOLDERS.sub("", printable(value)))
    if isinstance(value, dict):
        return {key: _shareable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_shareable(item) for item in value]
    return str(value) if isinstance(value, float) and not np.isfinite(value) else value
