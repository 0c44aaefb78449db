"""A mark means what it says, and what a mark cannot say is flagged."""

import copy
import json
from dataclasses import replace

import pytest

from bcida_bench import __version__
from bcida_bench._engine.runtime import Runtime
from bcida_bench._leaderboard import batches
from bcida_bench._leaderboard.batches import EntryOrder, Pair, run_batch
from bcida_bench._leaderboard.notes import method_notes, release_order
from bcida_bench._leaderboard.packing import Packer
from bcida_bench._leaderboard.submission import Credit
from bcida_bench._study.suite_files import load_suite
from small_leaderboard import drop_unused, forge, lab, save  # noqa: F401

# ruff: noqa: F811

pytestmark = pytest.mark.slow


@pytest.fixture
def verify(cli, lab):
    return lambda *options: cli("leaderboard", "verify", *options, *lab.options)


@pytest.fixture
def built(cli, lab):
    """The rows of one board of the site."""

    def build():
        cli("leaderboard", "build", *lab.options)
        path = lab.folder / "site" / "boards" / "lab-cross-subject-unlabeled-k0.json"
        return json.loads(path.read_text())["rows"]

    return build


def add(lab, name, submission):
    path = lab.file().with_name(f"{name}.json")
    path.write_text(json.dumps(submission))
    return path


def rename(submission, name, package):
    submission["method"].update(name=name, label=name, argument=name, package=package)
    return submission


@pytest.mark.parametrize(
    "claim",
    [
        {"version": "1.0.0"},
        {"version": "9.9", "access": ["none"]},
        {"package": "BCIDA_bench", "access": ["none"]},
        {"package": "not-installed"},
    ],
)
def test_access_rules_hold_whatever_an_entry_claims(cli, lab, verify, claim):
    def move(s):
        s["boards"][0]["access"], s["skipped"][0]["access"] = "none", "unlabeled"
        s["method"].update(claim)

    lab.edit(move)
    without_data = cli("leaderboard", "verify", "--suite", lab.suite)
    for done in (without_data, verify()):
        assert "needs access unlabeled" in done.stdout and "1 rejected" in done.stdout


def test_another_packages_method_cannot_pass_for_a_built_in(lab, built):
    lab.edit(lambda s: s["method"].update(package="other"))
    assert {row["method"] for row in built()} == {"other/ea-csp-lda", "csp-lda"}


def test_a_rerun_says_which_code_ran(lab, verify, built):
    real = lab.read()["method"]
    lab.edit(lambda s: s["method"].update(version="9.9", code_digest="f" * 32, citation="Invented"))
    said = verify(lab.file(), "--rerun").stdout
    assert f"with bcida-bench {__version__}, code {real['code_digest'][:12]}" in said
    assert "not the version 9.9" in said
    (row,) = [row for row in built() if row["verification"] == "reproduced"]
    assert (row["rerun_version"], row["rerun_code_digest"]) == (__version__, real["code_digest"])
    page = (lab.folder / "site" / "entries" / f"{row['entry']}.html").read_text()
    checked, claimed = page.split('id="checked"')[1].split('id="claimed"')
    assert real["code_digest"] in checked and "9.9" not in checked and "Invented" not in page
    assert "This is not the code that ran again" in claimed


@pytest.mark.parametrize(("name", "package"), [("mine", "my-package"), ("coral", "bcida-bench")])
def test_copied_predictions_are_flagged_and_a_rerun_clears_the_original(
    lab, verify, built, name, package
):
    path = add(lab, "copy", rename(lab.read(), name, package))
    assert "flagged, same predictions" in verify(path).stdout
    verify("--rerun", "--method", "ea-csp-lda")
    flagged = [row["method"] for row in built() if "same predictions" in row["flags"]]
    assert flagged == [name]


def test_a_dropped_twin_is_flagged(lab, verify, built):
    def drop(s):
        s["twin"] = s["method"]["twin"] = None
        for fold in (fold for board in s["boards"] for fold in board["folds"]):
            del fold["twin_score"], fold["twin_predictions"]
        drop_unused(s)

    lab.edit(drop)
    assert "flagged, twin missing: its twin csp-lda" in verify().stdout
    assert {row["method"]: row["flags"] for row in built()} == {
        "ea-csp-lda": "twin missing",
        "csp-lda": "",
    }


