"""A method that goes wrong fails its own folds, with the reason, and the run finishes."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyClassifier

from bcida_bench import InputError
from synthetic import run, synthetic_dataset, without_times, write_folder


class Faulty(DummyClassifier):
    """Goes wrong only when subject 2 is the target."""

    def __init__(self, fault=""):
        super().__init__()
        self.fault = fault

    def fit(self, X, y, subjects=None):
        self.active_ = self.fault if "2" not in subjects else ""
        if self.active_ == "raise":
            raise RuntimeError("no\nluck")
        if self.active_ == "exit":
            raise SystemExit(3)
        return super().fit(X, y)

    def predict(self, X):
        answers = {"class": np.full(len(X), "z"), "nan": np.full(len(X), np.nan), "short": ["a"]}
        return answers.get(self.active_, super().predict(X))

    def predict_proba(self, X):
        factors = {"nan-proba": np.nan, "logits": -3}
        return factors.get(self.active_, 1) * super().predict_proba(X)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("raise", "RuntimeError: no luck"),
        ("exit", "SystemExit: 3"),
        ("class", "unknown class 'z'"),
        ("nan", "predict returned NaN"),
        ("short", "shape (1,) for 24 trials"),
        ("nan-proba", "predict_proba returned NaN"),
        ("logits", "not probabilities"),
    ],
)
def test_a_fault_fails_its_fold_alone(fault, reason):
    results = run(synthetic_dataset(), [Faulty(fault), "mdm"])
    (failed,) = results.scores.query("status != 'ok'").itertuples()
    assert (failed.method, failed.subject, failed.status) == ("Faulty", "2", "failed")
    assert reason in failed.reason
    assert results.predictions.query("method == 'Faulty' and subject == '2'").empty


def test_a_slow_import_is_not_charged_to_a_fold(tmp_path, monkeypatch):
    ticks = [0.0]
    monkeypatch.setattr(
        "bcida_bench._engine.clock.time",
        SimpleNamespace(perf_counter=lambda: ticks[0], ticks=ticks),
    )
    monkeypatch.setattr("bcida_bench._engine.clock._waited_for_a_core", float)
    (tmp_path / "slow_import.py").write_text(
        "from bcida_bench._engine import clock\nclock.time.ticks[0] += 50"
    )
    monkeypatch.syspath_prepend(tmp_path)

    class Lazy(DummyClassifier):
        def fit(self, X, y):
            import slow_import  # noqa: F401

            ticks[0] += 2
            return super().fit(X, y)

    assert run(synthetic_dataset(), Lazy()).scores.seconds.tolist() == [2, 2, 2]


WILD = """
import os, time
from sklearn.dummy import DummyClassifier

class Hangs(DummyClassifier):
    def fit(self, X, y, subjects=None):
        print("chatter on standard output")
        if "1" not in subjects:
            time.sleep(600)
        return super().fit(X, y)

class Dies(DummyClassifier):
    def fit(self, X, y, subjects=None):
        if "2" not in subjects:
            os._exit(7)
        return super().fit(X, y)
"""


@pytest.mark.slow
def test_a_method_that_hangs_or_kills_its_process_fails_its_folds(cli, tmp_path):
    (tmp_path / "wild.py").write_text(WILD)
    methods = [f"--method={tmp_path}/wild.py:{name}" for name in ("Hangs", "Dies")]
    data, out = write_folder(tmp_path / "data"), tmp_path / "run"
    done = cli("compare", "--dataset", data, *methods, "--timeout", 4, "--jobs", 1, "--out", out)
    assert done.returncode == 1
    scores = pd.read_csv(out / "scores.csv").query("status != 'ok'")
    assert scores[["method", "subject", "reason"]].to_numpy().tolist() == [
        ["Hangs", 1, "timed out after 4 s"],
        ["Dies", 2, "its process died (exit status 7)"],
    ]


@pytest.mark.slow
def test_results_do_not_depend_on_jobs(tmp_path, monkeypatch):
    from sklearn.ensemble import RandomForestClassifier

    from bcida_bench import MethodSpec

    forest = MethodSpec("forest", RandomForestClassifier(5), features=lambda X, _: X.var(axis=2))
    runs = []
    for jobs in (0, 2):
        monkeypatch.setenv("BCIDA_CACHE_DIR", str(tmp_path / str(jobs)))
        options = {"access": ["unlabeled", "online"], "seed": [0, 1], "jobs": jobs}
        runs.append(run(synthetic_dataset(effect=1.1), [forest, "recenter-ts-lr"], **options))
    pd.testing.assert_frame_equal(*map(without_times, runs), check_exact=True)
    pd.testing.assert_frame_equal(runs[0].predictions, runs[1].predictions, check_exact=True)
    first, second = (
        r.p_a.tolist() for _, r in runs[0].predictions.query("method == 'forest'").groupby("seed")
    )
    assert first != second


@pytest.mark.slow
def test_an_object_that_cannot_reach_a_worker_is_named():
    import threading

    with pytest.raises(InputError, match="Faulty cannot be pickled"):
        method = Faulty()
        method.lock = threading.Lock()
        run(synthetic_dataset(), method, jobs=1)
