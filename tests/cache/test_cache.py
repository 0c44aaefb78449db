"""The cache saves work, and is never stale."""

import os
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bcida_bench._cache.source_digests
from bcida_bench import Preprocessing
from bcida_bench._cache.entries import Cache, CacheMissError
from bcida_bench._workers import pool
from plugin_files import add_plugin, method_plugin
from quick_workers import quick_workers  # noqa: F401
from synthetic import run, write_folder

pytestmark = pytest.mark.slow

COUNTED = """
import numpy as np
from sklearn.dummy import DummyClassifier
from bcida_bench import MethodSpec, per_domain

def note(text):
    with open(__file__ + ".log", "a") as log:
        log.write(text + " ")

def power(X, context):
    if len(X) > 1:
        note("features")
    return X.var(axis=2)

@per_domain
def centre(X):
    note("per-domain")
    return X - X.mean(axis=0), X.mean(axis=0)

class Counted(DummyClassifier):
    def fit(self, X, y, domains=None):
        for domain in np.unique(domains):
            centred, mean = centre(X[domains == domain])
            np.testing.assert_allclose(centred + mean, X[domains == domain])
        return super().fit(X, y)

spec = MethodSpec("counted", Counted, features=power)
"""


@pytest.fixture
def work(monkeypatch, quick_workers):  # noqa: F811
    """Counts the tasks of each stage of a run in a worker."""
    counts, run_tasks = {}, pool.Pool.run

    def counted(self, tasks, title, **options):
        counts[title] = counts.get(title, 0) + len(tasks)
        return run_tasks(self, tasks, title, **options)

    monkeypatch.setattr(pool.Pool, "run", counted)

    def measure(*arguments, **options):
        counts.clear()
        measure.results = run(*arguments, **{"jobs": 1, **options})
        assert set(measure.results.scores.status) == {"ok"}, set(measure.results.scores.reason)
        return tuple(counts.get(stage, 0) for stage in ("loading", "features", "folds"))

    return measure


@pytest.fixture
def data(tmp_path):
    return write_folder(tmp_path / "data", effect=1.1)


def test_the_same_run_computes_nothing_and_one_more_method_reads_no_recording(work, data):
    assert work(data, "mdm") == (3, 3, 3)
    first = work.results
    assert work(data, "mdm") == (0, 0, 0)
    pd.testing.assert_frame_equal(work.results.scores, first.scores)
    assert work(data, ["mdm", "csp-lda"]) == (0, 0, 3)
    assert work(data, "mdm", access=["none", "unlabeled"]) == (0, 0, 0)
    assert work(data, "mdm", access=["online", "feedback"]) == (0, 0, 3)  # trial by trial


def test_per_domain_work_is_done_once(work, data, tmp_path):
    (tmp_path / "counted.py").write_text(COUNTED)
    assert work(data, f"{tmp_path}/counted.py:spec", seed=[0, 1]) == (3, 3, 6)
    log = (tmp_path / "counted.py.log").read_text().split()
    assert sorted(log) == ["features"] * 3 + ["per-domain"] * 3


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"preprocessing": Preprocessing(band=(8, 20))}, (3, 3, 3)),
        ({"preprocessing": Preprocessing(window=(0, 0.5))}, (3, 3, 3)),
        ({"subjects": [1, 2]}, (0, 0, 2)),
        ({"access": "online"}, (0, 0, 3)),
        ({"calibration": 2}, (0, 0, 3)),
        ({"seed": 1}, (0, 0, 3)),
        ({"methods": "recenter-ts-lr:C=2"}, (0, 0, 3)),
    ],
)
def test_other_settings_compute_afresh(work, data, change, expected):
    settings = {"methods": "recenter-ts-lr", "access": "unlabeled", "twins": False}
    work(data, **settings)
    assert work(data, **settings | change) == expected


@pytest.mark.parametrize("array", ["X", "y"])
def test_changed_bytes_compute_afresh_even_with_the_same_size_and_date(work, data, array):
    work(data, "mdm")
    before = work.results.predictions
    path = data / "sub-2_ses-1.npz"
    status, contents = path.stat(), dict(np.load(path))
    np.savez(path, **contents | {array: contents[array][::-1]})
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert path.stat().st_size == status.st_size
    assert work(data, "mdm")[0] == 1
    assert not np.allclose(before.p_a, work.results.predictions.p_a)


