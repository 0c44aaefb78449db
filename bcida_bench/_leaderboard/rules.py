"""What a submission must satisfy: first against its suite, then against the true labels.

Each message starts with the kind of fault.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.errors import InputError
from bcida_bench._contract.metrics import METRICS
from bcida_bench._leaderboard import predictions
from bcida_bench._leaderboard.boards import boards_of, entry_seeds
from bcida_bench._leaderboard.submission import (
    StoredBoard,
    StoredFold,
    Submission,
    TargetKey,
    fold_key,
    seeds_of,
    target_key,
)
from bcida_bench._runs.record import BOARD_KEYS, DOMAIN_KEYS, TEST_KEYS, BoardRecord
from bcida_bench._study.suites import Setup, Suite

if TYPE_CHECKING:
    import pandas as pd

#: All that the order of additions can change in a score.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Truth:
    """The answer key of one board."""

    record: BoardRecord
    #: The label of each test trial. A board on which no target can be scored has none.
    labels: dict[TargetKey, dict[int, str]]


AnswerKey = Mapping[BoardKey, Truth]


def truths(boards: Sequence[BoardRecord], labels: pd.DataFrame) -> AnswerKey:
    found = {BoardKey.of(record): Truth(record, {}) for record in boards}
    trials, names = labels["trial"].to_numpy(), labels["label"].to_numpy()
    for key, rows in labels.groupby(TEST_KEYS, observed=True).indices.items():
        if truth := found.get(BoardKey(*key[: len(BOARD_KEYS)])):
            own = dict(zip(trials[rows].tolist(), names[rows], strict=True))
            truth.labels[key[len(BOARD_KEYS) :]] = own
    return found


def check_form(submission: Submission, suite: Suite) -> None:
    """All that can be checked with neither the data nor the method."""
    setups = boards_of(suite)
    listed = Counter(map(BoardKey.of, [*submission["boards"], *submission["skipped"]]))
    for key, times in listed.items():
        if key not in setups:
            raise InputError(f"changed protocol: {suite.name} has no board {str(key)[:200]!r}")
        if times > 1:
            raise InputError(f"changed protocol: the board {key} is listed {times} times")
    if absent := [key for key in setups if key not in listed]:
        raise InputError(f"missing board: {absent[0]} is neither run nor skipped")
    if not submission["boards"]:
        raise InputError(f"no results: the method was skipped on every board of {suite.name}")
    method = submission["method"]
    if method.get("files") and not method.get("pretrained_on", "").strip():
        raise InputError(
            f"pretraining not stated: it reads a file ({min(method['files'])}). Submit it "
            "with --pretrained-on TEXT, which says what data made that file, or 'nothing'"
        )
    seeds, used = entry_seeds(suite, seeds_of(submission)), set()
    if others := seeds_of(submission) - set(seeds):
        allowed = " or ".join(",".join(map(str, own)) for own in sorted({seeds, suite.all_seeds}))
        raise InputError(
            f"changed protocol: it has the seed {min(others)}, and an entry for {suite.name} has "
            f"exactly the seeds {allowed}"
        )
    for board in submission["boards"]:
        try:
            _check_board(board, setups[BoardKey.of(board)], len(seeds), submission)
        except InputError as error:
            raise InputError(f"{error} ({BoardKey.of(board)})") from None
        used |= {index for fold in board["folds"] for _, index, _ in claims(fold)}
    if used != set(range(len(submission["predictions"]))):
        raise InputError("missing trials: it holds predictions that belong to no fold")
    for stored in submission["predictions"]:
        predictions.trials_of(stored)


def _check_board(board: StoredBoard, setup: Setup, n_seeds: int, submission: Submission) -> None:
    if board["metric"] != setup.settings["metric"]:
        raise InputError(f"changed protocol: the metric is {setup.settings['metric']}")
    if setup.data_digest not in (None, board["data_digest"]):
        raise InputError(
            f"other data: its digest is {board['data_digest']}, the suite's {setup.data_digest}"
        )
    folds = board["folds"]
    if not folds:
        raise InputError("missing trials: the board has no folds")
    counts = Counter(map(fold_key, folds))
    runs = Counter(key[:-1] for key in counts)
    draws = setup.design.draws
    with_twin = submission["twin"] is not None and "twin_score" in folds[0]
    lowest = METRICS[board["metric"]].lowest
    for fold in folds:
        key = fold_key(fold)
        if fold.get("draw", 0) not in draws:
            raise InputError(f"changed protocol: the board has no draw {fold.get('draw', 0)}")
        if counts[key] > 1:
            raise InputError(f"repeated trials: {describe(key)} is there {counts[key]} times")
        if runs[target_key(fold)] < n_seeds:
            raise InputError(f"missing trials: {describe(key)} lacks some of the suite's seeds")
        if not with_twin == ("twin_score" in fold) == ("twin_predictions" in fold):
            raise InputError("malformed: a twin must be named, and be in every fold or in none")
        if not 0 <= fold["seconds"] < 1e9:
            raise InputError(f"malformed: {describe(key)} cannot take {fold['seconds']} seconds")
        for _, index, score in claims(fold):
            if not 0 <= index < len(submission["predictions"]):
                raise InputError(f"missing trials: {describe(key)} has no predictions")
            if not lowest <= score <= 1:
                raise InputError(f"edited score: {describe(key)} cannot score {score}")


def claims(fold: StoredFold) -> Iterator[tuple[str, int, float]]:
    """Whose, which predictions and what score: of the method, and of its twin if that ran."""
    yield "the method", fold["predictions"], fold["score"]
    if "twin_score" in fold:
        yield "the twin", fold["twin_predictions"], fold["twin_score"]


def describe(key: Sequence[object]) -> str:
    """A fold or its target in words."""
    parts = zip([*DOMAIN_KEYS, "draw", "seed"], key, strict=False)
    return ", ".join(f"{name} {value}" for name, value in parts if name != "draw" or value)


def check_scores(submission: Submission, key: AnswerKey) -> None:
    """Recompute every score from its predictions. ``check_form`` must have passed."""
    known: dict[tuple[object, ...], float] = {}
    for board in submission["boards"]:
        where, truth = BoardKey.of(board), key[BoardKey.of(board)]
        _check_data(board, truth)
        for fold in board["folds"]:
            labels = truth.labels[target_key(fold)]
            for whose, index, claimed in claims(fold):
                case = (index, board["metric"], *board["classes"], *labels, *labels.values())
                try:
                    if case not in known:
                        stored = submission["predictions"][index]
                        known[case] = predictions.score(
                            stored, labels, board["classes"], board["metric"]
                        )
                    if not abs(known[case] - claimed) <= ROUNDING:
                        raise InputError(
                            f"edited score: it says {claimed}, and the predictions of {whose} "
                            f"score {known[case]}"
                        )
                except InputError as error:
                    raise InputError(f"{error} ({where}; {describe(fold_key(fold))})") from None


def _check_data(board: StoredBoard, truth: Truth) -> None:
    where = BoardKey.of(board)
    if board["data_digest"] != truth.record["data_digest"]:
        raise InputError(
            f"other data: its digest is {board['data_digest']}, the dataset's "
            f"{truth.record['data_digest']} ({where})"
        )
    if board["classes"] != truth.record["classes"]:
        raise InputError(
            f"other data: the classes are {', '.join(truth.record['classes'])} ({where})"
        )
    targets = set(map(target_key, board["folds"]))
    if extra := targets - truth.labels.keys():
        raise InputError(f"changed protocol: {describe(min(extra))} is not a target ({where})")
    if missing := truth.labels.keys() - targets:
        raise InputError(f"missing trials: there is no fold for {describe(min(missing))} ({where})")
