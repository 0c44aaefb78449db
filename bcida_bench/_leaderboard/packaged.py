"""The accepted entries as the package carries them: their scores by subject, without predictions.

With these, ``compare`` and a site built from a few local entries can place a method among all the
others. There is a file for each suite, with a line for each entry.
"""

import json
from collections.abc import Iterable
from typing import Any, TypedDict

from bcida_bench._leaderboard.boards import RECORDS
from bcida_bench._leaderboard.submission import Submission

SCORES = RECORDS / "scores"
#: Enough for every test to come out as it does from the predictions.
DECIMALS = 13


class PackagedRow(TypedDict):
    #: The fields of its ``BoardKey``.
    board: list[Any]
    data_digest: str
    basis: str
    n_seeds: int
    seconds: float
    scores: dict[str, float]
    twin_scores: dict[str, float]


class PackagedEntry(TypedDict):
    name: str
    #: Those of its method and of that method's twin.
    title: str
    twin: str
    #: The fields of its ``Verification``.
    verdict: list[str]
    flags: dict[str, str]
    about: Submission
    rows: list[PackagedRow]


def packaged_entries(suite: str) -> list[PackagedEntry]:
    """Of every version of the suite."""
    path = SCORES / f"{suite}.json"
    return json.loads(path.read_bytes()) if path.is_file() else []


def packaged_text(entries: Iterable[PackagedEntry]) -> str:
    lines = (json.dumps(entry, separators=(",", ":")) for entry in entries)
    return "[\n" + ",\n".join(lines) + "\n]\n"
