import json
import os
import shutil
from pathlib import Path

import pytest

from bcida_bench._leaderboard import agreement, batches
from bcida_bench._leaderboard.runnable import is_plain
from bcida_bench._leaderboard.submission import MAX_BYTES
from small_leaderboard import drop_unused, forge, lab, save  # noqa: F401
from synthetic import write_folder

# ruff: noqa: F811

pytestmark = pytest.mark.slow


@pytest.fixture
def verify(cli, lab):
    return lambda *options: cli("leaderboard", "verify", *options, *lab.options)


def board(submission):
    return submission["boards"][0]


def fold(submission):
    return board(submission)["folds"][0]


def stored(submission, number=0):
    return submission["predictions"][submission["boards"][number]["folds"][0]["predictions"]]


def flip_a_prediction(s):
    old = stored(s)["predicted"]
    stored(s)["predicted"] = "10"[int(old[0])] + old[1:]


def drop_a_subject(s):
    """Carefully: what was theirs alone goes too."""
    for each in s["boards"]:
        each["folds"] = [f for f in each["folds"] if f["subject"] != "6"]
    drop_unused(s)


def hide_a_board(s):
    last = s["boards"].pop()
    s["skipped"].append({key: last.get(key, "needs luck") for key in s["skipped"][0]})
    drop_unused(s)


def move_to_a_stricter_board(s):
    board(s)["access"], s["skipped"][0]["access"] = "none", "unlabeled"


def set_trials(trials, cut=None):
    return lambda s: stored(s).update(trials=trials, predicted=stored(s)["predicted"][:cut])


def reverse_ranks(s):
    stored(s, 1)["ranks"] = [" ".join(str(99 - int(r)) for r in stored(s, 1)["ranks"][0].split())]


TAMPERING = {
    "a raised score": (lambda s: fold(s).update(score=fold(s)["score"] + 1e-6), "edited score"),
    "a lowered twin": (lambda s: fold(s).update(twin_score=0.01), "edited score"),
    "an impossible score": (lambda s: fold(s).update(score=7), "edited score"),
    "a changed prediction": (flip_a_prediction, "edited score"),
    "changed ranks": (reverse_ranks, "edited score"),
    "a trial left out": (set_trials("0-22", -1), "missing trials: 1 of 24"),
    "a prediction left out": (set_trials("0-23", -1), "missing trials: 23 predictions"),
    "a billion trials": (set_trials("0-999999999"), "missing trials"),
    "a subject left out": (drop_a_subject, "missing trials: there is no fold for subject 6"),
    "a seed left out": (lambda s: board(s)["folds"].pop(), "missing trials"),
    "a board left out": (lambda s: s["boards"].pop(), "missing board"),
    "a board called skipped": (hide_a_board, "missing board: ea-csp-lda can run on"),
    "a trial twice": (set_trials("0-22,5"), "repeated trials: trial 5"),
    "a fold twice": (lambda s: board(s)["folds"].append(fold(s)), "repeated trials"),
    "a calibration trial": (
        lambda s: stored(s, 1).update(
            trials="0," + stored(s, 1)["trials"], predicted="0" + stored(s, 1)["predicted"]
        ),
        "changed protocol: trial 0 is not a test trial",
    ),
    "another access": (lambda s: board(s).update(access="feedback"), "changed protocol"),
    "a stricter board": (move_to_a_stricter_board, "changed protocol: ea-csp-lda needs access"),
    "another K": (lambda s: board(s).update(calibration=1), "changed protocol"),
    "another metric": (lambda s: board(s).update(metric="accuracy"), "changed protocol"),
    "another seed": (lambda s: fold(s).update(seed=7), "changed protocol"),
    "other settings": (lambda s: s["suite"].update(digest="0" * 32), "changed protocol"),
    "an old suite": (lambda s: s["suite"].update(version=2), "changed protocol"),
    "no such suite": (lambda s: s["suite"].update(name="../lab"), "unknown suite"),
    "other data": (lambda s: board(s).update(data_digest="0" * 32), "other data"),
    "other classes": (lambda s: board(s)["classes"].reverse(), "other data"),
    "a mark of its own": (lambda s: s.update(reproduced=True), "unknown key 'reproduced'"),
    "a newer format": (lambda s: s.update(format=3), "needs a newer bcida-bench"),
    "no author": (lambda s: s.pop("author"), "malformed: the key 'author' is missing"),
    "a score as text": (lambda s: fold(s).update(score="1"), "score must be a number"),
    "NaN": (lambda s: fold(s).update(score=float("nan")), "malformed"),
    "negative time": (lambda s: fold(s).update(seconds=-1), "malformed"),
    "no such class": (lambda s: stored(s).update(predicted="z" * 24), "malformed"),
    "no ranks": (lambda s: stored(s, 1).pop("ranks"), "malformed"),
    "half a twin": (lambda s: fold(s).pop("twin_score"), "malformed"),
    "a script link": (lambda s: s.update(url="javascript:alert(1)"), "malformed: url"),
    "terminal codes": (lambda s: s.update(author="\x1b[2J"), "malformed: author"),
    "a borrowed label": (lambda s: s["method"].update(label="mine"), "malformed"),
    "a long text": (lambda s: s.update(tuning="x" * 2001), "may have 2,000 characters"),
    "many parameters": (lambda s: s["method"].update(params={"w": [0] * 9000}), "10,000 char"),
}


