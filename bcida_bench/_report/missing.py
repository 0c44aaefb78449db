"""What has no score, where, and why."""

from collections.abc import Collection, Sequence

import pandas as pd

from bcida_bench._contract.errors import count
from bcida_bench._contract.tracebacks import short_traceback
from bcida_bench._report.escaping import printable
from bcida_bench._report.findings import Finding
from bcida_bench._report.wording import some
from bcida_bench._runs.record import DOMAIN_KEYS, RunRecord, TracebackRecord
from bcida_bench._stats.board import Board
from bcida_bench._stats.comparison import natural_order

#: A verdict lists this many subjects or boards, and counts the rest.
_MAX_NAMED = 12


def absences(board: Board, unsaid: Collection[str] = ()) -> list[str]:
    """Why methods are not ranked and folds not scored: one sentence for each reason.

    Methods in ``unsaid`` are not named for having skipped the whole board.
    """
    table, folds = board.table, board.folds
    causes: dict[tuple[str, str], list[str]] = {}
    quiet = (table["status"] == "ok") | (table["status"] == "skipped") & table.index.isin(unsaid)
    for method, row in table[~quiet].iterrows():
        own = folds[(folds["method"] == method) & (folds["status"] == "failed")]
        reasons = own["reason"].fillna("").value_counts().index[:3] if len(own) else [row.reason]
        for reason in reasons:
            causes.setdefault((row.status, reason), []).append(str(method))
    lines = [
        f"{', '.join(methods)} {status}: {reason or 'no score on some folds that others ran'}"
        for (status, reason), methods in causes.items()
    ]
    if (folds["status"] != "skipped").any():
        ran = folds[folds["method"].isin(table.index[table["status"] != "skipped"])]
        tried = ran["status"].ne("skipped").groupby([ran[k] for k in DOMAIN_KEYS]).transform("any")
        for reason, rows in ran[~tried].drop_duplicates(DOMAIN_KEYS).groupby("reason", sort=False):
            subjects = some(list(rows["subject"].unique()))
            which = f"{count(len(rows), 'fold')} (subject {subjects})"
            lines.append(f"{which} not scored for any method: {reason}")
    return lines


def missing_scores(boards: list[Board]) -> list[str]:
    """The ``absences`` of several boards. To skip only some of them is in a method's nature."""
    ran = {m for board in boards for m in board.table.index[board.table["status"] != "skipped"]}
    places: dict[str, str] = {}
    for board in boards:
        for text in absences(board, ran):
            places.setdefault(text, board.key.condition)
    return [
        f"under {condition}, {text}" if condition else text for text, condition in places.items()
    ]


def left_out(boards: Sequence[Board], names: dict[Board, str]) -> list[Finding]:
    """What a verdict on these boards does not cover."""
    if lost := lost_folds(boards, names):
        return [Finding("missing", f"Not covered by this verdict: {lost}.", _unpaired(boards))]
    return []


def lost_folds(boards: Sequence[Board], names: dict[Board, str]) -> str:
    """Every failed or skipped fold that bears on a verdict. ``names`` tell the boards apart.

    A method that a board does not serve, such as an online one under ``unlabeled``, is no gap in
    the verdict, unless it ran nowhere, or ran on the same board without the condition.
    """
    ran = {(b.key, m) for b in boards for m in b.table.index[b.table["status"] != "skipped"]}
    anywhere = {method for _, method in ran}
    places: dict[str, dict[str, list[Board]]] = {}
    for board in boards:
        clean, unscored = board.key._replace(condition=""), _unscored_by_all(board)
        for method, row in board.table[board.table["status"] != "ok"].iterrows():
            if row.status != "skipped":
                what = _lost(board.folds[~board.folds.index.isin(unscored.index)], method)
            elif (clean, method) in ran or (row.requested and method not in anywhere):
                what = "skipped every fold"
            else:
                continue
            places.setdefault(method, {}).setdefault(what, []).append(board)
        if len(unscored) and len(board.scores):
            what = _folds(unscored.drop_duplicates([*DOMAIN_KEYS, "draw"]))
            places.setdefault("", {}).setdefault(what, []).append(board)

    def sentence(own: dict[str, list[Board]]) -> str:
        parts = [f"{what}{_where(on, names)}" for what, on in own.items()]
        return some(parts, len(parts))

    by_all = places.pop("", None)
    methods: dict[str, list[str]] = {}
    for method, own in places.items():
        methods.setdefault(sentence(own), []).append(method)
    texts = [f"{some(who, len(who))} {what}" for what, who in methods.items()]
    if by_all:
        texts.append(f"no method was scored on {sentence(by_all)}")
    return "; ".join(texts)


