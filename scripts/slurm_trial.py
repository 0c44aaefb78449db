"""The manual's SLURM recipe at a small size, with a job cancelled midway. See slurm_trial.sh.

The exit status is 1 unless the job was replaced and the predictions equal a local run's.
"""

import os
import subprocess
import sys
import threading
import time
from pathlib import Path

from dask.distributed import Client
from dask_jobqueue import SLURMCluster

import bcida_bench

STUDY = {
    "datasets": "simulated:n_subjects=6,n_trials=40,n_channels=8",
    "methods": ["ea-csp-lda", "recenter-ts-lr"],
    "evaluation": "cross-subject",
    "access": ["unlabeled", "online"],
    "seed": [0, 1],
    "progress": False,
}
#: A job is cancelled once so many folds are finished.
MIDWAY = 40


def running_jobs() -> list[str]:
    query = ["squeue", "--noheader", "--states=running", "--format=%i"]
    return subprocess.check_output(query, text=True).split()


def finished_folds(cache: Path) -> int:
    return len(list(cache.glob("*/folds/[!.]*")))


def cancel_midway(cache: Path, cancelled: list[str]) -> None:
    while finished_folds(cache) < MIDWAY:
        time.sleep(0.05)
    cancelled.extend(running_jobs())
    subprocess.run(["scancel", *cancelled], check=True)
    print(f"cancelled job {', '.join(cancelled)} after {finished_folds(cache)} folds", flush=True)


def main(home: Path) -> int:
    cache, cancelled = home / "cache", []
    os.environ["BCIDA_CACHE_DIR"] = str(cache)
    # Only one job, so that the run cannot end unless the cancelled one is replaced.
    with (
        SLURMCluster(
            cores=2,
            processes=1,
            memory="4GB",
            walltime="00:20:00",
            local_directory=str(home / "scratch"),
            log_directory=str(home / "logs"),
            scheduler_options={"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
            worker_extra_args=["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"],
        ) as cluster,
        Client(cluster) as client,
    ):
        cluster.adapt(minimum_jobs=1, maximum_jobs=1)
        threading.Thread(target=cancel_midway, args=(cache, cancelled), daemon=True).start()
        remote = bcida_bench.compare(**STUDY, scheduler=client, jobs=1)
        successors = running_jobs()
    print(f"job {', '.join(successors)} finished the run, of {finished_folds(cache)} folds")
    os.environ["BCIDA_CACHE_DIR"] = str(home / "local cache")
    local = bcida_bench.compare(**STUDY, jobs=1)
    is_equal = remote.predictions.equals(local.predictions) and set(remote.scores.status) == {"ok"}
    verdict = "equal" if is_equal else "DIFFER from"
    print(f"{len(remote.predictions)} predictions {verdict} a local run's")
    return 0 if is_equal and cancelled and set(cancelled).isdisjoint(successors) else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