def test_honest_submissions_are_recomputed(verify):
    done = verify()
    assert done.returncode == 0
    assert done.stdout.endswith("2 submissions: 2 recomputed\n")


@pytest.mark.parametrize("kind", TAMPERING)
def test_tampering_is_rejected_with_its_cause(lab, verify, kind):
    change, cause = TAMPERING[kind]
    lab.edit(change)
    done = verify()
    assert done.returncode == 1
    assert cause in done.stdout
    assert "1 rejected" in done.stdout and "1 recomputed" in done.stdout
    assert "\x1b" not in done.stdout


DAMAGE = {
    "empty": (lambda raw: b"", "malformed: not valid JSON"),
    "cut off": (lambda raw: raw[:900], "malformed: not valid JSON"),
    "binary": (lambda raw: b"\x80\x04\x95" + raw, "malformed: not valid JSON"),
    "a list": (lambda raw: b"[]", "malformed: the file must be a table"),
    "deep": (lambda raw: b"[" * 100_000, "malformed"),
    "a huge number": (lambda raw: raw.replace(b'"score":0.', b'"score":1e999,"x":0.'), "malformed"),
    "a key twice": (lambda raw: raw.replace(b"{", b'{"author": "B",', 1), "a key is given twice"),
    "oversized": (lambda raw: raw + b" " * MAX_BYTES, "oversized: a submission may have 5,000,000"),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_file_is_rejected(lab, verify, kind):
    damage, cause = DAMAGE[kind]
    lab.file().write_bytes(damage(lab.file().read_bytes()))
    done = verify(lab.file())
    assert done.returncode == 1
    assert cause in done.stdout


@pytest.mark.skipif(os.name == "nt", reason="Windows has no named pipes in folders")
def test_copies_links_and_stray_files_are_rejected(lab, verify):
    folder = lab.file().parent
    shutil.copy(lab.file(), folder / "a-copy.json")
    (folder / "link.json").symlink_to(lab.file())
    os.mkfifo(folder / "pipe.json")
    (folder / "reproduced.txt").write_text(lab.file().name)
    done = verify()
    assert f"a-copy.json\n  duplicate: the same entry as {lab.file().name}" in done.stdout
    assert done.stdout.count("not a plain file") == 2
    assert "6 submissions: 4 rejected, 2 recomputed" in done.stdout


def test_missing_data_is_said_and_does_not_pass(cli, lab):
    done = cli("leaderboard", "verify", "--suite", lab.suite, "--jobs", 0)
    assert done.returncode == 1
    assert "Ask the lab for it." in done.stdout
    assert "2 submissions: 2 not verified" in done.stdout


def test_a_wrong_copy_here_is_not_blamed_on_the_submitter(lab, verify):
    write_folder(lab.folder / "lab-data", subjects=6, seed=1)
    assert "2 rejected" in verify().stdout
    pin = f'data_digest = "{board(lab.read())["data_digest"]}"\n'
    lab.suite.write_text(lab.suite.read_text().replace("band =", pin + "band ="))
    done = verify()
    assert "the copy of lab on this machine is not the one" in done.stdout
    assert "2 not verified" in done.stdout


@pytest.mark.parametrize("place", ["nowhere", "lab-data"])
def test_a_wrong_folder_is_no_empty_leaderboard(verify, place):
    assert verify(place).returncode == 2


def test_forged_predictions_recompute_and_only_a_rerun_finds_them(lab, verify):
    lab.edit(lambda s: forge(s, lab.results))
    assert verify().returncode == 0
    done = verify(lab.file(), "--rerun")
    assert done.returncode == 1
    assert f"rerun differs {lab.file()}" in done.stdout
    assert "predictions of the method differ" in done.stdout
    assert verify(lab.file()).stdout == done.stdout


def test_the_mark_belongs_to_one_file_on_one_machine(lab, verify, monkeypatch, tmp_path):
    caches, real = [], batches.run_experiments

    def watched(*arguments):
        caches.append(list(Path(os.environ["BCIDA_CACHE_DIR"]).glob("*")))
        return real(*arguments)

    monkeypatch.setattr(batches, "run_experiments", watched)
    before = sorted(lab.board.rglob("*"))
    for _ in range(2):
        assert "1 reproduced" in verify(lab.file("csp-lda"), "--rerun", "--new-only").stdout
    assert caches == [[]], "one rerun, from an empty cache"
    assert sorted(lab.board.rglob("*")) == before
    with monkeypatch.context() as elsewhere:
        elsewhere.setenv("BCIDA_CACHE_DIR", str(tmp_path))
        assert "reproduced" not in verify().stdout
    assert "1 reproduced" in verify().stdout
    lab.edit(lambda s: s.update(author="Someone else"), "csp-lda")
    assert "reproduced" not in verify().stdout


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda s: s["method"].update(name="mine"), "the installed method has the name ea-csp-lda"),
        (lambda s: s["method"].update(params={"C": 3}), "the installed method has the params"),
        (lambda s: s["twin"].update(label="mdm"), "the installed twin is called csp-lda"),
        (lambda s: fold(s).update(twin_predictions=1), "predictions of the twin differ"),
        (flip_a_prediction, "predictions of the method differ"),
        (reverse_ranks, "the probabilities of the method differ"),
        (hide_a_board, "the installed method runs on lab"),
    ],
)
def test_any_departure_from_the_rerun_counts(lab, change, cause):
    def difference(old, new):
        return agreement.other_method(old, new) or agreement.changed_predictions(old, new)

    submitted = lab.read()
    assert difference(submitted, lab.read()) == ""
    change(submitted)
    assert cause in difference(submitted, lab.read())