def test_a_later_release_supersedes_and_an_invented_one_does_not(lab, built):
    for version in ("1.0.0", "9.9"):
        other = lab.read()
        other["method"]["version"] = version
        add(lab, version, other)
    rows = [row for row in built() if row["method"] == "ea-csp-lda"]
    assert {row["version"] for row in rows} == {__version__, "9.9"}
    pages = [path.read_text() for path in lab.folder.glob("site/entries/ea-*.html")]
    assert sorted("Superseded" in page for page in pages) == [False, False, True]


def test_releases_are_ordered_as_pip_orders_them():
    versions = ["", "0.9", "1.0.0", "1.1.0", "1.2.0.dev0", "1.2", "1.2.1rc1", "1.10.0"]
    assert sorted(sorted(versions, reverse=True), key=release_order) == versions


def test_a_retired_methods_entry_is_told_from_todays_and_never_rerun(
    lab, verify, built, monkeypatch
):
    retired = {"of": ["csp-lda"], "until": "1.1", "why": "It was another method."}
    monkeypatch.setitem(method_notes(), "retired", [retired])
    old = lab.read("csp-lda")
    old["method"]["version"] = "1.1.0"
    said = verify(add(lab, "old", old), "--rerun")
    assert said.returncode == 0 and "1 recomputed" in said.stdout
    flags = {row["method"]: row["flags"] for row in built()}
    assert flags == dict.fromkeys(["csp-lda", "csp-lda (until 1.1)", "ea-csp-lda"], "")


def test_a_rerun_may_differ_as_much_as_seeds_do_and_no_more(lab, verify):
    """Other seeds stand for another processor."""
    suite, pair = load_suite(lab.suite), Pair.of("elm")
    experiments = suite.experiments([str(lab.folder / "lab-data")])
    results = run_batch([EntryOrder(pair, suite, ())], experiments, [7, 8], Runtime(jobs=0))
    tables = {name: getattr(results, name) for name in ("scores", "predictions")}
    results = replace(results, **{k: t.assign(seed=t.seed - 7) for k, t in tables.items()})
    elsewhere = Packer(results, suite, suite.seeds).pack("elm", Credit("A", "none"))
    forged = copy.deepcopy(elsewhere)
    forge(forged, lab.results)
    paths = add(lab, "elsewhere", elsewhere), add(lab, "forged", forged)
    said = verify(*paths, "--rerun").stdout
    assert f"rerun agrees  {paths[0]}" in said and "with a tolerance of" in said
    assert f"rerun differs {paths[1]}" in said
    assert verify(paths[0]).returncode == 0


def test_an_interrupted_rerun_resumes_from_a_cache_of_its_own(lab, verify, monkeypatch, cache_dir):
    real, kept = batches.run_experiments, []

    def run(*arguments):
        kept.append(len(list(cache_dir.glob("*/reruns/*/*/trials/*"))))
        results = real(*arguments)
        if len(kept) == 1:
            raise KeyboardInterrupt
        return results

    monkeypatch.setattr(batches, "run_experiments", run)
    assert verify("--rerun", "--method", "csp-lda").returncode == 130
    assert "1 recomputed, 1 reproduced" in verify("--rerun", "--method", "csp-lda").stdout
    assert kept[0] == 0 < kept[1]
    assert not list(cache_dir.glob("*/reruns/*"))


def test_weights_are_declared_and_own_code_is_rerun_only_if_allowed(cli, lab, verify):
    (lab.folder / "w.npy").write_text("first")
    (lab.folder / "idea.py").write_text(
        "from sklearn.dummy import DummyClassifier\n"
        "class Idea(DummyClassifier):\n"
        "    def __init__(self, weights=None):\n"
        "        self.weights = weights\n"
        "        super().__init__()\n"
    )
    argument = "idea.py:Idea:weights=w.npy"
    run = save(lab.compare(argument), lab.folder / "idea")
    line = ["submit", run, "--author", "A", "--suite", lab.suite, "--leaderboard", "own"]
    assert "--pretrained-on" in cli(*line).stderr
    assert cli(*line, "--pretrained-on", "other people", "--developed-on", "lab").returncode == 0
    (path,) = lab.folder.glob("own/submissions/lab/*")
    method = json.loads(path.read_text())["method"]
    assert (method["pretrained_on"], list(method["files"])) == ("other people", ["weights"])
    assert method["developed_on"] == ["lab"]
    assert "1 not rerun" in verify(path, "--rerun").stdout
    assert "1 reproduced" in verify(path, "--rerun", "--allow", argument).stdout
    (lab.folder / "w.npy").write_text("second")
    assert "not the submitted ones" in verify(path, "--rerun", "--allow", argument).stdout
