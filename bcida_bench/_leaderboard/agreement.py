"""Compare a submission with a fresh one of the same method.

Another processor rounds otherwise. That tips the predictions which ``near_ties`` finds, and it can
send a network's training down another path, much as another seed does. So a rerun may also be as
far from the entry as runs from other seeds are from each other. The verifier measures that spread:
a submitter has no say in it.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from statistics import fmean, variance
from typing import Any

from bcida_bench._contract.boards import BoardKey
from bcida_bench._leaderboard.listings import subject_scores
from bcida_bench._leaderboard.near_ties import Difference
from bcida_bench._leaderboard.predictions import Predictions
from bcida_bench._leaderboard.rules import ROUNDING
from bcida_bench._leaderboard.submission import (
    FoldKey,
    StoredFold,
    Submission,
    fold_key,
    target_key,
)
from bcida_bench._report.wording import percent

#: The spread is measured over this many seeds, or the suite's if it has more.
N_SEEDS = 3
#: A board's score may differ by this many standard deviations of the difference of two runs.
SIGMAS = 3
#: Predictions may differ this many times as often as they do between seeds.
FACTOR = 1.5
#: A network's training strays for better and for worse: so many changes are not all for the better.
_NETWORKS_LUCK = 10
_ROLES = {"method": ("predictions", "score"), "twin": ("twin_predictions", "twin_score")}

Folds = list[tuple[StoredFold, Predictions]]


def other_method(submitted: Submission, fresh: Submission) -> str:
    """How the method that ran is not the one that was submitted; empty if it is."""
    for role, old, new in (
        ("method", submitted["method"], fresh["method"]),
        ("twin", submitted["twin"], fresh["twin"]),
    ):
        if old is None:
            continue
        if new is None:
            return f"the installed method has no twin {old['label']}"
        for key in ("name", "package", "params", "grid"):
            if dict(old)[key] != dict(new)[key]:
                return f"the installed {role} has the {key} {dict(new)[key]}"
        if old.get("files", {}) != new.get("files", {}):
            return f"the files that the {role} read here are not the submitted ones"
        if _spelling(old["label"]) != _spelling(new["label"]):
            return f"the installed {role} is called {new['label']}"
    for role in _ROLES:
        old_boards, new_boards = _folds(submitted, role), _folds(fresh, role)
        if lost := old_boards.keys() - new_boards.keys():
            return f"unlike the submitted one, the installed {role} is skipped on {min(lost)}"
    # A later version may serve more boards. Of the same one, an entry must have them all.
    more = set(map(BoardKey.of, fresh["boards"])) - set(map(BoardKey.of, submitted["boards"]))
    if more and submitted["method"]["version"] == fresh["method"]["version"]:
        return f"unlike the submitted one, the installed method runs on {min(more)}"
    return ""


def _spelling(label: str) -> str:
    """A label without ``package/``, which it has only where two plugins share a name."""
    return re.sub(r"^[^:/]*/", "", label)


def _folds(submission: Submission, role: str) -> dict[BoardKey, Folds]:
    found: dict[BoardKey, Folds] = defaultdict(list)
    for board in submission["boards"]:
        for fold in sorted(board["folds"], key=fold_key):
            index: Any = dict(fold).get(_ROLES[role][0])
            if index is not None:
                found[BoardKey.of(board)].append((fold, submission["predictions"][index]))
    return dict(found)


def _pairs(old: Submission, new: Submission) -> Iterator[tuple[str, BoardKey, Folds, Folds]]:
    for role in _ROLES:
        again = _folds(new, role)
        yield from ((role, key, own, again[key]) for key, own in _folds(old, role).items())


def _changed(first: Folds, second: Folds) -> tuple[int, int]:
    """How many predictions differ, and of how many."""
    texts = ["".join(stored["predicted"] for _, stored in folds) for folds in (first, second)]
    return sum(map(str.__ne__, *texts)), len(texts[0])


def changed_predictions(submitted: Submission, fresh: Submission) -> str:
    """Empty if every prediction is the same. ``other_method`` must have found nothing."""
    for whose in _ROLES:
        own = [pair[1:] for pair in _pairs(submitted, fresh) if pair[0] == whose]
        odd = [key for key, old, new in own if [p for _, p in old] != [p for _, p in new]]
        if odd:
            changed, total = map(sum, zip(*(_changed(a, b) for _, a, b in own), strict=True))
            what = f"{changed:,} of {total:,} predictions" if changed else "the probabilities"
            return f"{what} of the {whose} differ, first on {odd[0]}"
    return ""


def changed_folds(
    submitted: Submission, fresh: Submission
) -> Iterator[tuple[str, BoardKey, FoldKey, Predictions]]:
    """Whose, where, and what the entry claims. ``other_method`` must have found nothing."""
    for role, board, old, new in _pairs(submitted, fresh):
        for (fold, claimed), (_, found) in zip(old, new, strict=True):
            if claimed != found:
                yield role, board, fold_key(fold), claimed


def only_corrections(differences: Sequence[Difference], is_network: bool) -> str:
    """Says so if the entry differs from the rerun only by having errors put right; else empty."""
    outcomes = [outcome for difference in differences for outcome in difference.outcomes()]
    corrected = outcomes.count(1)
    if -1 in outcomes or corrected < (_NETWORKS_LUCK if is_network else 1):
        return ""
    return "every change puts an error right"


def further_seeds(seeds: Sequence[int]) -> list[int]:
    """Those to run besides the suite's, to have ``N_SEEDS``."""
    unused = [seed for seed in range(2 * N_SEEDS) if seed not in seeds]
    return unused[: max(N_SEEDS - len(seeds), 0)]


