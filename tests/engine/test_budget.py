"""A run knows what it needs before it starts, and holds no more than it must."""

import re
import tracemalloc

import pytest

from bcida_bench import InputError, MethodSpec
from bcida_bench._engine import budget, forecast
from bcida_bench._engine.runtime import Runtime
from synthetic import dataset_of, make_trials, run, synthetic_dataset, write_folder

GB = 10**9


@pytest.fixture
def dry_run(cli, tmp_path):
    options = ["--dataset", write_folder(tmp_path / "data", subjects=6), "--method=mdm"]
    options += ["--evaluation=cross-subject", "--out", tmp_path / "run"]

    def compare(*more):
        done = cli("compare", *options, *more)
        counts = re.findall(r"^ *(\d+) +(\d+) +(\d+) ", done.stdout, re.MULTILINE)
        return done, [tuple(map(int, row)) for row in counts]

    return compare


def test_a_dry_run_counts_folds_and_runs_none(dry_run, tmp_path, cache_dir):
    done, counts = dry_run("--dry-run", "--method=target-only", "--calibration=0,2")
    assert (done.returncode, counts) == (0, [(6, 0, 6), (12, 0, 0)])
    assert re.search(r"Download: nothing\nDisk: about .*\nMemory: about", done.stdout)
    assert not (tmp_path / "run").exists()
    assert not list(cache_dir.rglob("folds/*"))
    dry_run("--jobs=1")
    assert dry_run("--dry-run", "--seed=0,1")[1] == [(6, 6, 0)]


def test_large_data_is_judged_by_two_subjects(dry_run, monkeypatch, cache_dir):
    monkeypatch.setattr(forecast, "_READ_AT_MOST", 0)
    done, counts = dry_run("--dry-run", "--folds=3", "--jobs=0")
    assert counts == [(6, 0, 0)]
    assert "Estimated from the first subjects" in done.stdout
    assert "folds=3" in done.stdout
    assert len(list(cache_dir.rglob("index/*"))) == 2
    trials, covariances = 4 * 24 * 4 * 100 * 8, 6 * 24 * 4 * 4 * 8
    assert f"about {(trials + covariances) / 1e3:.0f} kB more" in done.stdout


@pytest.mark.parametrize(
    ("held", "jobs", "workers"), [(0, None, 8), (1, None, 2), (3, None, 1), (5, 4, 4)]
)
def test_the_default_number_of_workers_respects_memory(monkeypatch, held, jobs, workers):
    monkeypatch.setattr(budget, "memory", lambda: (7 * GB, 8 * GB))
    monkeypatch.setattr(Runtime, "processes", property(lambda self: self.jobs or 8))
    assert budget.workers_for(held * GB, "mine", Runtime(jobs=jobs)) == workers


def test_a_run_that_cannot_fit_says_so_before_any_fold(monkeypatch):
    monkeypatch.setattr(budget, "memory", lambda: (100_000, 100_000))
    never = MethodSpec("mine", "sklearn.dummy:DummyClassifier")
    with pytest.raises(InputError, match=r"mine is given 23[01] kB .* --resample"):
        run(synthetic_dataset(), never)
    assert set(run(synthetic_dataset(), "mdm").scores.status) == {"ok"}


def test_a_disk_that_is_too_small_is_found_after_the_first_subject(monkeypatch, cache_dir):
    monkeypatch.setattr("bcida_bench._data.room.free_disk", lambda folder: 100_000)
    with pytest.raises(InputError, match="Set BCIDA_CACHE_DIR"):
        run(synthetic_dataset(), "mdm")
    assert sum(path.stat().st_size > 50_000 for path in cache_dir.rglob("trials/*")) == 1


@pytest.mark.parametrize("method", ["xdawn-ts-lr", "mdm"])
def test_event_related_folds_hold_a_few_domains_and_not_all(method):
    X, y, metadata = make_trials(subjects=40, trials=20)
    X = X.repeat(10, axis=2)
    dataset = dataset_of(X, y, metadata, paradigm="p300")
    run(dataset, method, subjects=[1, 2])
    tracemalloc.start()
    results = run(dataset, method, folds=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert set(results.scores.status) == {"ok"}
    assert peak < 0.75 * X.nbytes / 2
