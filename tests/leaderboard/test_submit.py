import json
import os
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from sklearn.dummy import DummyClassifier

from bcida_bench import compare
from bcida_bench._contract.errors import InputError
from bcida_bench._leaderboard import git, predictions
from bcida_bench._leaderboard.boards import official_suites
from bcida_bench._leaderboard.submission import Credit
from bcida_bench._leaderboard.submit import prepare
from bcida_bench._runs.metrics import fold_scores
from small_leaderboard import lab, save  # noqa: F401
from synthetic import write_folder

# ruff: noqa: F811

pytestmark = pytest.mark.slow


@pytest.fixture
def submit(cli, lab):
    def run(*options, run=lab.run, author="A. Tester"):
        return cli("submit", run, "--author", author, "--suite", lab.suite, *options)

    return run


@pytest.fixture
def remote(tmp_path, monkeypatch):
    """A bare repository, and a user who has never set up git."""
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", str(tmp_path / "no-config"))
    monkeypatch.setenv("GIT_CONFIG_NOSYSTEM", "1")
    run_git(tmp_path, "init", "--bare", "--initial-branch=main", "board.git")
    return tmp_path / "board.git"


def run_git(folder, *arguments):
    line = ["git", "-c", "user.name=Maintainer", "-c", "user.email=m@example.org", *arguments]
    return subprocess.run(line, cwd=folder, check=True, capture_output=True, text=True).stdout


def test_a_submission_holds_the_runs_predictions_and_says_what_made_them(lab):
    submission = lab.read()
    assert (submission["author"], submission["tuning"]) == ("A. Tester", "not stated")
    assert submission["suite"] == lab.results.run["suite"]
    record = lab.results.run["methods"][0]
    assert submission["method"].items() <= record.items()
    assert submission["twin"]["label"] == "csp-lda"
    (skipped,) = submission["skipped"]
    assert skipped["access"] == "none" and "unlabeled" in skipped["reason"]
    board = submission["boards"][0]
    fold = next(f for f in board["folds"] if (f["subject"], f["seed"]) == ("4", 1))
    rows = lab.results.predictions.query(
        "subject == '4' and seed == 1 and access == 'unlabeled' and calibration == 0"
    )
    for method, field in (("ea-csp-lda", "predictions"), ("csp-lda", "twin_predictions")):
        stored = submission["predictions"][fold[field]]
        assert stored["trials"] == "0-23"
        names = [board["classes"][int(symbol)] for symbol in stored["predicted"]]
        assert names == list(rows[rows.method == method].predicted)


def test_a_submission_holds_no_labels_and_nothing_twice(lab):
    text = lab.file().read_text()
    for _, own in lab.results.labels.groupby(["calibration", "access", "subject"]):
        assert "".join(own.label.map({"a": "0", "b": "1"})) not in text
    stored = [json.dumps(each) for each in lab.read("csp-lda")["predictions"]]
    assert len(set(stored)) == len(stored) == 12  # of 36 folds: seeds and access change nothing


@pytest.mark.parametrize("classes", [["a", "b"], ["a", "b", "c", "d"]])
@pytest.mark.parametrize("metric", ["balanced_accuracy", "roc_auc", "kappa", "f1", "accuracy"])
def test_scores_recompute_exactly_from_what_is_stored(classes, metric):
    rng = np.random.default_rng(0)
    trials = np.sort(rng.choice(300, 200, replace=False))
    truth, predicted = rng.choice(classes, (2, 200))
    # Ties, and differences that rounding the probabilities would lose.
    probabilities = rng.integers(0, 9, (200, len(classes))) / 9
    probabilities += 1e-15 * rng.integers(0, 3, probabilities.shape)
    stored = predictions.encode(trials, predicted, probabilities, classes)
    again = predictions.score(stored, dict(zip(trials, truth, strict=True)), classes, metric)
    assert again == fold_scores(truth, predicted, probabilities, classes)[metric]


def test_a_method_from_a_file_leaves_no_path_of_this_machine(lab, submit):
    (lab.folder / "idea.py").write_text(
        "from sklearn.dummy import DummyClassifier\n"
        "class Idea(DummyClassifier):\n"
        "    def __init__(self, weights=None):\n"
        "        self.weights = weights\n"
        "        super().__init__()\n"
    )
    results = lab.compare(f"{lab.folder}/idea.py:Idea:weights='{lab.folder}/my files/w.npy'")
    done = submit("--leaderboard", "other", run=save(results, lab.folder / "idea"))
    assert "nobody can reproduce it" in done.stdout
    (text,) = [path.read_text() for path in lab.folder.glob("other/submissions/lab/*")]
    assert lab.folder.name not in text and "my files" not in text
    assert json.loads(text)["method"]["params"] == {"weights": "w.npy"}


