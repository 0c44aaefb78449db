"""Entries as tables show them: scores by subject, and how each entry stands to the others."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean

import numpy as np

from bcida_bench._contract.boards import BoardKey
from bcida_bench._leaderboard import predictions, verdicts
from bcida_bench._leaderboard.boards import edition
from bcida_bench._leaderboard.folder import EntryFile, Rejection
from bcida_bench._leaderboard.judge import BUILT_IN, Judge, package_of
from bcida_bench._leaderboard.submission import (
    StoredBoard,
    StoredFold,
    Submission,
    fold_key,
    target_key,
)
from bcida_bench._leaderboard.verdicts import Verification
from bcida_bench._registry.method import Method
from bcida_bench._stats.board import natural_order
from bcida_bench._study.suites import Suite


@dataclass(eq=False)
class Listing:
    """An entry as the site shows it."""

    name: str
    path: Path
    raw: bytes
    suite: Suite
    verdict: Verification
    #: The submission without its ``boards`` and ``predictions``.
    about: Submission
    #: Its name in tables.
    title: str
    #: The method of that name that is installed here.
    installed: Method | None
    rows: dict[BoardKey, "Row"] = field(default_factory=dict)
    #: The author's entry for a later release of the method, which takes its place in tables.
    successor: "Listing | None" = None
    #: What a reader should know of it: a few words, and the sentence that explains them.
    flags: dict[str, str] = field(default_factory=dict)

    @property
    def twin(self) -> str:
        return self.about["twin"]["label"] if self.about["twin"] else ""

    @property
    def access(self) -> Sequence[str]:
        """The levels that it is made for. Format 1 did not record them."""
        known = self.installed.spec.access if self.installed else ("none",)
        return self.about["method"].get("access", known)

    @property
    def calibration(self) -> str:
        known = self.installed.spec.calibration if self.installed else "optional"
        return self.about["method"].get("calibration", known)

    @property
    def developed_on(self) -> set[str]:
        """Format 1 did not record it, and an entry may not say less than the installed method."""
        stated = self.about["method"].get("developed_on", [])
        return {*stated, *(self.installed.spec.developed_on if self.installed else ())}

    @property
    def identity(self) -> tuple[str, str]:
        """What its entries for other suites share."""
        return self.title, self.about["author"]

    @property
    def is_developed_here(self) -> bool:
        """On this suite, or on one of the same data."""
        return bool(self.developed_on & {self.suite.name, *(key.dataset for key in self.rows)})

    @property
    def earlier_release(self) -> str:
        """For a built-in method, the release that made it, if that is not the installed one."""
        claimed = self.about["method"]
        if not self.installed or package_of(claimed) != BUILT_IN:
            return ""
        return claimed["version"] * (
            _release(claimed["version"]) < _release(self.installed.version)
        )


@dataclass(eq=False)
class Row:
    """One entry on one board. ``None`` is a statistic that it does not have."""

    listing: Listing
    data_digest: str
    #: Which data and folds were scored. Rows can be compared only if these are equal.
    basis: int
    #: What it answered for each trial under its first seed, to find copies by.
    answers: np.ndarray
    n_seeds: int
    is_its_twin: bool
    scores: dict[str, float]
    twin_scores: dict[str, float]
    seconds: float
    score: float
    rank: int | None = None
    tied_with_best: bool | None = None
    score_low: float | None = None
    score_high: float | None = None
    gain: float | None = None
    gain_low: float | None = None
    gain_high: float | None = None
    p_value: float | None = None
    n_harmed: int | None = None


def gather(
    found: Iterable[tuple[EntryFile, Verification] | Rejection], judge: Judge
) -> tuple[list[Listing], list[Rejection]]:
    """What the site lists, and what it leaves out."""
    listings, left_out = [], []
    for item in found:
        if isinstance(item, Rejection):
            left_out.append(item)
        else:
            listings.append(_listing(*item, judge))
    listings, apart = _set_apart(listings)
    _supersede(listings)
    return listings, left_out + apart


def _listing(entry: EntryFile, verdict: Verification, judge: Judge) -> Listing:
    about: Submission = {**entry.submission, "boards": [], "predictions": []}
    title, installed = judge.title(about["method"]), judge.installed(about["method"])
    listing = Listing(
        entry.name, entry.path, entry.raw, entry.suite, verdict, about, title, installed
    )
    answers = [predictions.answers(stored) for stored in entry.submission["predictions"]]
    for board in entry.submission["boards"]:
        listing.rows[BoardKey.of(board)] = _row(listing, board, answers)
    return listing


def _row(listing: Listing, board: StoredBoard, answers: Sequence[np.ndarray]) -> Row:
    folds = sorted(board["folds"], key=fold_key)
    scores, seed = subject_scores(folds, "score"), min(fold["seed"] for fold in folds)
    return Row(
        listing,
        data_digest=board["data_digest"],
        basis=hash((board["data_digest"], frozenset(map(target_key, folds)))),
        answers=np.concatenate([answers[f["predictions"]] for f in folds if f["seed"] == seed]),
        n_seeds=len({fold["seed"] for fold in folds}),
        is_its_twin=all(fold["predictions"] == fold.get("twin_predictions") for fold in folds),
        scores=scores,
        twin_scores=subject_scores(folds, "twin_score") if "twin_score" in folds[0] else {},
        seconds=fmean(fold["seconds"] for fold in folds),
        score=fmean(scores.values()),
    )


def subject_scores(folds: Iterable[StoredFold], whose: str) -> dict[str, float]:
    """Seeds and draws are averaged within a domain, and then domains within a subject."""
    found: dict[str, dict[tuple[str, str], list[float]]] = defaultdict(lambda: defaultdict(list))
    for fold in folds:
        score = fold["score"] if whose == "score" else fold["twin_score"]
        found[fold["subject"]][fold["session"], fold["task"]].append(score)
    order = sorted(found, key=natural_order)
    return {subject: fmean(map(fmean, found[subject].values())) for subject in order}


def _set_apart(listings: list[Listing]) -> tuple[list[Listing], list[Rejection]]:
    """Leave out entries on other data or folds than the rest: unverified ones can be.

    The basis of a board is that of most verified entries, or failing those, of most entries.
    """
    votes: dict[tuple[object, BoardKey], Counter[int]] = defaultdict(Counter)
    for listing in listings:
        weight = 1 if listing.verdict.mark == verdicts.UNVERIFIED else len(listings)
        for key, row in listing.rows.items():
            votes[edition(listing.suite), key][row.basis] += weight
    basis = {board: counts.most_common(1)[0][0] for board, counts in votes.items()}
    kept, apart = [], []
    for listing in listings:
        suite = edition(listing.suite)
        if odd := [key for key, row in listing.rows.items() if row.basis != basis[suite, key]]:
            cause = f"other data: not the data or the folds of the other entries ({odd[0]})"
            apart.append(Rejection(listing.path, cause))
        else:
            kept.append(listing)
    return kept, apart


def _supersede(listings: list[Listing]) -> None:
    """An invented release, or an entry that a rerun contradicts, takes nobody's place."""
    lines = defaultdict(list)
    for listing in listings:
        claimed, installed = listing.about["method"], listing.installed
        release, package = _release(claimed["version"]), package_of(claimed)
        if package != BUILT_IN or (installed and release <= _release(installed.version)):
            line = edition(listing.suite), package, listing.title, listing.about["author"]
            lines[line].append((release, listing))
    for own in lines.values():
        fit = [pair for pair in own if pair[1].verdict.mark != verdicts.DIFFERS]
        newest, successor = max(fit, key=lambda pair: pair[0], default=((), None))
        for release, listing in own:
            if release < newest:
                listing.successor = successor


def _release(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"[0-9]+", version)[:3]))
