"""Every route to a score gives the same predictions, in studies that are drawn at random.

docs/cache.md lists these equivalences. Each study first runs by the plainest route: from a file,
in this process, with an empty cache, and alone.
"""

import contextlib
import importlib.util
import random
import sys
from dataclasses import dataclass
from types import ModuleType

import pandas as pd
import pytest

from plugin_files import add_plugin
from quick_workers import quick_workers  # noqa: F401
from synthetic import run, write_folder

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_workers")]

#: Its probabilities show all that it was given, and in which order and batches, declared or not.
SOURCE = """
import random
import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from bcida_bench import MethodSpec, hookimpl, per_domain

GENERATOR = np.random.default_rng({seed})

def power(X, context):
    return np.log(X.var(axis=2))

@per_domain
def middle(X):
    return np.median(X, axis=0)

class Probe(ClassifierMixin, BaseEstimator):
    def __init__(self, scale=1.0, random_state=None):
        self.scale, self.random_state = scale, random_state

    def fit(self, X, y, domains=None, X_target_unlabeled=None, X_target_labeled=None):
        X, self.classes_ = X.reshape(len(X), -1)[:, :4], np.unique(y)
        self.weights_ = np.subtract(*(X[y == name].mean(axis=0) for name in self.classes_))
        self.offset_ = sum(middle(X[domains == each]).sum() for each in np.unique(domains))
        self.offset_ += GENERATOR.random() + np.random.random() + random.random()
        self.offset_ += np.random.default_rng(self.random_state).random()
        for target in (X_target_unlabeled, X_target_labeled):
            self.offset_ += 0 if target is None else target[0].mean() + target.mean()
        return self

    def update(self, X, y=None):
        self.offset_ = self.offset_ / 2 + X.mean() + (y is not None and y[0] == self.classes_[0])

    def predict_proba(self, X):
        X = X.reshape(len(X), -1)[:, :4]
        X = X - X.mean() * {uses_batch}
        p = 0.5 + 0.4 * np.sin(self.scale * X @ self.weights_ + self.offset_)
        return np.c_[1 - p, p]

    def predict(self, X):
        return self.classes_[self.predict_proba(X).argmax(axis=1)]

spec = MethodSpec("probe", {factory}, access={access}, calibration="optional", {options})

@hookimpl
def bcida_methods():
    return [spec]
"""
#: The protocol, the levels that the method declares, and whether it looks at its whole batch.
PROTOCOLS = [
    ({"access": "unlabeled", "condition": "batch=4"}, ["none"], True),
    ({"access": ["online", "feedback"], "calibration": [0, 2]}, ["online", "feedback"], False),
    (
        {"access": ["none", "unlabeled"], "condition": "bad-channels=1"},
        ["unlabeled", "none"],
        False,
    ),
    ({"access": "unlabeled", "condition": "imbalance=0.7"}, ["unlabeled"], True),
    ({"access": ["none", "online"], "calibration": 2, "draws": 2}, ["none"], False),
    ({"access": "unlabeled", "condition": "sources=1"}, ["unlabeled"], False),
]
INPUTS = [
    "",
    "input='covariances'",
    "features={power}",
    "features={power}, grid={{'scale': [1, 2]}}",
]
FORMS = ["installed", "file", "notebook"]
PLACES = ["this process", "workers", "dask"]


@dataclass
class Study:
    folder: object
    seed: int

    def __post_init__(self):
        self.random = random.Random(self.seed)
        protocol, self.access, self.uses_batch = PROTOCOLS[self.seed % len(PROTOCOLS)]
        self.input = self.random.choice(INPUTS)
        across_subjects = protocol.get("condition") == "sources=1" or self.random.random() < 0.5
        self.data = write_folder(
            self.folder / "data",
            subjects=3 if across_subjects else 1,
            sessions=1 if across_subjects else 3,
            trials=self.random.choice([12, 14]),
            effect=1.1,
            seed=self.seed,
        )
        self.settings = protocol | {
            "evaluation": "cross-subject" if across_subjects else "cross-session",
            "seed": self.random.randrange(100),
            "twins": False,
        }

    def source(self, module=None):
        """A plugin names its parts, so that listing it imports nothing."""
        factory, power = (repr(f"{module}:{n}") if module else n for n in ("Probe", "power"))
        options = self.input.format(power=power)
        return SOURCE.format(**vars(self), factory=factory, options=options)

    def method(self, form, monkeypatch):
        if form == "installed":
            site = self.folder / self.random.choice(["site-packages", "checkout"])
            add_plugin(site, "probe_plugin", self.source("probe_plugin"), monkeypatch)
            return "probe"
        if form == "file":
            (self.folder / "probe.py").write_text(self.source())
            return f"{self.folder}/probe.py:spec"
        notebook = ModuleType("__main__")
        monkeypatch.setitem(sys.modules, "__main__", notebook)
        exec(self.source(), vars(notebook))
        return notebook.spec

    def predictions(self, method, company=(), **options):
        results = run(self.data, [*company, method], **self.settings | options)
        scores = results.scores.query("method == 'probe'")
        assert set(scores.status) == {"ok"}, set(scores.reason)
        table = results.predictions.query("method == 'probe'").astype({"method": str})
        return table.reset_index(drop=True)

    def make_history(self, method, place):
        """Runs that leave some of the study's entries, and others that look like them."""
        self.predictions(method, **place, seed=[self.settings["seed"] + 1])
        simplest = {"access": self.access[0], "calibration": 0, "condition": None, "draws": None}
        self.predictions(method, jobs=self.random.choice([0, 1]), **simplest)


