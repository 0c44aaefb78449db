"""Hand the scores of a board's entries to the analysis that reports use."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from bcida_bench._contract.boards import ALIGNMENT_REFERENCE, BoardKey
from bcida_bench._stats.comparison import Comparison, judge_board
from bcida_bench._stats.inference import TOLERANCE
from bcida_bench._stats.roles import uses_test_trials


class Contestant(NamedTuple):
    """What the analysis needs of one entry on one board. Scores are by subject."""

    scores: Mapping[str, float]
    twin: str
    #: Empty if it has no twin there.
    twin_scores: Mapping[str, float]
    #: The levels that it is made for.
    access: Sequence[str]


def judge_entries(
    key: BoardKey,
    metric: str,
    entries: Mapping[str, Contestant],
    simulated: bool = False,
    data_digest: str = "",
) -> Comparison:
    entries = dict(sorted(entries.items()))
    scores = pd.DataFrame([entry.scores for entry in entries.values()], list(entries))
    paired = {label: entry.twin_scores for label, entry in entries.items() if entry.twin_scores}
    twin_scores = pd.DataFrame(list(paired.values()), list(paired), scores.columns)
    return judge_board(
        key,
        metric,
        scores,
        scores.loc[list(paired)] - twin_scores,
        {label: _twin_label(label, entries) for label in paired},
        reference=ALIGNMENT_REFERENCE if ALIGNMENT_REFERENCE in entries else None,
        adapting=[
            name for name, own in entries.items() if uses_test_trials(own.access, key.access)
        ],
        simulated=simulated,
        data_digest=data_digest,
    )


def _twin_label(label: str, entries: Mapping[str, Contestant]) -> str:
    """An entry carries its own twin. That is a row of the board only if their scores are equal."""
    own = entries[label]
    namesake = entries.get(own.twin)
    if namesake and (own.twin == label or not equal_scores(namesake.scores, own.twin_scores)):
        return f"{own.twin} as run beside it"
    return own.twin


def equal_scores(first: Mapping[str, float], second: Mapping[str, float]) -> bool:
    if first.keys() != second.keys():
        return False
    return all(abs(first[subject] - second[subject]) <= TOLERANCE for subject in first)
