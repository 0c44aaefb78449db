"""Join runs into one, where their scores can stand side by side."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.errors import InputError, count
from bcida_bench._contract.metrics import METRICS
from bcida_bench._runs.record import (
    BOARD_KEYS,
    FOLD_KEYS,
    TEST_KEYS,
    BoardRecord,
    InputRecord,
    MethodRecord,
    RunRecord,
)
from bcida_bench._runs.tables import RunTables

T = TypeVar("T")

#: A fold that several runs hold is taken from the one that got furthest with it.
_PREFERENCE = {"ok": 0, "failed": 1, "skipped": 2}
#: Room for arithmetic that differs between machines, and less than one trial can change.
_SAME_SCORE = 1e-4


def merge_runs(runs: Mapping[str, RunTables]) -> RunTables:
    """``runs`` go by the names that messages use. Raises ``InputError`` if they do not fit."""
    parts = list(runs.values())
    if len(parts) == 1:
        return parts[0]
    records = [part.run for part in parts]
    boards, methods = _boards(runs), _methods(runs)
    scores, notes = _scores(runs)
    kept = scores[[*FOLD_KEYS, "run"]]
    predictions = _stacked({name: part.predictions for name, part in runs.items()}).merge(kept)
    labels = pd.concat([part.labels for part in parts]).drop_duplicates(ignore_index=True)
    if labels.duplicated([*TEST_KEYS, "trial"]).any():
        raise InputError(
            f"cannot merge {' and '.join(runs)}: they label the same trials differently"
        )

    versions = {
        package: _unique(run["versions"][package] for run in records if package in run["versions"])
        for package in _unique(package for run in records for package in run["versions"])
    }
    warnings = [
        f"the merged runs used different versions of {package}: {', '.join(used)}"
        for package, used in versions.items()
        if len(used) > 1
    ]
    suites = _unique(run["suite"] for run in records)
    sweeps = _unique(run["sweep"] for run in records if run["sweep"])
    if len(sweeps) > 1:
        notes.append("the runs hold different sweeps, so their values stand as ordinary methods")
    failing = set(scores.loc[scores["status"] == "failed", "method"])
    merged: RunRecord = {
        "format": records[0]["format"],
        "command": "\n".join(_unique(run["command"] for run in records)),
        "settings": {"merged": [run["settings"] for run in records]},
        "suite": suites[0] if len(suites) == 1 else None,
        "seeds": sorted({seed for run in records for seed in run["seeds"]}),
        "versions": {package: " and ".join(used) for package, used in versions.items()},
        "boards": boards,
        "methods": methods,
        "choices": _unique(choice for run in records for choice in run["choices"]),
        "exhibits": _unique(shown for run in records for shown in run["exhibits"]),
        "conditions": {k: text for run in records for k, text in run["conditions"].items()},
        "inputs": _inputs(runs),
        "domains": _unique(domain for run in records for domain in run["domains"]),
        "tracebacks": _unique(
            each for run in records for each in run["tracebacks"] if each["method"] in failing
        ),
        "audit": _unique((each for run in records for each in run["audit"]), by="boards"),
        "sweep": sweeps[0] if len(sweeps) == 1 else None,
        "request": None,
        "notes": [*notes, *_unique(note for run in records for note in run["notes"])],
        "warnings": [
            *warnings,
            *_uneven_seeds(scores),
            *_broken_curves(boards, records),
            *_unique(warning for run in records for warning in run["warnings"]),
        ],
    }
    if earlier := [run["made_in_format"] for run in records if "made_in_format" in run]:
        merged["made_in_format"] = min(earlier)
    audits = [part.audit for part in parts if not part.audit.empty] or [parts[0].audit]
    return replace(
        parts[0],
        audit=pd.concat(audits).drop_duplicates(
            [*BOARD_KEYS, "control", "method"], ignore_index=True
        ),
        run=merged,
        scores=scores.drop(columns="run"),
        predictions=predictions.drop(columns="run"),
        labels=labels,
    )


def _boards(runs: Mapping[str, RunTables]) -> list[BoardRecord]:
    seen: dict[tuple, tuple[str, BoardRecord]] = {}
    for name, results in runs.items():
        for board in results.run["boards"]:
            first_name, first = seen.setdefault(BoardKey.of(board), (name, board))
            cause = _differences(first["settings"], board["settings"]) or _differences(
                first, board, ["data_digest", "metric", "simulated", "classes"]
            )
            if cause:
                protocol = BoardKey.of(board).label(without=["dataset"])
                raise InputError(
                    f"cannot merge {first_name} and {name}: their scores on {board['dataset']} "
                    f"({protocol}) are not comparable. They differ in "
                    f"{cause}. Report them apart, or run them with the same data and settings."
                )
    return [board for _, board in seen.values()]


def _methods(runs: Mapping[str, RunTables]) -> list[MethodRecord]:
    seen: dict[str, tuple[str, MethodRecord]] = {}
    for name, results in runs.items():
        for method in results.run["methods"]:
            first_name, first = seen.setdefault(method["label"], (name, method.copy()))
            cause = _differences(first, method, ["name", "params", "grid", "code_digest"])
            # Format 1 recorded no files, and a method that was only skipped has opened none.
            if not cause and "files" in first and "files" in method:
                shared = [name for name in first["files"] if name in method["files"]]
                changed = [name for name in shared if first["files"][name] != method["files"][name]]
                cause = f"the contents of its file {', '.join(changed)}" if changed else ""
                first["files"] = method["files"] | first["files"]
            if cause:
                raise InputError(
                    f"cannot merge {first_name} and {name}: {method['label']} is not the same "
                    f"method in both. They differ in {cause}. Run it again, or rename one."
                )
            first["requested"] |= method["requested"]
            first["twin"] = first["twin"] or method["twin"]
    return [method for _, method in seen.values()]


def _inputs(runs: Mapping[str, RunTables]) -> list[InputRecord]:
    """A method's own band is no setting of the board, so two runs may differ in it alone."""
    seen: dict[tuple[str, ...], tuple[str, InputRecord]] = {}
    for name, results in runs.items():
        for given in results.run["inputs"]:
            key = given["dataset"], given["evaluation"], given["variant"], given["method"]
            first_name, first = seen.setdefault(key, (name, given))
            if first_name != name and (cause := _differences(first, given, ["band"])):
                raise InputError(
                    f"cannot merge {first_name} and {name}: {given['method']} got other input on "
                    f"{given['dataset']}. They differ in {cause}. Report them apart."
                )
    return _unique(given for results in runs.values() for given in results.run["inputs"])