def test_submitting_again_makes_no_duplicate(lab, submit):
    before = lab.file().read_bytes()
    slower = replace(lab.results, scores=lab.results.scores.assign(seconds=9.0))
    assert submit(run=save(slower, lab.folder / "again")).stdout.count("already submitted") == 2
    assert "by another author" in submit(author="B. Copier").stdout
    assert lab.file().read_bytes() == before
    assert "updated" in submit("--tuning", "the paper's values").stdout
    assert lab.read()["tuning"] == "the paper's values"
    assert len(list(lab.board.rglob("*.json"))) == 2


def test_a_dry_run_shows_what_would_go_and_writes_nothing(lab, submit, remote):
    done = submit("--dry-run", "--leaderboard", "new", "--method", "ea-csp-lda")
    assert "lab, cross-subject, access unlabeled: 288 predictions, 12 folds" in done.stdout
    assert done.stdout.count("would write new/submissions/lab/") == 1
    assert "would push submit/lab-2-methods" in submit("--dry-run", "--leaderboard", remote).stdout
    assert not (lab.folder / "new").exists()
    assert run_git(remote, "branch") == ""


def without(frame, query):
    return frame.drop(frame.query(query).index)


@pytest.mark.parametrize(
    ("table", "change", "cause"),
    [
        ("scores", lambda t: without(t, "subject == '2'"), "no fold for subject 2"),
        ("scores", lambda t: without(t, "seed == 1"), "lacks some of the suite's seeds"),
        ("scores", lambda t: without(t, "calibration == 2"), "missing board"),
        ("scores", lambda t: t.assign(balanced_accuracy=0.99), "edited score"),
        ("predictions", lambda t: without(t, "trial == 20"), "missing trials"),
        ("predictions", lambda t: without(t, "subject == '3'"), "no predictions for subject 3"),
        ("predictions", lambda t: t.loc[[*t.index, t.index[0]]], "repeated trials"),
        ("run", lambda r: {**r, "suite": None}, "not of a suite"),
        ("run", lambda r: {**r, "suite": {**r["suite"], "digest": "0"}}, "changed protocol"),
        ("run", lambda r: {**r, "boards": r["boards"][1:]}, "does not cover lab"),
    ],
)
def test_a_run_that_does_not_cover_its_suite_is_refused(lab, submit, table, change, cause):
    results = replace(lab.results, **{table: change(getattr(lab.results, table))})
    with pytest.raises(InputError, match=cause):
        prepare(results, official_suites([lab.suite]), Credit("A", "none"))
    assert submit("--leaderboard", "new", run=save(results, lab.folder / "part")).returncode == 2
    assert not (lab.folder / "new").exists()


def test_a_run_with_more_seeds_enters_the_suites_and_one_without_them_is_refused(lab, submit):
    more = save(lab.compare("csp-lda", seed=[5, 1, 0]), lab.folder / "more")
    assert submit("--leaderboard", "new", run=more).returncode == 0
    assert [path.name for path in lab.folder.glob("new/*/lab/*")] == [lab.file("csp-lda").name]
    done = submit(run=save(lab.compare("csp-lda", seed=[1, 5]), lab.folder / "others"))
    assert done.returncode == 2 and "1,5" in done.stderr and "needs 0,1" in done.stderr


def test_the_methods_of_a_sweep_are_marked_as_developed_on_the_suite(lab):
    results = lab.compare("csp-lda", sweep={"n_filters": [2, 4]})
    entries, _ = prepare(results, official_suites([lab.suite]), Credit("A", "none"))
    assert [entry["method"]["developed_on"] for entry in entries] == [["lab"], ["lab"]]


NEWER_BOARDS = """
format = 3
version = 1
official = true
simulated = true

[defaults]
dataset = "simulated-state:n_subjects=3,n_sessions=1,n_channels=8"
band = [1, 40]
metric = "kappa"

[[experiments]]
evaluation = "cross-subject"
access = ["source-free"]

[[experiments]]
evaluation = "within-session"
folds = 2
"""


def test_an_audited_run_of_states_without_the_source_reaches_the_site(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "states.toml").write_text(NEWER_BOARDS)
    suite = ["--suite", "states.toml"]
    run = compare(methods="ea-csp-lda", suite="states.toml", audit=True, jobs=0)
    done = cli("submit", save(run, tmp_path / "run"), "--author", "A", *suite)
    assert done.returncode == 0, done.stderr
    assert cli("submit", "run", "--author", "A", "--method", "csp-lda", *suite).returncode == 0
    assert "2 recomputed" in cli("leaderboard", "build", *suite, "--jobs", 0).stdout
    rows = json.loads((tmp_path / "site" / "leaderboard.json").read_text())["rows"]
    assert {(row["method"], row["evaluation"], row["access"]) for row in rows} == {
        ("ea-csp-lda", "cross-subject", "source-free"),
        ("csp-lda", "cross-subject", "source-free"),
        ("csp-lda", "within-session", "none"),
    }


