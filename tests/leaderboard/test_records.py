"""What follows from the entries: the first page's tables, results.md, and a new run's rank."""

import json
import re
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from bcida_bench._leaderboard import packaged, rivals, verdicts
from bcida_bench._leaderboard.boards import official_suites
from bcida_bench._leaderboard.folder import checksum, find_files
from bcida_bench._leaderboard.notes import method_notes
from bcida_bench._leaderboard.records import Checkout, derived
from bcida_bench._leaderboard.roster import Roster
from bcida_bench._leaderboard.standings import standings
from bcida_bench._leaderboard.verify import survey
from bcida_bench._registry.installed import load_registry
from small_leaderboard import lab  # noqa: F401

# ruff: noqa: F811

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
STALE = "run: bcida-bench leaderboard record"


def test_the_checkouts_records_are_current():
    checkout, author = Checkout(ROOT / "leaderboard"), Roster().author
    ledger = verdicts.read_ledger(checkout.ledger)
    files = {checksum(path.read_bytes()): path for path in find_files([checkout.folder])}
    unrecorded = [path for own, path in files.items() if own not in ledger]
    assert [p for p in unrecorded if json.loads(p.read_bytes())["author"] == author] == [], STALE
    assert ledger.keys() <= files.keys(), STALE
    kept = [*checkout.scores.iterdir(), checkout.page, checkout.readme]
    stored = {path: path.read_text("utf-8") for path in kept}
    expected = derived(checkout, ledger, official_suites())
    assert {p.name for p in stored | expected if stored.get(p) != expected.get(p)} == set(), STALE


@pytest.fixture
def record(cli, lab, monkeypatch):
    (lab.board / "bcida_suites" / "boards").mkdir(parents=True)
    monkeypatch.setattr(packaged, "SCORES", Checkout(lab.board).scores)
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
    cli("submit", "mine", "--author", "B", "--suite", lab.suite)
    cli("leaderboard", "verify", *lab.options)
    suites = official_suites([lab.suite])
    boards = standings([suites["lab"]], survey(find_files([lab.board]), suites, None)[0])
    on_site = boards[1].comparison.head_to_head("recenter-ts-lr", best)
    mean, low, high = (100 * figure for figure in on_site[:3])
    assert mean == pytest.approx(100 * (own - others[best]).mean())
    (line,) = [line for line in said.splitlines() if line.startswith("subjects, unlabeled ")]
    assert line.split()[2:7] == [f"{100 * own.mean():.1f}", str(rank), "of", "3", best]
    figures = [float(word) for word in re.findall(r"-?\d+\.\d", line)[1:]]
    assert figures == pytest.approx([mean, low, high], abs=0.051)
    assert max(map(len, said.splitlines())) <= 80 and "csp-lda" not in done.stdout.split("Where")[0]

    assert "of 2" in rivals.where_it_stands(lab.results), "an entry is not its own rival"
    boards = [{**board, "data_digest": "0"} for board in lab.results.run["boards"]]
    other = replace(lab.results, run={**lab.results.run, "boards": boards})
    assert " of 2" not in rivals.where_it_stands(other)


def test_a_site_of_one_entry_places_it_where_compare_does(cli, lab, record):
    record()
    said = cli("compare", "--method", "mdm", "--out", "mine", *lab.options).stdout
    cli("submit", "mine", "--author", "B", "--suite", lab.suite, "--leaderboard", "own")
    assert cli("leaderboard", "build", "own", "--out", "alone", *lab.options).returncode == 0
    cli("submit", "mine", "--author", "B", "--suite", lab.suite)
    assert cli("leaderboard", "build", "--out", "whole", *lab.options).returncode == 0
    alone, whole = (
        pd.DataFrame(json.loads((lab.folder / name / "leaderboard.json").read_text())["rows"])
        for name in ("alone", "whole")
    )
    columns = ["method", "access", "rank", "score", "gain_low", "p_value", "mark", "verification"]
    pd.testing.assert_frame_equal(alone[columns], whole[columns])
    assert list(alone.packaged) == list(alone.method != "mdm") and not whole.packaged.any()
    place = f"{alone['rank'][~alone.packaged].iloc[0]} of 2"
    assert place in said.split("would stand")[1]
    assert place in (lab.folder / "alone/index.html").read_text("utf-8").split('id="local"')[1]


def test_a_run_of_a_suites_new_version_is_not_ranked_among_the_old_entries(
    lab, record, monkeypatch
):
    record()
    lab.suite.write_text(lab.suite.read_text().replace("version = 3", "version = 4"))
    monkeypatch.setattr(rivals, "official_suites", lambda: official_suites([lab.suite]))
    said = rivals.where_it_stands(lab.compare("mdm"))
    assert "Version 4" in said and "2 entries" in said and " of 3" not in said


def test_the_readmes_table_is_written_from_the_entries(lab, record):
    readme = lab.folder / "README.md"
    readme.write_text("Before\n<!-- scores:start -->\nstale\n<!-- scores:end -->\nAfter\n")
    record()
    text = readme.read_text("utf-8")
    assert f"{100 * by_subject(lab.results, 'ea-csp-lda').mean():.1f}" in text
    assert text.startswith("Before") and text.endswith("After\n") and "stale" not in text
    assert record().stdout == "the records are current\n"


def test_the_notes_name_methods_and_pages_that_exist():
    notes, names = method_notes(), {each.spec.name for each in load_registry().methods}
    assert {paper["method"] for paper in notes["papers"]} <= names
    for page, methods in notes["manual"].items():
        text = (ROOT / "docs" / "methods" / f"{page}.md").read_text("utf-8")
        assert [name for name in methods if name not in names or f"`{name}`" not in text] == []
