"""The users' own route: an installed plugin, real worker processes, and the cache of folds."""

import json
import os

import numpy as np
import pandas as pd
import pytest

from plugin_files import add_plugin
from quick_workers import quick_workers  # noqa: F401
from synthetic import dataset_of, make_trials, mean_scores, run, synthetic_dataset

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_workers")]

LEVELS = ["none", "source-free", "unlabeled", "online", "feedback"]
SOURCE, TARGET = list(range(24)), list(range(24, 48))
PLUGIN = """
import json, os
import numpy as np
from bcida_bench import MethodSpec, hookimpl

def note(*entry):
    with open(LOG, "a") as file:
        print(json.dumps([os.getpid(), *entry]), file=file)

def rows(X):
    assert X is None or X.base is None or X.base.size == X.size, "other trials can be reached"
    return [] if X is None else np.rint(X[:, 0, 0]).astype(int).tolist()

def power(X):
    return np.log(X[:, 1].var(axis=1))

class Spy:
    def fit(self, X, y, context, X_target_unlabeled=None):
        self.level = context.access
        note(self.level, "fit", rows(X), rows(X_target_unlabeled))

    def adapt(self, X, y=None):
        note(self.level, "adapt", rows(X), y)

    def predict(self, X):
        note(self.level, "predict", rows(X))
        return np.full(len(X), "a")

    def update(self, X, y=None):
        note(self.level, "update", rows(X), None if y is None else y.tolist())

class UsesBatch:
    def fit(self, X, y):
        pass

    def predict(self, X):
        return np.where(power(X) > power(X).mean(), "b", "a")

class Adapts:
    def fit(self, X, y):
        note("fit")

    def adapt(self, X):
        self.middle = power(X).mean()

    def predict(self, X):
        return np.where(power(X) > self.middle, "b", "a")

uses_batch = MethodSpec("as-file", UsesBatch)

@hookimpl
def bcida_methods():
    levels = ["feedback", "online", "unlabeled", "source-free", "none"]
    return [
        MethodSpec("spy", "third_party:Spy", access=levels),
        MethodSpec("installed", "third_party:UsesBatch"),
        MethodSpec("adapts", "third_party:Adapts", access="source-free"),
    ]
"""


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """The plugin's file, and a function that gives what it has noted."""
    log = tmp_path / "log.jsonl"
    module = add_plugin(
        tmp_path / "site", "third_party", f"LOG = {str(log)!r}{PLUGIN}", monkeypatch
    )
    return module, lambda: [json.loads(line) for line in log.read_text().splitlines()]


def test_at_each_level_an_installed_spy_sees_what_that_allows(plugin):
    X, y, metadata = make_trials(subjects=1, sessions=2)
    X[:, 0, 0] = np.arange(len(X))
    results = run(
        dataset_of(X, y, metadata), "spy", evaluation="cross-session", access=LEVELS, jobs=1
    )
    assert set(results.scores.status) == {"ok"}
    noted = plugin[1]()
    assert os.getpid() not in {entry[0] for entry in noted}
    seen = {level: [entry[2:] for entry in noted if entry[1] == level] for level in LEVELS}
    for level, (fit, *later) in seen.items():
        assert fit[:2] == ["fit", SOURCE]
        assert sorted(fit[2]) == (TARGET if level == "unlabeled" else [])
        if level in ("online", "feedback"):
            labels = [[label] if level == "feedback" else None for label in y[24:]]
            assert later[::2] == [["predict", [row]] for row in TARGET]
            assert later[1::2] == [["update", [r], k] for r, k in zip(TARGET, labels, strict=True)]
        else:
            assert sorted(later[0][1]) == TARGET != later[0][1]
            adapted = [entry for entry in later if entry[0] != "predict"]
            assert adapted == ([["adapt", later[0][1], None]] if level == "source-free" else [])


def test_a_method_that_uses_its_batch_fares_the_same_installed_as_in_a_file(plugin, tmp_path):
    (tmp_path / "own.py").write_text(plugin[0].read_text())
    methods = ["installed", f"{tmp_path / 'own.py'}:uses_batch"]
    options = {"access": ["none", "unlabeled", "online"], "condition": "batch=1", "jobs": 1}
    for _ in ("an empty cache", "a full one"):
        scores = run(synthetic_dataset(subjects=2, trials=8), methods, **options).scores
        assert scores.query("access == 'none'").reason.str.contains("stand alone").all()
        table = scores.groupby(["access", "condition", "method"]).balanced_accuracy.mean().unstack()
        pd.testing.assert_series_equal(table["installed"], table["as-file"], check_names=False)
        assert table["installed"].dropna().to_dict() == {
            ("online", ""): 0.5,
            ("unlabeled", ""): 1.0,
            ("unlabeled", "batch=1"): 0.5,
        }


def test_a_source_free_fit_serves_later_runs_and_predicts_as_a_new_one(
    plugin, tmp_path, monkeypatch
):
    data = synthetic_dataset(subjects=2, sessions=2)
    assert mean_scores(run(data, "adapts", jobs=1)).item() == 1
    assert len(plugin[1]()) == 2  # one for both sessions of each subject
    options = {
        "access": ["source-free", "unlabeled"],
        "condition": ["batch=6", "imbalance"],
        "jobs": 1,
    }
    recalled = run(data, "adapts", calibration=[0, 1], **options).predictions
    assert len(plugin[1]()) == 2
    monkeypatch.setenv("BCIDA_CACHE_DIR", str(tmp_path / "empty"))
    pd.testing.assert_frame_equal(
        run(data, "adapts", calibration=[0, 1], **options).predictions, recalled
    )
    assert len(plugin[1]()) == 4