def test_a_method_with_a_failed_fold_is_refused_and_the_others_can_go(lab, submit):
    methods = {"broken": DummyClassifier(strategy="constant"), "fine": DummyClassifier()}
    run = save(lab.compare(methods), lab.folder / "mixed")
    done = submit(run=run)
    assert done.returncode == 2
    assert "cannot submit broken: failed folds" in done.stderr
    assert submit("--method", "fine", run=run).returncode == 0
    assert "Did you mean fine" in submit("--method", "fin", run=run).stderr


def test_a_run_on_other_data_than_the_suite_pins_is_refused(lab, submit):
    pin = f'data_digest = "{lab.results.run["boards"][0]["data_digest"]}"\n'
    lab.suite.write_text(lab.suite.read_text().replace("band =", pin + "band ="))
    assert submit().returncode == 0
    write_folder(lab.folder / "lab-data", subjects=6, seed=1)
    done = submit(run=save(lab.compare("csp-lda"), lab.folder / "other"))
    assert done.returncode == 2
    assert "other data" in done.stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--author", " "], "author must not be empty"),
        (["--author", "x" * 201], "author may have 200 characters"),
        (["--author", "a\x1b[2Jb"], "printable text"),
        (["--url", "javascript:alert(1)"], "http:// or https://"),
        (["--leaderboard", "lab.toml"], "cannot write"),
        (["--leaderboard", "absent.git"], "git said"),
    ],
)
def test_bad_input_gets_one_message(submit, options, cause):
    done = submit(*options)
    assert done.returncode == 2
    assert cause in done.stderr
    assert done.stderr.count("\n") == 1


def test_only_official_suites_have_boards(cli, lab):
    assert "'lab' has no boards" in cli("submit", lab.run, "--author", "A").stderr


def test_a_git_leaderboard_gets_one_branch_however_often_it_is_sent(lab, submit, remote, tmp_path):
    work = tmp_path / "work"
    run_git(tmp_path, "clone", str(remote), "work")
    (work / "leaderboard").mkdir()
    (work / "leaderboard" / "README.md").write_text("How to submit")
    run_git(work, "add", ".")
    run_git(work, "commit", "-m", "Start")
    run_git(work, "push", "origin", "HEAD:main")
    main = run_git(remote, "rev-parse", "main")
    send = ("--leaderboard", remote.as_uri(), "--method", "ea-csp-lda")

    first, second = submit(*send), submit(*send)
    branch = f"submit/lab-{lab.file().stem}"
    for done in (first, second):
        assert f"open a pull request from the branch {branch}" in done.stdout
    assert "pushed" in first.stdout and "already submitted" in second.stdout
    assert run_git(remote, "branch").split() == ["*", "main", branch]
    assert (
        run_git(remote, "rev-parse", "main") == run_git(remote, "rev-parse", f"{branch}^") == main
    )
    path = f"leaderboard/submissions/lab/{lab.file().name}"
    assert run_git(remote, "diff", "--name-only", "main", branch).split() == [path]
    assert run_git(remote, "show", f"{branch}:{path}") == lab.file().read_text()

    assert "updated" in submit(*send, "--tuning", "none").stdout
    assert run_git(remote, "rev-list", "--count", branch) == "3\n"

    run_git(remote, "branch", "--move", "--force", branch, "merged")
    run_git(remote, "update-ref", "refs/heads/main", "merged")
    done = submit(*send, "--tuning", "none")
    assert "already submitted" in done.stdout and "pull request" not in done.stdout
    assert "submit/" not in run_git(remote, "branch")


def test_an_empty_bare_repository_can_be_named_by_its_path(lab, submit, remote):
    bare = shutil.move(remote, remote.with_suffix(""))
    assert submit("--leaderboard", bare).returncode == 0
    (branch,) = run_git(bare, "branch").split()
    assert len(run_git(bare, "ls-tree", "-r", "--name-only", branch).split()) == 2


@pytest.mark.skipif(os.name == "nt", reason="the hook is a shell script")
def test_a_refused_push_says_to_fork(submit, remote):
    hook = remote / "hooks" / "pre-receive"
    hook.write_text("#!/bin/sh\nexit 1\n")
    hook.chmod(0o755)
    done = submit("--leaderboard", remote)
    assert done.returncode == 2
    assert "fork the repository" in done.stderr


@pytest.mark.parametrize("url", ["git@github.com:me/fork.git", "https://me:pw@github.com/me/fork"])
def test_the_advice_for_github_is_the_pull_requests_address(url):
    assert git.is_git_url(url)
    assert git.pull_request_advice(url, "b").endswith(" https://github.com/me/fork/pull/new/b")
    assert "pw" not in git.without_secrets(url)