def test_a_new_file_is_seen_and_a_copy_of_the_data_shares_its_folds(work, data, tmp_path):
    work(data, "mdm")
    assert work(write_folder(tmp_path / "copy", effect=1.1), "mdm") == (3, 0, 0)
    (write_folder(tmp_path / "more", subjects=4, seed=1) / "sub-4_ses-1.npz").rename(
        data / "sub-4.npz"
    )
    assert work(data, "mdm")[1:] == (1, 4)


def test_another_version_of_a_library_computes_afresh(work, data, monkeypatch):
    work(data, "mdm")
    monkeypatch.setitem(bcida_bench._cache.source_digests.library_versions(), "scipy", "99")
    assert work(data, "mdm") == (3, 3, 3)


CONSTANT = """
import numpy as np
from sklearn.dummy import DummyClassifier

class Constant(DummyClassifier):
    def predict(self, X):
        from {helper} import ANSWER
        return np.full(len(X), {answer})
"""


@pytest.mark.usefixtures("quick_workers")
def test_edited_source_computes_afresh_in_a_file_its_helper_and_an_editable_install(
    data, tmp_path, monkeypatch
):
    add_plugin(
        tmp_path / "site", "editable", method_plugin("plugged", "impl:Constant"), monkeypatch
    )
    files = {
        tmp_path / "one.py": CONSTANT.format(helper="os", answer="'a'").replace("ANSWER", "sep"),
        tmp_path / "two.py": CONSTANT.format(helper="beside", answer="ANSWER"),
        tmp_path / "beside.py": "ANSWER = 'a'",
        tmp_path / "site/impl.py": CONSTANT.format(helper="inner", answer="ANSWER"),
        tmp_path / "site/inner.py": "ANSWER = 'a'",
    }
    methods = {name: f"{tmp_path}/{name}.py:Constant" for name in ("one", "two")} | {"p": "plugged"}
    for answer in ("a", "b"):
        for path, text in files.items():
            path.write_text(text.replace("'a'", repr(answer)))
        predictions = run(data, methods, jobs=1).predictions
        assert predictions.groupby("method").predicted.agg(set).tolist() == [{answer}] * 3


@pytest.mark.parametrize(
    "kinds", ["index", "folds", "folds features", "folds features trials memo"]
)
@pytest.mark.parametrize("damage", ["flip", "cut"])
def test_damaged_entries_are_computed_again(work, data, kinds, damage):
    work(data, "recenter-ts-lr")
    before = work.results.predictions
    for path in (path for kind in kinds.split() for path in Cache().files(kind)):
        contents = bytearray(path.read_bytes())
        contents[-3] ^= 1
        path.write_bytes(
            contents if damage == "flip" else contents[: random.Random(1).randrange(20)]
        )
    assert any(work(data, "recenter-ts-lr"))
    pd.testing.assert_frame_equal(work.results.predictions, before, check_exact=True)


def test_every_form_of_import_is_followed():
    source = """
import a.b as c, d
from . import e
from ..f import (g,  # not (this)
    h as i)
if x: import j; from k.l import \\
    m
"""
    found = set(bcida_bench._cache.source_digests._imports(source, "p.q")) - {""}
    assert found == {"a.b", "d", "p.q", "p.q.e", "p.f", "p.f.g", "p.f.h", "j", "k.l", "k.l.m"}


def test_an_entry_under_another_name_is_not_trusted():
    cache = Cache()
    cache.put("folds/a", {"x": 1}, [np.arange(3, dtype="i1"), np.eye(2).T])
    assert cache.get("folds/a")[1][1].tolist() == [[1, 0], [0, 1]]
    cache.path("folds/a").rename(cache.path("folds/b"))
    with pytest.raises(CacheMissError):
        cache.get("folds/b")


def test_the_cache_command_shows_its_size_and_clears_only_its_own_files(cli, data, cache_dir):
    run(data, "mdm")
    (cache_dir / "mine.txt").write_text("not the cache's")
    shown = cli("cache").stdout
    assert str(cache_dir) in shown
    size = sum(path.stat().st_size for path in cache_dir.glob("*/*/*"))
    assert f"Total: {size / 1e6:.1f} MB" in shown
    assert cli("cache", "clear").returncode == 0
    assert [path.name for path in Path(cache_dir).rglob("*") if path.is_file()] == ["mine.txt"]
