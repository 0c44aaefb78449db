"""What follows from the entries: the first page's tables, results.md, and a new run's rank."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bcida_bench._leaderboard import rivals, verdicts
from bcida_bench._leaderboard.boards import official_suites
from bcida_bench._leaderboard.folder import checksum, find_files
from bcida_bench._leaderboard.overview import overviews
from bcida_bench._leaderboard.records import Checkout, derived
from bcida_bench._leaderboard.roster import Roster
from bcida_bench._leaderboard.standings import standings
from bcida_bench._leaderboard.verify import survey
from bcida_bench._stats.inference import contrasts
from small_leaderboard import forge, lab  # noqa: F401

# ruff: noqa: F811

ROOT = Path(__file__).parents[2]
STALE = "run: bcida-bench leaderboard record"


def test_the_checkouts_records_are_current():
    checkout, author = Checkout(ROOT / "leaderboard"), Roster().author
    ledger = verdicts.read_ledger(checkout.ledger)
    files = {checksum(path.read_bytes()): path for path in find_files([checkout.folder])}
    unrecorded = [path for own, path in files.items() if own not in ledger]
    assert [p for p in unrecorded if json.loads(p.read_bytes())["author"] == author] == [], STALE
    assert ledger.keys() <= files.keys(), STALE
    stored = {path: path.read_text("utf-8") for path in [*checkout.scores.iterdir(), checkout.page]}
    expected = derived(checkout, ledger, official_suites())
    assert {p.name for p in stored | expected if stored.get(p) != expected.get(p)} == set(), STALE


@pytest.fixture
def record(cli, lab, monkeypatch):
    (lab.board / "bcida_suites" / "boards").mkdir(parents=True)
    monkeypatch.setattr(rivals, "SCORES", Checkout(lab.board).scores)
    return lambda *options: cli("leaderboard", "record", *(options or lab.options))


def by_subject(results, method):
    own = results.scores.query("method == @method and access == 'unlabeled' and calibration == 0")
    return own.groupby("subject").balanced_accuracy.mean().to_numpy()


def test_only_verified_entries_are_recorded_and_their_marks_travel(
    cli, lab, record, monkeypatch, tmp_path
):
    assert record("--suite", lab.suite).stdout.count("not verified") == 2
    cli("leaderboard", "verify", lab.file(), "--rerun", *lab.options)
    assert record().returncode == 0
    page = (lab.folder / "docs" / "results.md").read_text("utf-8")
    own, twin = (100 * by_subject(lab.results, name).mean() for name in ("ea-csp-lda", "csp-lda"))
    assert re.search(rf"\|ea-csp-lda\|.*{own:.1f}\** \(.?{abs(own - twin):.1f}\)\|", page)
    assert "Entries: 1 reproduced, 1 recomputed." in page

    monkeypatch.setenv("BCIDA_CACHE_DIR", str(tmp_path))
    assert record("--suite", lab.suite).stdout == "the records are current\n"
    monkeypatch.setattr(
        verdicts, "_shipped", lambda: verdicts.read_ledger(Checkout(lab.board).ledger)
    )
    lab.edit(lambda s: s.update(author="Someone else"), "csp-lda")
    said = cli("leaderboard", "build", "--suite", lab.suite).stdout
    assert "1 reproduced" in said and "1 not verified" in said


def test_a_run_is_ranked_among_the_entries_without_running_them(cli, lab, record, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    record()
    done = cli("compare", "--method", "recenter-ts-lr", "--out", "mine", *lab.options)
    said = done.stdout.split("Where recenter-ts-lr would stand on the leaderboard of lab:")[1]
    own = by_subject(lab.results, "recenter-ts-lr")
    others = {name: by_subject(lab.results, name) for name in ("ea-csp-lda", "csp-lda")}
    best = max(others, key=lambda name: others[name].mean())
    rank = 1 + sum(scores.mean() > own.mean() + 1e-9 for scores in others.values())
    mean, low, high, _ = (100 * end[0] for end in contrasts((own - others[best])[None]))
    (line,) = [line for line in said.splitlines() if line.startswith("cross-subject, unlabeled ")]
    assert line.split()[2:7] == [f"{100 * own.mean():.1f}", str(rank), "of", "3", best]
    figures = [float(word) for word in re.findall(r"-?\d+\.\d", line)[1:]]
    assert figures == pytest.approx([mean, low, high], abs=0.051)
    assert max(map(len, said.splitlines())) <= 80 and "csp-lda" not in done.stdout.split("Where")[0]

    assert "of 2" in rivals.where_it_stands(lab.results), "an entry is not its own rival"
    boards = [{**board, "data_digest": "0"} for board in lab.results.run["boards"]]
    other = replace(lab.results, run={**lab.results.run, "boards": boards})
    assert " of 2" not in rivals.where_it_stands(other)


def test_the_overview_weighs_datasets_alike_and_marks_what_was_developed_on_them(lab):
    """Two boards of one dataset, and one of another on which the order is reversed."""
    seer = lab.read()
    forge(seer, lab.results)
    seer["method"].update(name="seer", label="seer", argument="", package="", developed_on=["lab"])
    lab.file().with_name("seer.json").write_text(json.dumps(seer))
    suites = official_suites([lab.suite])
    listings, _ = survey(find_files([lab.board]), suites, None)
    for listing in listings:
        listing.verdict = verdicts.Verification(verdicts.RECOMPUTED)
        listing.title = listing.title.replace("ea-csp-lda", "recenter-ts-lr")
    board = next(b for b in standings([suites["lab"]], listings) if len(b.rows) == 3)
    reversed_rows = [replace(row, score=1 - row.score) for row in board.rows]
    (overview,) = overviews(
        [
            board,
            replace(board, key=board.key._replace(evaluation="cross-session")),
            replace(board, key=board.key._replace(dataset="other"), rows=reversed_rows),
        ]
    )
    assert [line.mean_rank for line in overview.lines] == [2, 2, 2]

    (overview,) = overviews([board])
    best, reference = overview.lines[0], by_subject(lab.results, "ea-csp-lda")
    assert (best.listing.title, best.is_developed_here, best.score) == ("seer", True, 1)
    assert best.gain == pytest.approx(1 - reference.mean())
    assert overview.advice == overview.lines[:2]
    (line,) = [line for line in overview.lines if line.listing.title == overview.reference]
    assert line.harmed == np.mean(reference < by_subject(lab.results, "csp-lda") - 1e-9)
