"""The cache keeps to its limit, and takes nothing from a run that is under way."""

import math
import os
import time

import numpy as np
import pandas as pd
import pytest

from bcida_bench import InputError
from bcida_bench._cache.entries import KINDS, Cache
from bcida_bench._cache.limit import cache_limit, in_use, trim
from synthetic import run, write_folder


def filled(*keys):
    """With entries of a little over 1,000 bytes, last used in this order, long ago."""
    cache = Cache()
    for age, key in enumerate(keys):
        cache.put(key, arrays=[np.zeros(125)])
        os.utime(cache.path(key), (1e9 + age, 1e9 + age))
    return cache


def left(cache):
    return {path.name for kind in KINDS for path in cache.files(kind)}


def test_the_least_recently_used_go_first_and_predictions_last():
    cache = filled("folds/p", "trials/a", "features/b", "trials/c", "folds/q")
    cache.get("trials/a")
    for limit, expected in [(4500, "pacq"), (3500, "paq"), (2500, "pq"), (1500, "q")]:
        trim(cache, limit)
        assert left(cache) == set(expected)


def test_what_a_run_uses_stays_until_it_ends():
    cache = filled("trials/a", "trials/b", "folds/p")
    with in_use(cache):
        cache.get("trials/a")
        trim(cache, 1500)
        assert left(cache) == {"a", "p"}
    trim(cache, 1500)
    assert left(cache) == {"p"}


def test_a_run_that_was_killed_protects_nothing():
    cache = filled("trials/a")
    with in_use(cache):
        cache.get("trials/a")
        (lease,) = cache.files("running")
        os.utime(lease, (time.time() - 3600,) * 2)
        trim(cache, 0)
        assert not left(cache)


def test_a_run_larger_than_the_limit_gives_the_same_and_says_so(
    tmp_path, monkeypatch, caplog, cache_dir
):
    data = write_folder(tmp_path / "data", effect=1.1)
    monkeypatch.setenv("BCIDA_CACHE_LIMIT", "100kB")
    cramped = run(data, "mdm")
    assert "needs more than the cache's limit of 0.1 MB" in caplog.text
    assert 0 < sum(path.stat().st_size for path in cache_dir.glob("*/*/*")) <= 100_000
    monkeypatch.delenv("BCIDA_CACHE_LIMIT")
    caplog.clear()
    pd.testing.assert_frame_equal(run(data, "mdm").predictions, cramped.predictions)
    assert not caplog.text


def test_the_command_trims(cli, monkeypatch):
    cache = filled("trials/a", "trials/b")
    monkeypatch.setenv("BCIDA_CACHE_LIMIT", "1.5 kB")
    assert cli("cache", "trim").returncode == 0
    assert left(cache) == {"b"}


@pytest.mark.parametrize(
    ("text", "size"),
    [("", 20e9), ("50GB", 50e9), (" 1.5 t", 1.5e12), ("2GiB", 2**31), ("0", 0), ("None", math.inf)],
)
def test_a_limit_is_read_as_people_write_it(monkeypatch, text, size):
    monkeypatch.setenv("BCIDA_CACHE_LIMIT", text)
    assert cache_limit() == size


@pytest.mark.parametrize("text", ["50", "-1GB", "1,5GB", "lots"])
def test_a_doubtful_limit_is_refused(monkeypatch, text):
    monkeypatch.setenv("BCIDA_CACHE_LIMIT", text)
    with pytest.raises(InputError, match="BCIDA_CACHE_LIMIT is a size such as"):
        cache_limit()