def _scores(runs: Mapping[str, RunTables]) -> tuple[pd.DataFrame, list[str]]:
    """Each fold once, with the ``run`` that it came from; and notes on what was left out."""
    scores = _stacked({name: results.scores for name, results in runs.items()})
    done = scores[scores["status"] == "ok"]
    first = done.groupby(FOLD_KEYS)[[*METRICS, "run"]].transform("first")
    agree = np.isclose(
        done[list(METRICS)], first[list(METRICS)], rtol=0, atol=_SAME_SCORE, equal_nan=True
    )
    if not agree.all():
        at = np.argmin(agree.all(axis=1))
        fold = done.iloc[at]
        raise InputError(
            f"cannot merge {first['run'].iloc[at]} and {fold['run']}: {fold['method']} has two "
            f"different scores for subject {fold['subject']} of {fold['dataset']} with seed "
            f"{fold['seed']}. Report them apart, or repeat a run with another --seed."
        )
    ordered = scores.sort_values(
        "status", key=lambda column: column.map(_PREFERENCE), kind="stable"
    )
    repeated = ordered.duplicated(FOLD_KEYS)
    kept = ordered[~repeated].sort_index().reset_index(drop=True)
    notes = [f"merged from {', '.join(runs)}"]
    if repeated.any():
        notes.append(f"{count(repeated.sum(), 'repeated fold')} counted once")
    failed = scores.loc[scores["status"] == "failed", FOLD_KEYS].drop_duplicates()
    if mended := len(failed) - (kept["status"] == "failed").sum():
        notes.append(f"{count(mended, 'fold')} that failed in one run succeeded in another")
    return kept, notes


def _uneven_seeds(scores: pd.DataFrame) -> list[str]:
    seeds = scores.groupby([*BOARD_KEYS, "method"])["seed"].agg(frozenset)
    uneven = seeds.groupby(BOARD_KEYS).nunique().gt(1).groupby("dataset").any()
    return [
        f"{dataset}: the methods were run with different seeds; each is averaged over its own"
        for dataset in uneven.index[uneven]
    ]


def _broken_curves(boards: list[BoardRecord], records: list[RunRecord]) -> list[str]:
    """Only where the merge breaks them: a suite may part its calibration sizes on purpose."""

    def kinds(boards: list[BoardRecord]) -> Counter[BoardKey]:
        found = _unique(
            (BoardKey.of(b)._replace(calibration=0), b["settings"], b["data_digest"])
            for b in boards
        )
        return Counter(kind[0] for kind in found)

    alone = [kinds(run["boards"]) for run in records]
    return [
        f"{key}: the calibration sizes were scored on different trials or data, so they do not "
        "make one curve. Give them all to one --calibration."
        for key, n in kinds(boards).items()
        if n > max(own[key] for own in alone)
    ]


def _stacked(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([frame.assign(run=name) for name, frame in frames.items()], ignore_index=True)


def _differences(
    first: Mapping[str, Any], second: Mapping[str, Any], keys: Iterable[str] | None = None
) -> str:
    """The entries that differ, each with its two values; empty if none do."""
    found = []
    for key in keys or {**first, **second}:
        a, b = first.get(key), second.get(key)
        if isinstance(a, dict) and isinstance(b, dict):
            found.append(_differences(a, b))
        elif a != b:
            found.append(f"{key.replace('_', ' ')} ({json.dumps(a)} and {json.dumps(b)})")
    return ", ".join(filter(None, found))


def _unique(items: Iterable[T], by: str | None = None) -> list[T]:
    """The first of those that are equal, as a whole or in one key."""
    found: dict[str, T] = {}
    for item in items:
        found.setdefault(json.dumps(cast(Any, item)[by] if by else item, sort_keys=True), item)
    return list(found.values())
