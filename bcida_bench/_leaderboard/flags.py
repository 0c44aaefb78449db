"""What is no fault in an entry, and yet bears on how to read it: copies, and missing twins."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.errors import count
from bcida_bench._leaderboard.boards import edition
from bcida_bench._leaderboard.judge import Judge, obstacle
from bcida_bench._leaderboard.listings import BoardRow, Listing

COPIED = "same predictions"
NO_TWIN = "twin missing"
OTHER_TWIN = "other twin"
#: An entry that answers this share of a board's trials as another does has the same predictions.
#: Related methods come as close, so one that can be rerun here must be alike in all.
ALIKE = 0.99
#: Methods that are nearly always right, or nearly always give one answer, agree of themselves.
_TELLING = 0.95


def add_flags(listings: Sequence[Listing], judge: Judge) -> None:
    copies: dict[Listing, dict[Listing, list[BoardKey]]] = defaultdict(lambda: defaultdict(list))
    boards = defaultdict(list)
    for listing in listings:
        listing.flags = _twin_flags(listing, judge)
        for key, row in listing.rows.items():
            if row.score < _TELLING and _largest_share(row.answers) < _TELLING:
                boards[key, edition(listing.suite), len(row.answers)].append(row)
    for (key, *_), rows in boards.items():
        answers = np.stack([row.answers for row in rows])
        for row in rows:
            least = 1 if row.listing.installed else ALIKE
            for i in np.flatnonzero((answers == row.answers).mean(axis=1) >= least):
                if _may_copy(row, rows[i]):
                    copies[row.listing][rows[i].listing].append(key)
    for listing, originals in copies.items():
        other, keys = max(originals.items(), key=lambda item: len(item[1]))
        share = "all" if listing.installed else f"at least {ALIKE:.0%}"
        listing.flags[COPIED] = (
            f"{share} of its predictions are those of {other.title} ({other.name}) "
            f"on {count(len(keys), 'board')}, first {keys[0]}"
        )


def _largest_share(answers: np.ndarray) -> float:
    return float(np.unique(answers, return_counts=True)[1].max() / len(answers))


def _may_copy(row: BoardRow, original: BoardRow) -> bool:
    """Files bear no date. Of two that are alike, the one with less to vouch for it is flagged."""
    own, other = row.listing, original.listing
    if own.verdict.confirms or (own.successor or own) is (other.successor or other):
        return False
    if own.installed is None:
        return not (row.is_its_twin and other.title == own.twin)
    if other.installed is None or own.about["method"]["label"] == other.about["method"]["label"]:
        return False  # a method that has changed still equals its earlier self on some boards
    # Where it has nothing to adapt to, a method equals its twin and others with that twin.
    return not (row.is_its_twin or original.is_its_twin)


def _twin_flags(listing: Listing, judge: Judge) -> dict[str, str]:
    claimed, given = listing.about["method"], listing.about["twin"]
    named = [form.twin or form.spec.twin or "" for form in judge.forms(claimed)]
    expected = {_name(twin) for twin in named or [claimed.get("twin") or ""]}
    without = [key for key, row in listing.rows.items() if not row.twin_scores]
    if given is None or len(without) == len(listing.rows):
        if "" in expected:
            return {}
        return {NO_TWIN: f"its twin {min(expected)} is not in it, so no gain or harm is shown"}
    if named and not expected & {_name(given["label"]), _name(given["name"])}:
        own = f"has the twin {max(expected)}" if max(expected) else "has no twin"
        return {OTHER_TWIN: f"its gain is over {given['label']}, and the installed method {own}"}
    twin = judge.installed(given)
    if twin and (dropped := [key for key in without if not obstacle(twin, key)]):
        return {NO_TWIN: f"its twin {given['label']} can run on {dropped[0]}, and is not in it"}
    return {}


def _name(label: str) -> str:
    """Without a package, and without parameters unless a chain's steps stand between them."""
    return label.rpartition("/")[2] if "+" in label else label.partition(":")[0].rpartition("/")[2]
