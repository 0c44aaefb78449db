"""A run is repeated from its record alone, and a difference is traced to its kind of cause."""

import json
import shutil
from pathlib import Path

import pytest
from sklearn.dummy import DummyClassifier

from bcida_bench import Results
from synthetic import run, synthetic_dataset, write_folder

pytestmark = pytest.mark.slow

RELEASED = Path(__file__).parents[1] / "released"
RULE = """
import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin

class Rule(ClassifierMixin, BaseEstimator):
    def fit(self, X, y):
        self.classes_ = np.unique(y)
        return self

    def predict(self, X):
        return self.classes_[(X[:, 1].var(axis=1) > X[:, 0].var(axis=1)).astype(int)]
"""


@pytest.fixture
def study(tmp_path, monkeypatch, cli):
    """A run with relative paths and many settings; the repeat starts from another directory."""
    home = tmp_path / "study"
    write_folder(home / "data", subjects=3, sessions=2, trials=12)
    (home / "rule.py").write_text(RULE)
    monkeypatch.chdir(home)
    done = cli(
        *("compare", "--dataset", "data", "--method", "rule.py:Rule", "--method", "mdm"),
        *("--evaluation", "cross-subject", "--sessions", "2", "--targets", "1,3", "--seed", "4"),
        *("--band", "5,30", "--metric", "kappa", "--jobs", 0, "--out", "run"),
    )
    assert done.returncode == 0, done.stderr
    monkeypatch.chdir(tmp_path)
    return home


def rerun(cli, folder, *flags):
    return cli("rerun", folder, "--out", "again", "--jobs", 0, *flags)


def test_the_repeat_has_the_same_boards_and_predictions(cli, study):
    done = rerun(cli, study / "run")
    assert (done.returncode, "are equal" in done.stdout) == (0, True), done.stdout + done.stderr
    first, again = Results.load(study / "run"), Results.load("again")
    assert first.predictions.equals(again.predictions)
    for key in ("boards", "methods", "inputs", "domains", "seeds"):
        assert first.run[key] == again.run[key]
    assert "differs" not in done.stdout


def test_other_data_is_named_as_the_cause(cli, study):
    write_folder(study / "data", subjects=3, sessions=2, trials=12, seed=1)
    done = rerun(cli, study / "run")
    assert done.returncode == 1
    assert ("data: differs" in done.stdout, "code: differs" in done.stdout) == (True, False)


def test_other_code_and_libraries_are_named_as_the_cause(cli, study):
    (study / "rule.py").write_text(RULE.replace(" > ", " < "))
    path = study / "run" / "run.json"
    record = json.loads(path.read_text())
    record["versions"]["numpy"] = "1.0"
    path.write_text(json.dumps(record))
    done = rerun(cli, study / "run")
    assert done.returncode == 1
    assert "24 of 24 trials" in done.stdout
    for cause in ("data: the same", "code: differs", "libraries: differs: numpy was 1.0"):
        assert cause in done.stdout


def test_a_study_that_was_moved_says_what_it_needs(cli, study, tmp_path):
    moved = study.rename(tmp_path / "elsewhere")
    assert "--dataset" in rerun(cli, moved / "run").stderr
    assert rerun(cli, moved / "run", "--dataset", moved / "data").returncode == 0


def test_what_a_record_cannot_hold_is_refused_and_the_run_is_never_replaced(
    cli, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    run(synthetic_dataset(), "mdm", out="arrays")
    assert "dataset was a Python object" in rerun(cli, "arrays").stderr
    run(write_folder(tmp_path / "data"), DummyClassifier(), out="objects")
    assert "methods were Python objects" in rerun(cli, "objects").stderr
    assert cli("rerun", "objects", "--out", "objects", "--overwrite").returncode == 2
    assert not Path("again").exists()


def test_a_released_folder_is_repeated_and_says_what_it_cannot_tell(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    alone = shutil.copytree(RELEASED / "format-1" / "run", tmp_path / "run")
    assert "--suite" in rerun(cli, alone).stderr
    done = rerun(cli, alone, "--suite", RELEASED / "format-1" / "tiny.toml")
    assert "format 1, which does not record" in done.stdout, done.stderr
    assert "data: the same" in done.stdout
    assert "got another class" not in done.stdout


def test_the_boards_of_an_older_format_are_enough_to_repeat_it(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = write_folder(tmp_path / "data", trials=16)
    options = {"calibration": [0, 2], "draws": 2, "condition": "sources=1", "access": "none"}
    run(folder, "mdm", out="run", **options)
    record = json.loads(Path("run/run.json").read_text())
    later = ("inputs", "domains", "tracebacks", "audit", "sweep", "request", "conditions")
    old = {key: value for key, value in record.items() if key not in later} | {"format": 2}
    Path("run/run.json").write_text(json.dumps(old))
    done = rerun(cli, "run")
    assert done.returncode == 0, done.stdout + done.stderr
    assert "format 2, which does not record" in done.stdout