@pytest.fixture
def places(tmp_path):
    """Gives the keywords for each place. Dask's threads are in this process; their jobs are not."""
    with contextlib.ExitStack() as stack:

        def keywords(place):
            if place != "dask":
                return {"jobs": 2 if place == "workers" else 0}
            distributed = pytest.importorskip("distributed")
            cluster = distributed.LocalCluster(
                n_workers=2,
                threads_per_worker=1,
                processes=False,
                protocol="tcp",
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                local_directory=str(tmp_path / "dask"),
            )
            client = distributed.Client(stack.enter_context(cluster), set_as_default=False)
            return {"jobs": 1, "scheduler": stack.enter_context(client)}

        yield keywords


@pytest.mark.parametrize("seed", range(len(FORMS) * len(PLACES)))
def test_every_route_gives_the_same_predictions(seed, tmp_path, monkeypatch, places):
    """The seeds go through each form in each place, and draw the rest."""
    study = Study(tmp_path, seed)
    with monkeypatch.context() as patch:
        patch.setenv("BCIDA_CACHE_DIR", str(tmp_path / "empty"))
        expected = study.predictions(study.method("file", patch))
    assert expected.p_a.nunique() > len(expected) / 4
    method = study.method(FORMS[seed // len(PLACES)], monkeypatch)
    place = places(PLACES[(seed + seed // len(PLACES)) % len(PLACES)])
    if seed % 2:
        study.make_history(method, place)
    company = study.random.sample(["mdm", "sklearn.dummy:DummyClassifier"], seed // 2 % 3)
    for others in (company, []):  # the second time, from the cache
        found = study.predictions(method, others, **place)
        pd.testing.assert_frame_equal(found, expected, check_exact=True)


@pytest.mark.parametrize("seed", range(2))
def test_a_fit_that_is_shared_gives_what_a_fit_of_its_own_gives(seed, tmp_path):
    """One fit serves a subject's sessions, access levels and calibrations where it can."""
    draw = random.Random(seed)
    data = write_folder(tmp_path / "data", subjects=2, sessions=2, trials=12, effect=1.1, seed=seed)
    method = draw.choice(["ea", "recenter", "zscore"]) + "+" + draw.choice(["mdm", "csp-lda"])
    settings = {"access": ["source-free", "unlabeled", "online"], "calibration": [0, 2]}
    shared = run(data, method, **settings, seed=seed, jobs=1).predictions
    for access in settings["access"]:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("BCIDA_CACHE_DIR", str(tmp_path / access))
            patch.setattr("bcida_bench._engine.execution._by_fit", lambda c, _: [[e] for e in c])
            patch.setattr("bcida_bench._cache.entries.Cache.is_current", _only_data)
            own = run(data, method, access=access, calibration=[0, 2], seed=seed).predictions
        found = shared[shared.access == access].reset_index(drop=True)
        pd.testing.assert_frame_equal(found.astype(str), own.astype(str), check_exact=True)


def _only_data(cache, key, versions):
    return not key.startswith("memo/") and key in cache


LATE = """
import random
import numpy as np
from sklearn.dummy import DummyClassifier

class Late(DummyClassifier):
    def fit(self, X, y):
        import late_helper
        import torch
        self.p_ = (random.random() + np.random.random() + torch.rand(1).item()) / 3
        return super().fit(X, y)

    def predict_proba(self, X):
        return np.tile([self.p_, 1 - self.p_], (len(X), 1))
"""


def test_the_fold_that_makes_an_import_draws_what_the_others_draw(tmp_path):
    if importlib.util.find_spec("torch") is None:
        pytest.skip("needs torch")
    (tmp_path / "late.py").write_text(LATE)
    (tmp_path / "late_helper.py").write_text(
        "import random, numpy\nrandom.random(), numpy.random.seed()"
    )
    results = run(write_folder(tmp_path / "data", trials=8), f"{tmp_path}/late.py:Late", jobs=1)
    assert set(results.scores.status) == {"ok"}
    assert results.predictions.p_a.nunique() == 1