@dataclass(frozen=True)
class _ScoreGap:
    role: str
    board: BoardKey
    claimed: float
    found: float
    tolerance: float

    @property
    def size(self) -> float:
        return abs(self.claimed - self.found)

    def __str__(self) -> str:
        return (
            f"the {self.role} scores {percent(self.found)} against the entry's "
            f"{percent(self.claimed)}, with a tolerance of {percent(self.tolerance)} points, on "
            f"{self.board}"
        )


def within_tolerance(
    submitted: Submission, fresh: Submission, reseeded: Submission | None
) -> tuple[bool, str]:
    """Whether the rerun agrees on every board, and the figures of the board that is furthest off.

    ``reseeded`` is the same method run with ``further_seeds``.
    """
    further = {role: _folds(reseeded, role) if reseeded else {} for role in _ROLES}
    gaps = []
    for role, key, old, new in _pairs(submitted, fresh):
        whose, seeds = _ROLES[role][1], _by_seed(new + further[role].get(key, []))
        spread = _seed_variance(seeds, whose) / len(_by_seed(new))
        claimed, found = (fmean(_scores(folds, whose).values()) for folds in (old, new))
        gaps.append(_ScoreGap(role, key, claimed, found, SIGMAS * (2 * spread) ** 0.5))
        changed, _ = _changed(old, new)
        usual = fmean([_changed(a, b)[0] for a, b in combinations(seeds, 2)] or [0])
        limit = FACTOR * usual * len(_by_seed(new))
        if changed > limit:
            return False, f"other seeds account for {int(limit):,} of the {changed:,} on {key}"
    if beyond := [gap for gap in gaps if gap.size > gap.tolerance + ROUNDING]:
        return False, str(max(beyond, key=lambda gap: gap.size))
    return True, f"at worst {max(gaps, key=lambda gap: gap.size)}"


def _by_seed(folds: Folds) -> list[Folds]:
    found: dict[int, Folds] = defaultdict(list)
    for pair in sorted(folds, key=lambda pair: target_key(pair[0])):
        found[pair[0]["seed"]].append(pair)
    return list(found.values())


def _scores(folds: Folds, whose: str) -> dict[str, float]:
    return subject_scores([fold for fold, _ in folds], whose)


def _seed_variance(seeds: Sequence[Folds], whose: str) -> float:
    """Of a board's score from one seed. Three seeds say little, so subjects pool their spread."""
    if len(seeds) < 2:
        return 0.0
    runs = [_scores(folds, whose) for folds in seeds]
    return fmean(variance(run[subject] for run in runs) for subject in runs[0]) / len(runs[0])
