"""Entries as tables show them: scores by subject, and how each entry stands to the others."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass, field, fields
from pathlib import Path
from statistics import fmean

import numpy as np
import pandas as pd

from bcida_bench._cache.entries import digest
from bcida_bench._contract.access import Access
from bcida_bench._contract.boards import BoardKey
from bcida_bench._leaderboard import predictions, verdicts
from bcida_bench._leaderboard.boards import edition
from bcida_bench._leaderboard.folder import EntryFile, Rejection
from bcida_bench._leaderboard.judge import BUILT_IN, Judge, package_of, retirement_of
from bcida_bench._leaderboard.notes import Retirement, release_order
from bcida_bench._leaderboard.packaged import DECIMALS, PackagedEntry, packaged_entries
from bcida_bench._leaderboard.submission import (
    StoredBoard,
    StoredFold,
    Submission,
    fold_key,
    target_key,
)
from bcida_bench._leaderboard.verdicts import Verification
from bcida_bench._registry.method import Method
from bcida_bench._stats.comparison import natural_order
from bcida_bench._study.suites import Suite


@dataclass(eq=False, kw_only=True)
class Listing:
    """An entry as the site shows it."""

    name: str
    suite: Suite
    verdict: Verification
    #: The submission without its ``boards`` and ``predictions``.
    about: Submission
    #: The names of its method and of that method's twin in tables.
    title: str
    twin: str
    #: The method of that name that is installed here.
    installed: Method | None
    #: Its file. An entry that came with the package has none.
    path: Path = Path()
    raw: bytes = b""
    rows: dict[BoardKey, "BoardRow"] = field(default_factory=dict)
    #: The author's entry for a later release of the method, which takes its place in tables.
    successor: "Listing | None" = None
    #: What a reader should know of it: a few words, and the sentence that explains them.
    flags: dict[str, str] = field(default_factory=dict)

    @property
    def is_packaged(self) -> bool:
        return not self.raw

    @property
    def access(self) -> Sequence[str]:
        """The levels that it is made for. Format 1 did not record them."""
        known = self.installed.spec.access if self.installed else (Access.NONE,)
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
    def retirement(self) -> Retirement | None:
        return retirement_of(self.about["method"])


@dataclass(frozen=True)
class Figures:
    """A row of the table that ``judge_board`` makes. ``None`` is a figure that it does not have."""

    rank: int | None = None
    tied_with_best: bool | None = None
    score_low: float | None = None
    score_high: float | None = None
    gain: float | None = None
    gain_low: float | None = None
    gain_high: float | None = None
    p_value: float | None = None
    mark: str | None = None
    n_harmed: int | None = None

    @classmethod
    def of_rows(cls, table: pd.DataFrame) -> dict[str, "Figures"]:
        known = table.reindex(columns=[each.name for each in fields(cls)]).astype(object)
        rows = known.where(known.notna(), None).to_dict("index")
        return {label: cls(**row) for label, row in rows.items()}

    @property
    def is_starred(self) -> bool:
        return self.mark in ("helped", "hurt")


@dataclass(eq=False, kw_only=True)
class BoardRow:
    """One entry on one board."""

    listing: Listing
    data_digest: str
    #: Which data and folds were scored. Rows can be compared only if these are equal.
    basis: str
    n_seeds: int
    seconds: float
    scores: dict[str, float]
    twin_scores: dict[str, float]
    #: What it answered for each trial under its first seed, to find copies by.
    answers: np.ndarray = field(default_factory=lambda: np.empty(0))
    is_its_twin: bool = False
    #: What ``standings`` adds: its label in the board's analysis, if it is ranked, and its figures.
    label: str = ""
    figures: Figures = Figures()

    @property
    def score(self) -> float:
        return fmean(self.scores.values())


def gather(
    found: Iterable[tuple[EntryFile, Verification] | Rejection], judge: Judge
) -> tuple[list[Listing], list[Rejection]]:
    """What the site lists, and what it leaves out."""
    listings, left_out = [], []
    for item in found:
        if isinstance(item, Rejection):
            left_out.append(item)
        else:
            listings.append(_of_file(*item, judge))
    listings, apart = _set_apart(listings)
    _supersede(listings)
    return listings, left_out + apart


def _listing(
    name: str, suite: Suite, verdict: Verification, about: Submission, judge: Judge
) -> Listing:
    return Listing(
        name=name,
        suite=suite,
        verdict=verdict,
        about={**about, "boards": [], "predictions": []},
        title=judge.title(about["method"]),
        twin=judge.title(about["twin"]) if about["twin"] else "",
        installed=judge.installed(about["method"]),
    )


def _of_file(entry: EntryFile, verdict: Verification, judge: Judge) -> Listing:
    listing = _listing(entry.name, entry.suite, verdict, entry.submission, judge)
    listing.path, listing.raw = entry.path, entry.raw
    answers = [predictions.answers(stored) for stored in entry.submission["predictions"]]
    for board in entry.submission["boards"]:
        listing.rows[BoardKey.of(board)] = _row(listing, board, answers)
    return listing


def _row(listing: Listing, board: StoredBoard, answers: Sequence[np.ndarray]) -> BoardRow:
    folds = sorted(board["folds"], key=fold_key)
    seed = min(fold["seed"] for fold in folds)
    return BoardRow(
        listing=listing,
        data_digest=board["data_digest"],
        basis=digest(board["data_digest"], sorted(set(map(target_key, folds))))[:12],
        answers=np.concatenate([answers[f["predictions"]] for f in folds if f["seed"] == seed]),
        n_seeds=len({fold["seed"] for fold in folds}),
        is_its_twin=all(fold["predictions"] == fold.get("twin_predictions") for fold in folds),
        scores=subject_scores(folds, "score"),
        twin_scores=subject_scores(folds, "twin_score") if "twin_score" in folds[0] else {},
        seconds=fmean(fold["seconds"] for fold in folds),
    )


def subject_scores(folds: Iterable[StoredFold], whose: str) -> dict[str, float]:
    """Seeds and draws are averaged within a domain, and then domains within a subject."""
    found: dict[str, dict[tuple[str, str], list[float]]] = defaultdict(lambda: defaultdict(list))
    for fold in folds:
        score = fold["score"] if whose == "score" else fold["twin_score"]
        found[fold["subject"]][fold["session"], fold["task"]].append(score)
    order = sorted(found, key=natural_order)
    return {subject: fmean(map(fmean, found[subject].values())) for subject in order}


def for_the_package(listing: Listing) -> PackagedEntry:
    def rounded(scores: dict[str, float]) -> dict[str, float]:
        return {subject: round(score, DECIMALS) for subject, score in scores.items()}

    return {
        "name": listing.name,
        "title": listing.title,
        "twin": listing.twin,
        "verdict": list(astuple(listing.verdict)),
        "flags": listing.flags,
        "about": {**listing.about, "skipped": [], "versions": {}},
        "rows": [
            {
                "board": list(key),
                "data_digest": row.data_digest,
                "basis": row.basis,
                "n_seeds": row.n_seeds,
                "seconds": float(f"{row.seconds:.3g}"),
                "scores": rounded(row.scores),
                "twin_scores": rounded(row.twin_scores),
            }
            for key, row in listing.rows.items()
        ],
    }


def packaged_rivals(local: Sequence[Listing]) -> Iterator[Listing]:
    """The package's entries for the boards of these. A method does not meet its own entry."""
    judge = Judge()
    for name, suite in {edition(each.suite): each.suite for each in local}.items():
        own = [each for each in local if edition(each.suite) == name]
        titles = {each.title for each in own}
        bases = {key: row.basis for each in own for key, row in each.rows.items()}
        for entry in packaged_entries(suite.name):
            if entry["about"]["suite"] != suite.record() or entry["title"] in titles:
                continue
            verdict = Verification(*entry["verdict"])
            listing = _listing(entry["name"], suite, verdict, entry["about"], judge)
            listing.flags = entry["flags"]
            for stored in entry["rows"]:
                listing.rows[BoardKey(*stored["board"])] = BoardRow(
                    listing=listing,
                    data_digest=stored["data_digest"],
                    basis=stored["basis"],
                    n_seeds=stored["n_seeds"],
                    seconds=stored["seconds"],
                    scores=stored["scores"],
                    twin_scores=stored["twin_scores"],
                )
            if all(bases.get(key, row.basis) == row.basis for key, row in listing.rows.items()):
                yield listing


def _set_apart(listings: list[Listing]) -> tuple[list[Listing], list[Rejection]]:
    """Leave out entries on other data or folds than the rest: unverified ones can be.

    The basis of a board is that of most verified entries, or failing those, of most entries.
    """
    votes: dict[tuple[object, BoardKey], Counter[str]] = defaultdict(Counter)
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
        release, package = release_order(claimed["version"]), package_of(claimed)
        if package != BUILT_IN or (installed and release <= release_order(installed.version)):
            line = edition(listing.suite), package, listing.title, listing.about["author"]
            lines[line].append((release, listing))
    for own in lines.values():
        fit = [pair for pair in own if pair[1].verdict.mark != verdicts.DIFFERS]
        newest, successor = max(fit, key=lambda pair: pair[0], default=((), None))
        for release, listing in own:
            if release < newest:
                listing.successor = successor