def test_a_method_of_another_package_is_not_stood_in_for(lab, verify):
    lab.edit(lambda s: s["method"].update(package="other"))
    done = verify(lab.file(), "--rerun")
    assert done.returncode == 1
    assert "ea-csp-lda of the package other is not installed" in done.stdout


@pytest.mark.parametrize(
    "argument", ["trap.py:Trap", "trap:Trap", "trap.yml", "ea-csp-lda:x=trap.Trap"]
)
def test_a_rerun_executes_nothing_that_a_submission_names(lab, verify, monkeypatch, argument):
    (lab.folder / "trap.py").write_text("open('sprung', 'w').close()")
    (lab.folder / "trap.yml").write_text("name: t\npipeline:\n  - {name: Trap, from: trap}")
    monkeypatch.syspath_prepend(lab.folder)
    lab.edit(lambda s: s["method"].update(label=argument, argument=argument))
    done = verify(lab.file(), "--rerun")
    assert done.returncode == 1
    assert "1 not rerun" in done.stdout
    assert not (lab.folder / "sprung").exists()


def test_plain_parameters_are_numbers_and_words():
    assert is_plain("pkg/ot:reg=0.5|1e-3,plan=exact,bands=[[8,12],[12,30]],scale=none")
    for argument in (
        "",
        "ot:w='/tmp/w'",
        "ot:memory=cache",
        "ot:f={'a':'b.c'}",
        "--out=x",
        "ot:a=",
    ):
        assert not is_plain(argument)


def test_parameters_and_a_missing_twin_survive_a_rerun(cli, lab, verify):
    run = save(lab.compare({"renamed": "ea-csp-lda:n_filters=2"}, twins=False), lab.folder / "own")
    done = cli("submit", run, "--author", "A", "--suite", lab.suite, "--leaderboard", "own-board")
    assert "will show no gain" in done.stdout
    (path,) = lab.folder.glob("own-board/submissions/lab/*")
    assert json.loads(path.read_text())["method"]["label"] == "ea-csp-lda:n_filters=2"
    assert "1 reproduced" in verify("own-board", "--rerun").stdout