def _unscored_by_all(board: Board) -> pd.DataFrame:
    folds = board.folds
    keys = [folds[key] for key in (*DOMAIN_KEYS, "draw")]
    return folds[folds["status"].eq("skipped").groupby(keys).transform("all")]


def _lost(folds: pd.DataFrame, method: str) -> str:
    """What became of the folds that others ran and this method has no score for."""
    own = folds[folds["method"] == method]
    parts = [
        f"{status} {_folds(own[own['status'] == status])}"
        for status in ("failed", "skipped")
        if own["status"].eq(status).any()
    ]
    absent = folds[~folds["subject"].isin(own["subject"])].drop_duplicates([*DOMAIN_KEYS, "draw"])
    if len(absent):
        parts.append(f"did not run {_folds(absent)}")
    return " and ".join(parts) or "has no score on some folds"


def _folds(rows: pd.DataFrame) -> str:
    subjects = sorted(set(rows["subject"]), key=natural_order)
    whose = f"{'subjects' if subjects[1:] else 'subject'} {some(subjects, _MAX_NAMED)}"
    return f"{count(len(rows), 'fold')} ({whose})"


def _where(boards: list[Board], names: dict[Board, str]) -> str:
    if len(names) == 1:
        return ""
    if len(boards) == len(names):
        return " on every board"
    named = [f"[{names[board] or 'clean'}]" for board in boards]
    return f" on {some(named, _MAX_NAMED)}"


def _unpaired(boards: Sequence[Board]) -> str:
    """The methods that have a score, and no gain because their twin has none."""
    lost = [
        method
        for board in boards
        for method, twin in board.table.loc[board.scores.index, "twin"].items()
        if board.table["status"].get(twin) in ("failed", "incomplete")
    ]
    if not lost:
        return ""
    return f"Without its twin there is no gain for {some(list(dict.fromkeys(lost)), _MAX_NAMED)}."


def uneven_seeds(boards: Sequence[Board]) -> list[str]:
    """Where merged runs gave a method other seeds than its twin."""
    texts = []
    for board in boards:
        for method, twin in board.table.loc[board.scores.index, "twin"].items():
            if twin not in board.scores.index or board.seeds[method] == board.seeds[twin]:
                continue
            shared = [str(seed) for seed in board.seeds[method] if seed in board.seeds[twin]]
            texts.append(
                f"{method} and its twin {twin} ran with different seeds. Its gain is from those "
                f"that both have ({', '.join(shared)}), and is not the difference of the scores."
                if shared
                else f"{method} and its twin {twin} have no seed in common, so it has no gain."
            )
    return list(dict.fromkeys(texts))


def tracebacks(run: RunRecord) -> list[tuple[str, list[str]]]:
    """A heading and the lines of a short traceback for each way in which methods failed."""
    failures: dict[str, list[TracebackRecord]] = {}
    for record in run["tracebacks"]:
        failures.setdefault(short_traceback(record["text"]), []).append(record)
    found = []
    for text, records in failures.items():
        who = some(list(dict.fromkeys(record["method"] for record in records)))
        folds = count(sum(record["folds"] for record in records), "fold")
        found.append((f"{who} raised this in {folds}", list(map(printable, text.splitlines()))))
    return found
