"""A small suite on made-up files, one run of it, and its submissions, made once per process."""

import functools
import json
import shutil
from dataclasses import dataclass
from importlib.metadata import entry_points
from pathlib import Path

import pytest

import bcida_bench
from bcida_bench._cli import main
from bcida_bench._runs.folder import run_files, write_run
from synthetic import write_folder

SUITE = """
format = 1
version = 3
summary = "Six made-up subjects"
official = true
seeds = [0, 1]

[copies]
lab-data = "Ask the lab for it."

[defaults]
dataset = "lab-data"
label = "lab"
evaluation = "cross-subject"
band = [8, 32]
metric = "balanced_accuracy"

[[experiments]]
access = ["none", "unlabeled"]

[[experiments]]
calibration = [2]
access = ["unlabeled"]
metric = "roc_auc"
"""


# No test here installs a plugin, and looking for them would be half the cost of each.
_entry_points = functools.cache(entry_points)


def save(results, folder):
    """A run folder without its report, which takes longer than all the rest."""
    write_run(folder, run_files(results), results.run["settings"], lambda _: None)
    return folder


@dataclass(frozen=True)
class Lab:
    """``folder`` holds lab.toml, lab-data, run and leaderboard."""

    folder: Path
    results: bcida_bench.Results

    @property
    def suite(self):
        return self.folder / "lab.toml"

    @property
    def run(self):
        return self.folder / "run"

    @property
    def board(self):
        return self.folder / "leaderboard"

    @property
    def options(self):
        return ["--suite", self.suite, "--dataset", self.folder / "lab-data", "--jobs", "0"]

    def file(self, method="ea-csp-lda"):
        (path,) = self.board.glob(f"submissions/lab/{method}-????????????.json")
        return path

    def read(self, method="ea-csp-lda"):
        return json.loads(self.file(method).read_text())

    def edit(self, change, method="ea-csp-lda"):
        submission = self.read(method)
        change(submission)
        self.file(method).write_text(json.dumps(submission))

    def compare(self, methods, **options):
        data = [self.folder / "lab-data"]
        return bcida_bench.compare(data, methods, suite=self.suite, jobs=0, **options)


@functools.cache
def _original(base):
    folder = base / "small-leaderboard"
    write_folder(folder / "lab-data", subjects=6, effect=1.1)
    (folder / "lab.toml").write_text(SUITE)
    lab = Lab(folder, Lab(folder, None).compare(["ea-csp-lda", "csp-lda"]))
    save(lab.results, lab.run)
    line = ["submit", lab.run, "--author", "A. Tester", "--leaderboard", lab.board]
    assert main([*map(str, line), "--suite", str(lab.suite)]) == 0
    return lab


def copy_of_lab(tmp_path_factory):
    original = _original(tmp_path_factory.getbasetemp())
    folder = tmp_path_factory.mktemp("lab")
    shutil.copytree(original.folder, folder, dirs_exist_ok=True)
    return Lab(folder, original.results)


@pytest.fixture
def lab(tmp_path_factory, monkeypatch):
    """A copy to tamper with. It is the working directory."""
    own = copy_of_lab(tmp_path_factory)
    monkeypatch.chdir(own.folder)
    monkeypatch.setattr("bcida_bench._registry.installed.entry_points", _entry_points)
    return own


def forge(submission, results):
    """Replace the method's predictions with the true labels, and its scores with 1."""
    for board in submission["boards"]:
        labels = results.labels[results.labels.access == board["access"]]
        labels = labels[labels.calibration == board["calibration"]]
        for fold in board["folds"]:
            own = labels[labels.subject == fold["subject"]]
            symbols = [str(board["classes"].index(label)) for label in own.label]
            stored = submission["predictions"][fold["predictions"]]
            stored["predicted"], fold["score"] = "".join(symbols), 1.0
            if "ranks" in stored:
                stored["ranks"] = [" ".join(symbols)]
            if fold.get("twin_predictions") == fold["predictions"]:
                fold["twin_score"] = 1.0


def drop_unused(s):
    folds = [f for each in s["boards"] for f in each["folds"]]
    fields = ("predictions", "twin_predictions")
    used = sorted({f[field] for f in folds for field in fields if field in f})
    s["predictions"] = [s["predictions"][index] for index in used]
    for f in folds:
        f.update({field: used.index(f[field]) for field in fields if field in f})
