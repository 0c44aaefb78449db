"""A real Dask scheduler and two worker processes, all on loopback."""

import json
import os
import socket
import subprocess
import sys
import time

import pandas as pd
import pytest

from bcida_bench import InputError, Results
from plugin_files import add_plugin, method_plugin
from synthetic import run, without_times, write_folder

Client = pytest.importorskip("distributed").Client
pytestmark = pytest.mark.slow

#: The first fit to find the fuse kills the Dask worker that it runs under.
SABOTEUR = """
import os, psutil
from sklearn.dummy import DummyClassifier

class Saboteur(DummyClassifier):
    def fit(self, X, y):
        try:
            os.remove({fuse!r})
            next(p for p in psutil.Process().parents() if "dask" in p.cmdline()).kill()
        except FileNotFoundError:
            pass
        return super().fit(X, y)
"""


class Cluster:
    def __init__(self, folder):
        self.folder, self.contact, self.processes = folder, folder / "scheduler.json", []

    def start(self, *role, **variables):
        common = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        line = [sys.executable, "-m", "dask", *role, *common, f"--scheduler-file={self.contact}"]
        # The workers get a cache of their own, as on a cluster without a shared disk.
        environment = {**os.environ, "BCIDA_CACHE_DIR": str(self.folder / "unused"), **variables}
        self.processes.append(
            subprocess.Popen(line, cwd=self.folder, env=environment, stderr=subprocess.DEVNULL)
        )

    def add_worker(self, **variables):
        local = f"--local-directory={self.folder}"
        self.start("worker", "--nthreads=1", "--no-nanny", local, **variables)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("dask"))
    try:
        cluster.start("scheduler", "--port=0")
        cluster.add_worker()
        cluster.add_worker()
        while not cluster.contact.exists() or not cluster.contact.read_text().endswith("}"):
            assert cluster.processes[0].poll() is None
            time.sleep(0.1)
        yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def client(cluster):
    with Client(json.loads(cluster.contact.read_text())["address"], timeout=120) as client:
        client.wait_for_workers(2, timeout=240)
        yield client


def test_a_cluster_gives_the_local_results_and_gets_each_domain_once(
    client, cli, tmp_path, monkeypatch
):
    data = write_folder(tmp_path / "data", subjects=4, effect=1.1)
    client.amm.stop()  # it drops a worker's copy of a domain whenever no fold there waits for it
    scattered = []
    scatter = Client.scatter
    monkeypatch.setattr(Client, "scatter", lambda *a, **k: scattered.append(1) or scatter(*a, **k))
    options = ["--evaluation=cross-subject", "--access=unlabeled,online", "--seed=0,1", "--jobs=0"]
    where = ["--scheduler", client.scheduler.address, "--out", tmp_path / "run"]
    assert (
        cli("compare", "--dataset", data, "--method=ea-csp-lda", *options, *where).returncode == 0
    )
    remote = Results.load(tmp_path / "run")
    local = run(data, "ea-csp-lda", access=["unlabeled", "online"], seed=[0, 1])
    pd.testing.assert_frame_equal(without_times(remote), without_times(local), check_exact=True)
    pd.testing.assert_frame_equal(remote.predictions, local.predictions, check_exact=True)
    assert len(scattered) == 4 + 1  # and the source texts
    logs = client.run(
        lambda dask_worker: [k for t in dask_worker.transfer_incoming_log for k in t["keys"]]
    )
    assert all(len(keys) == len(set(keys)) for keys in logs.values())


def test_a_worker_that_lacks_a_plugin_is_named(client, tmp_path, monkeypatch):
    source = (
        method_plugin("local", "only_here:Dummy")
        + "from sklearn.dummy import DummyClassifier as Dummy"
    )
    add_plugin(tmp_path, "only_here", source, monkeypatch)
    with pytest.raises(InputError, match=r"worker tcp://127.0.0.1:\d+ lacks the method local"):
        run(write_folder(tmp_path / "data"), "local", scheduler=client)


def test_a_variable_that_only_this_machine_has_is_named(client, tmp_path, monkeypatch):
    (tmp_path / "m.py").write_text(
        "import os\nfrom sklearn.dummy import DummyClassifier\n"
        "M = DummyClassifier(strategy='constant', constant='a')\nos.getenv('ONLY_HERE')"
    )
    monkeypatch.setenv("ONLY_HERE", "1")
    scores = run(write_folder(tmp_path / "data"), f"{tmp_path}/m.py:M", scheduler=client).scores
    assert set(scores.status) == {"failed"}
    assert "ONLY_HERE" in scores.reason[0]


def test_the_folds_of_a_worker_that_dies_are_run_again(client, tmp_path):
    fuse = tmp_path / "fuse"
    fuse.touch()
    (tmp_path / "s.py").write_text(SABOTEUR.format(fuse=str(fuse)))
    data = write_folder(tmp_path / "data", subjects=4)
    scores = run(data, f"{tmp_path}/s.py:Saboteur", scheduler=client).scores
    assert scores.status.tolist() == ["ok"] * 4
    assert len(client.nthreads()) == 1


def test_a_run_waits_when_the_last_worker_dies_and_checks_the_next(
    client, cluster, tmp_path, monkeypatch
):
    fuse, said = tmp_path / "fuse", []
    (tmp_path / "s.py").write_text(SABOTEUR.format(fuse=str(fuse)))
    request = write_folder(tmp_path / "data", subjects=4), f"{tmp_path}/s.py:Saboteur"
    (tmp_path / "old/scipy-0.9.dist-info").mkdir(parents=True)
    (tmp_path / "old/scipy-0.9.dist-info/METADATA").write_text("Name: scipy\nVersion: 0.9\n")
    relief = [{"PYTHONPATH": str(tmp_path / "old")}, {}]

    def hear(text, *details):
        said.append(text % details)
        if "waiting for one" in text:
            cluster.add_worker(**relief.pop(0))

    monkeypatch.setattr("bcida_bench._engine.cluster.logger.warning", hear)
    for address in list(client.nthreads())[1:]:
        client.retire_workers([address], close_workers=True)
    fuse.touch()
    with pytest.raises(InputError, match=r"worker tcp://127.0.0.1:\d+ has scipy 0.9, not 1"):
        run(*request, scheduler=client)
    assert said[0].startswith("the cluster has no worker; waiting for one, with 4 fits to go")
    cluster.processes[-1].kill()
    assert run(*request, scheduler=client).scores.status.tolist() == ["ok"] * 4
    assert not relief


def test_an_address_without_a_scheduler_is_bad_input(tmp_path, monkeypatch):
    monkeypatch.setattr("bcida_bench._engine.cluster._CONNECT_SECONDS", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # reserved, and not listening
        with pytest.raises(InputError, match="cannot reach a Dask scheduler"):
            address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
            run(write_folder(tmp_path), "mdm", scheduler=address)
