"""Runs merge only where their scores can stand side by side, and the record survives it."""

from dataclasses import replace

import pytest

from bcida_bench import InputError, MethodSpec, Preprocessing, Results
from bcida_bench._registry.installed import load_registry
from bcida_bench._runs.merge import merge_runs
from synthetic import dataset_of, make_trials, run, synthetic_dataset

RULE = """
import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin

class Rule(ClassifierMixin, BaseEstimator):
    def __init__(self, weights=None):
        self.weights = weights

    def fit(self, X, y):
        self.classes_, self.sign_ = np.unique(y), float(np.loadtxt(self.weights or "sign.txt"))
        return self

    def predict(self, X):
        return self.classes_[(self.sign_ * (X[:, 1].var(axis=1) - X[:, 0].var(axis=1)) > 0) * 1]
"""


@pytest.mark.slow
@pytest.mark.parametrize("method", ["rule.py:Rule:weights=sign.txt", "rule.py:Rule"])
def test_runs_with_other_weights_do_not_merge(method, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rule.py").write_text(RULE)
    runs = {}
    for seed, sign in enumerate(["1", "-1", "1"]):
        (tmp_path / "sign.txt").write_text(sign)
        runs[f"run{seed}"] = run(synthetic_dataset(subjects=2), method, seed=seed, jobs=1)
    assert [each.scores.accuracy.mean() for each in runs.values()] == [1, 0, 1]
    with pytest.raises(InputError, match=r"not the same method.*contents of its file"):
        merge_runs(runs)
    del runs["run1"]
    assert merge_runs(runs).run["seeds"] == [0, 2]


def test_runs_in_which_a_method_had_other_bands_do_not_merge():
    spec = replace(load_registry().method("mdm").spec, name="wide", bands={"imagery": (1, 40)})
    dataset = dataset_of(*make_trials(subjects=2), filtered=False)
    own = run(dataset, spec)
    fixed = run(dataset, spec, seed=1, preprocessing=Preprocessing(band=(8, 32)))
    assert [each.run["inputs"][0]["band"] for each in (own, fixed)] == [[1, 40], [8, 32]]
    with pytest.raises(InputError, match="got other input"):
        merge_runs({"own": own, "fixed": fixed})


def fail(X, context):
    raise KeyError("rate")


def test_the_folder_has_tracebacks_for_as_long_as_its_run_has(tmp_path):
    dataset = synthetic_dataset(subjects=2)
    broken = MethodSpec("broken", "sklearn.dummy:DummyClassifier", features=fail)
    failed, fine = run(dataset, broken, out=tmp_path), run(dataset, "mdm")
    assert 'raise KeyError("rate")' in (tmp_path / "tracebacks.txt").read_text()
    merged = merge_runs({"failed": Results.load(tmp_path), "fine": fine})
    assert merged.run["tracebacks"] == failed.run["tracebacks"]
    assert [each["folds"] for each in failed.run["tracebacks"]] == [2]
    assert {given["method"] for given in merged.run["inputs"]} == {"broken", "mdm"}
    fine.save(tmp_path, overwrite=True)
    assert not (tmp_path / "tracebacks.txt").exists()
