"""One command fills a suite's boards, and what it writes verifies."""

import json
import re
from pathlib import Path

import pytest

from bcida_bench._leaderboard import batches
from bcida_bench._leaderboard.batches import Pair
from bcida_bench._leaderboard.roster import UNSTATED, Roster, built_in_methods
from bcida_bench._leaderboard.submission import seeds_of
from bcida_bench._registry.installed import load_registry
from small_leaderboard import SUITE, lab, save  # noqa: F401

# ruff: noqa: F811

pytestmark = pytest.mark.slow

#: Every kind of board that format 2 adds, and one on which no fold can be scored.
VARIED = (
    SUITE.partition("[[experiments]]")[0].replace("[0, 1]", "[0]\nextra_seeds = [1]")
    + """
subjects = [1, 2, 3]

[[experiments]]
access = ["unlabeled"]
condition = ["imbalance=0.75", "batch=12"]

[[experiments]]
access = ["unlabeled"]
calibration = [2]
draws = 2

[[experiments]]
access = ["unlabeled"]
calibration = [20]
"""
)


@pytest.fixture
def enter(cli, lab):
    def run(*methods, options=()):
        chosen = [word for method in methods for word in ("--method", method)]
        return cli("leaderboard", "enter", "new", *chosen, *options, *lab.options)

    return run


@pytest.fixture
def runs(monkeypatch):
    """The labels of each run's methods."""
    seen, real = [], batches.run_experiments

    def watched(experiments, methods, *rest):
        seen.append([method.label for method in methods])
        return real(experiments, methods, *rest)

    monkeypatch.setattr(batches, "run_experiments", watched)
    return seen


def entries(lab, folder="new"):
    found = (json.loads(p.read_text()) for p in (lab.folder / folder).glob("submissions/lab/*"))
    return {entry["method"]["label"]: entry for entry in found}


def test_methods_share_one_run_and_the_same_command_carries_on(lab, enter, runs):
    done = enter("ea-csp-lda", "csp-lda", "aelm")
    assert "left out  aelm on lab: needs access online or feedback" in done.stdout
    assert done.stdout.endswith("3 entries: 2 new, 1 left out\n")
    assert entries(lab)["ea-csp-lda"]["predictions"] == lab.read()["predictions"]
    assert enter("ea-csp-lda", "csp-lda", "mdm").stdout.endswith("2 there, 1 new\n")
    assert runs == [["ea-csp-lda", "csp-lda"], ["mdm"]]


def test_again_replaces_this_releases_entry_and_no_other(lab, enter):
    enter("csp-lda")
    (path,) = lab.folder.glob("new/submissions/lab/*")
    stale = json.loads(path.read_text())
    path.unlink()
    stale["method"]["code_digest"] = "0" * 32
    path.with_name("stale.json").write_text(json.dumps(stale))
    path.with_name("theirs.json").write_text(json.dumps({**stale, "author": "B"}))
    stale["method"]["version"] = "1.0.0"
    path.with_name("old.json").write_text(json.dumps(stale))
    assert "--again runs it anew" in enter("csp-lda").stdout
    assert "1 replaced" in enter("csp-lda", options=["--again"]).stdout
    assert {p.name for p in path.parent.iterdir()} == {path.name, "old.json", "theirs.json"}


def test_an_earlier_version_of_a_suite_is_entered_only_on_request(cli):
    line = ["leaderboard", "enter", "--suite", "physionet-12", "--method", "mdm", "--dry-run"]
    line[2:2] = [Path(__file__).parents[2] / "leaderboard"]
    assert "It has: 1, 2" in cli(*line, "--suite-version", 7).stderr
    assert cli(*line, "--suite-version", 1).returncode == 0


def test_a_method_that_fails_stops_no_other(lab, enter):
    done = enter("ts-lr:C=-1", "csp-lda")
    assert done.returncode == 1
    assert "failed    ts-lr:C=-1 on lab: failed folds" in done.stdout
    assert list(entries(lab)) == ["csp-lda"]


def test_the_roster_has_every_built_in_method_and_its_networks_come_last(lab, enter):
    def listed(*options):
        lines = enter(options=["--dry-run", *options]).stdout.splitlines()[:-1]
        return [line.split()[2] for line in lines]

    every, quick = listed(), listed("--no-networks", "--without", "mdm")
    assert {each.spec.name for each in built_in_methods(load_registry())} <= set(every)
    every.remove("mdm")
    assert every[: len(quick)] == quick
    assert {"eegnet", "dann"} <= set(every[len(quick) :])
    assert not (lab.folder / "new").exists()


def test_the_roster_says_how_each_method_was_tuned():
    roster = Roster()
    credits = {name: roster.credit(Pair.of(name).method, "A") for name in roster.arguments}
    assert [name for name, credit in credits.items() if UNSTATED in credit.tuning] == []
    assert "bci-iv-2a" in credits["recenter+feda"].developed_on


@pytest.mark.parametrize(("options", "seeds"), [([], {0, 1}), (["--no-extra-seeds"], {0})])
def test_a_network_gets_the_suites_extra_seeds(lab, enter, monkeypatch, options, seeds):
    lab.suite.write_text(VARIED.partition("condition =")[0])
    monkeypatch.setattr(Pair, "is_network", property(lambda pair: pair.method.label == "mdm"))
    enter("mdm", "csp-lda", options=options)
    assert {k: seeds_of(entry) for k, entry in entries(lab).items()} == {
        "mdm": seeds,
        "csp-lda": {0},
    }


def test_an_installation_of_another_version_enters_nothing(enter, monkeypatch):
    monkeypatch.setattr("bcida_bench._leaderboard.enter.__version__", "9.9")
    assert "Install it again" in enter("mdm").stderr


def test_submit_enter_and_verify_agree_on_every_kind_of_board(cli, lab, enter):
    lab.suite.write_text(VARIED)
    assert enter("ea+csp-lda").returncode == 0
    run = save(lab.compare("ea+csp-lda", seed=[0, 1]), lab.folder / "varied")
    done = cli("submit", run, "--author", "A", "--suite", lab.suite, "--leaderboard", "own")
    assert done.returncode == 0, done.stderr
    entry = entries(lab, "own")["ea+csp-lda"]
    assert [(b.get("condition"), b.get("variant"), len(b["folds"])) for b in entry["boards"]] == [
        (None, None, 6),
        ("imbalance=0.75", None, 6),
        ("batch=12", None, 6),
        (None, "draws=2", 12),
    ]
    assert [board["calibration"] for board in entry["skipped"]] == [20]
    done = cli("leaderboard", "verify", "new", "own", "--rerun", *lab.options)
    assert done.stdout.endswith("2 submissions: 2 reproduced\n"), done.stdout

    assert cli("leaderboard", "build", "own", *lab.options).returncode == 0
    table = (lab.folder / "site" / "index.html").read_text().split('id="conditions"')[1]
    gains = lab.compare("ea+csp-lda").summary().query("method == 'ea+csp-lda' and condition != ''")
    assert len(gains) == 2
    for gain, score in zip(gains.gain, gains.score, strict=True):
        assert re.search(rf"{abs(100 * gain):.1f}</span>\s*<small>scores {100 * score:.1f}<", table)

    for board in entry["boards"]:
        board["folds"] = [fold for fold in board["folds"] if fold["seed"] == 1]
    (lab.folder / "picked.json").write_text(json.dumps(entry))
    assert "lacks some of the suite's seeds" in (
        cli("leaderboard", "verify", "picked.json", *lab.options).stdout
    )
