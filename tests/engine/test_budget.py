"""A run knows what it needs before it starts, and holds no more than it must."""

import contextlib
import os
import re
import time
import tracemalloc
from functools import partial
from types import SimpleNamespace

import pytest

from bcida_bench import InputError, MethodSpec
from bcida_bench._data import room
from bcida_bench._engine import budget, forecast, gpus
from bcida_bench._engine.runtime import Runtime
from bcida_bench._workers import control_groups
from bcida_bench._workers.pool import Pool, Task
from quick_workers import quick_workers  # noqa: F401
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


@pytest.mark.slow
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


@pytest.mark.slow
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


#: A process's groups, and their files: a SLURM job, a container, and the older hierarchies.
GROUPS = {
    "nested": (
        "0::/slurm/job_7/step_0",
        {
            "slurm/memory.max": 9 * GB,
            "slurm/job_7/memory.max": 4 * GB,
            "slurm/job_7/memory.stat": f"anon {GB}\nfile {2 * GB}",
            "slurm/job_7/cpu.max": "150000 100000",
            "slurm/job_7/step_0/memory.max": "max",
            "slurm/job_7/step_0/cpu.max": "max 100000",
            "slurm/job_8/memory.max": GB,
        },
    ),
    "container": (
        "0::/",
        {"memory.max": 4 * GB, "memory.stat": f"anon {GB}", "cpu.max": "200000 100000"},
    ),
    "version 1": (
        "4:memory:/docker/abc\n2:cpu,cpuacct:/job\n1:cpuset:/\n0::/",
        {
            "memory/memory.limit_in_bytes": 4 * GB,
            "memory/memory.stat": f"rss 5\ntotal_rss {GB}",
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/job/cpu.cfs_quota_us": 200000,
            "cpu,cpuacct/job/cpu.cfs_period_us": 100000,
        },
    ),
}


@pytest.mark.parametrize("layout", GROUPS)
def test_the_tightest_limit_of_the_control_groups_counts(layout, tmp_path, monkeypatch):
    membership, files = GROUPS[layout]
    for name, text in {**files, "self": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(control_groups, "_MOUNT", tmp_path)
    monkeypatch.setattr(control_groups, "_MEMBERSHIP", tmp_path / "self")
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    machine = SimpleNamespace(available=50 * GB, total=64 * GB)
    monkeypatch.setattr("psutil.virtual_memory", lambda: machine)
    assert room.memory() == (3 * GB, 4 * GB)
    assert Runtime().processes == 2
    (tmp_path / "self").unlink()
    assert (room.memory(), room.cores()) == ((50 * GB, 64 * GB), 64)


@pytest.mark.slow
@pytest.mark.usefixtures("quick_workers")
@pytest.mark.parametrize(("later", "expected"), [(0, 1), (2, 2)])
def test_readers_are_added_once_the_first_has_shown_its_size(later, expected, tmp_path):
    def meet(is_first):
        """After the first task, wait for as many workers as are expected."""
        (tmp_path / str(os.getpid())).touch()
        while not is_first and len(list(tmp_path.iterdir())) < expected:
            time.sleep(0.01)
        return len(list(tmp_path.iterdir()))

    peaks = set()
    pool = Pool(3, afford=lambda peak: peaks.add(peak) or (1 if peak is None else later))
    with contextlib.closing(pool):
        tasks = [Task(partial(meet, number == 0)) for number in range(5)]
        answers = dict(pool.run(tasks, "loading", unknown_size=True))
    assert answers == {0: 1} | dict.fromkeys(range(1, 5), expected)
    assert min(peaks - {None}) > 10**7


def test_the_default_number_of_readers_respects_memory(monkeypatch):
    monkeypatch.setattr(budget, "memory", lambda: (7 * GB, 8 * GB))
    assert [*map(budget.pool_for(Runtime())._afford, [None, 4 * GB, GB // 2])] == [3, 1, 11]
    assert budget.pool_for(Runtime(jobs=8))._afford is None


ON_A_GPU = """
import os
from sklearn.dummy import DummyClassifier

class M(DummyClassifier):
    def __init__(self, device="cpu"):
        super().__init__()
        self.device = device

    def fit(self, X, y):
        with open(__file__ + ".log", "a") as log:
            print(self.device, os.environ["CUDA_VISIBLE_DEVICES"], os.getpid(), file=log)
        return super().fit(X, y)
"""


@pytest.mark.slow
@pytest.mark.usefixtures("quick_workers")
def test_each_gpu_gets_one_worker(tmp_path, monkeypatch):
    monkeypatch.setenv(gpus.VISIBLE, "3,5")
    monkeypatch.setattr("bcida_bench._engine.runtime.cores", lambda: 3)
    (tmp_path / "m.py").write_text(ON_A_GPU)
    methods = [f"{tmp_path}/m.py:M:device=cuda", f"{tmp_path}/m.py:M"]
    assert set(run(synthetic_dataset(subjects=6), methods, jobs=None).scores.status) == {"ok"}
    fits = {tuple(line.split()) for line in (tmp_path / "m.py.log").read_text().splitlines()}
    assert {seen for device, seen, _ in fits if device == "cpu"} == {"3,5"}
    workers = sorted(seen for device, seen, _ in fits if device == "cuda")
    assert workers in (["3", "5"], ["3"], ["5"])
