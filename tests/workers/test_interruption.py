"""Real processes are interrupted, killed, starved of disk and run side by side."""

import os
import signal
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest

from synthetic import run, write_folder

pytestmark = pytest.mark.slow

#: Logs each fit, and stalls in the third for as long as a file called "stall" exists.
METHOD = """
import os, pathlib, time
import numpy as np
from bcida_bench import MethodSpec

def is_stalled():
    try:
        return os.stat("stall")  # which, unlike os.path.exists, makes the file no input
    except FileNotFoundError:
        return False

class Nearest:
    def fit(self, X, y, subjects=None):
        with open("fits", "a") as log:
            log.write("".join(sorted(set(subjects))) + "\\n")
        while is_stalled() and "3" not in subjects:
            time.sleep(0.05)
        self.classes_ = np.unique(y)
        self.means_ = np.array([X[y == c].mean(axis=0) for c in self.classes_])

    def predict(self, X):
        return self.classes_[((X[:, None] - self.means_) ** 2).sum(axis=(2, 3)).argmin(axis=1)]

spec = MethodSpec("nearest", Nearest, input="covariances")
"""
COMMAND = [sys.executable, "-m", "bcida_bench", "compare", "--dataset=data", "--method=m.py:spec"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    write_folder(tmp_path / "data", subjects=4, effect=1.1)
    (tmp_path / "m.py").write_text(METHOD)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def start(out="run", **options):
    line = [*COMMAND, "--jobs=1", f"--out={out}"]
    return subprocess.Popen(
        line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def assert_as_unbroken(*outs):
    expected = run("data", "m.py:spec").predictions
    for out in outs:
        found = pd.read_csv(f"{out}/predictions.csv")
        assert found.predicted.tolist() == expected.predicted.tolist()


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send Ctrl-C to one process")
@pytest.mark.parametrize("blow", ["SIGINT", "SIGKILL"])
def test_the_same_command_carries_on(folder, blow, cli, cache_dir):
    (folder / "stall").touch()
    process = start(preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler))
    fits = folder / "fits"
    wait_until(lambda: fits.exists() and "124" in fits.read_text())
    wait_until(lambda: len(list(cache_dir.glob("*/folds/[!.]*"))) == 2)
    workers = psutil.Process(process.pid).children()
    process.send_signal(getattr(signal, blow))
    errors = process.communicate(timeout=120)[1]
    if blow == "SIGINT":
        assert process.returncode == 130
        assert "Traceback" not in errors
        assert "carries on" in errors
    assert workers
    wait_until(lambda: all(not w.is_running() or w.status() == "zombie" for w in workers))
    (folder / "stall").unlink()
    assert cli(*COMMAND[3:], "--jobs=1", "--out=run").returncode == 0
    assert fits.read_text().split() == ["234", "134", "124", "124", "123"]
    assert_as_unbroken("run")


def test_a_full_disk_is_a_clear_error_and_the_command_then_carries_on(folder, cli):
    resource = pytest.importorskip("resource")

    def fill_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    process = start(preexec_fn=fill_disk, env={**os.environ, "PYTHONDONTWRITEBYTECODE": "1"})
    errors = process.communicate(timeout=300)[1]
    assert process.returncode == 2
    assert errors.splitlines()[-1].startswith("error: cannot write to")
    assert "Traceback" not in errors
    assert cli(*COMMAND[3:], "--jobs=1", "--out=run").returncode == 0
    assert_as_unbroken("run")


def test_two_runs_share_a_cache(folder):
    processes = [start("one"), start("two")]
    for process in processes:
        errors = process.communicate(timeout=300)[1]
        assert process.returncode == 0, errors
    assert_as_unbroken("one", "two")
