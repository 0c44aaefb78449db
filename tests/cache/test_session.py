"""``compare()`` leaves the interpreter that calls it as it was."""

import builtins
import importlib
import importlib.machinery
import os
import pathlib
import random
import sys
import warnings

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from bcida_bench import InputError
from quick_workers import quick_workers  # noqa: F401
from synthetic import run, write_folder

UNTIDY = """
import os, random, sys, warnings
import numpy as np
from sklearn.dummy import DummyClassifier
import untidy_helper

os.environ["UNTIDY"] = "yes"
sys.path.insert(0, "untidy")
warnings.simplefilter("ignore")
random.seed(1)

class M(DummyClassifier):
    def fit(self, X, y):
        import untidy_lazy
        np.random.seed(2)
        return super().fit(X, y)
"""


def state():
    return {
        "import": builtins.__import__,
        "import by name": (importlib.import_module, importlib._bootstrap._gcd_import),
        "loader": dict(vars(importlib.machinery.SourceFileLoader)),
        "finders": sys.meta_path[:],
        "looks": (os.path.exists, pathlib.Path.exists, type(os.environ).__getitem__),
        "path": sys.path[:],
        "modules": [name for name in sys.modules if name.startswith(("untidy", "bcida_script"))],
        "environment": dict(os.environ),
        "filters": warnings.filters[:],
        "random": (random.getstate(), np.random.get_state()[1].tolist()),
        "threads": [pool["num_threads"] for pool in threadpool_info()],
    }


@pytest.mark.usefixtures("quick_workers")
@pytest.mark.parametrize("jobs", [0, pytest.param(1, marks=pytest.mark.slow)])
@pytest.mark.parametrize("method", ["untidy.py:M", "untidy:M", "untidy.py:Missing"])
def test_nothing_is_left_behind(tmp_path, monkeypatch, method, jobs):
    data = write_folder(tmp_path / "data", subjects=2, trials=8)
    (tmp_path / "untidy.py").write_text(UNTIDY)
    for name in ("untidy_helper.py", "untidy_lazy.py"):
        (tmp_path / name).touch()
    monkeypatch.chdir(tmp_path)
    run(data, "sklearn.dummy:DummyClassifier")  # libraries stay imported, with their own finders
    audit_hooks = []
    monkeypatch.setattr(sys, "addaudithook", audit_hooks.append)
    with threadpool_limits(2):
        before = state()
        if method.endswith("Missing"):
            with pytest.raises(InputError):
                run(data, method, jobs=jobs)
        else:
            assert set(run(data, method, jobs=jobs).scores.status) == {"ok"}
        assert state() == before
    assert not audit_hooks
