"""A score belongs to the code that computed it."""

import shutil
import sys

import pytest

from bcida_bench._cache.entries import CacheMissError
from bcida_bench._engine import run as engine
from bcida_bench._engine.execution import is_cached
from bcida_bench._engine.job import Outcome
from ideas import FILES, digits_seen, run_ideas, set_digit, write_idea
from plugin_files import add_plugin, method_plugin
from quick_workers import quick_workers  # noqa: F401
from synthetic import run, write_folder

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_workers")]
ONES, TWOS = {"1" * 8}, {"2" * 8}


@pytest.fixture
def data(tmp_path):
    return write_folder(tmp_path / "data", trials=8)


def once_planned(monkeypatch, action):
    """Do something in the next run, when its keys are made and no fold has begun."""
    execute = engine.execute

    def late(*arguments):
        monkeypatch.setattr(engine, "execute", execute)
        action(*arguments)
        return execute(*arguments)

    monkeypatch.setattr(engine, "execute", late)


@pytest.mark.parametrize("jobs", [0, 1])
@pytest.mark.parametrize("is_on_path", [False, True])
def test_methods_from_two_folders_share_no_module(data, tmp_path, monkeypatch, jobs, is_on_path):
    methods = [write_idea(tmp_path / "v1", 1), write_idea(tmp_path / "v2", 2)]
    if is_on_path:  # as the working folder is under `python -m`
        monkeypatch.syspath_prepend(tmp_path / "v1")
    results = run(data, methods, jobs=jobs, seed=[0, 1])
    assert digits_seen(results) == {"v1": ONES, "v2": TWOS}
    assert "helper" not in sys.modules


def test_an_edit_to_any_file_is_seen_and_spares_other_methods(data, tmp_path, monkeypatch):
    methods = [write_idea(tmp_path / "v1"), write_idea(tmp_path / "v2", 2)]
    set_digit(tmp_path / "v1/maybe.py", 0)
    run_ideas(data, methods)
    digits, cached = list("11111110"), []

    def look(agenda, loader, *_):
        cached.append({cell.method.label for cell in agenda.cells if is_cached(cell, loader.cache)})

    for position, name in enumerate(FILES):
        set_digit(tmp_path / "v1" / name, 3)
        digits[position] = "3"
        once_planned(monkeypatch, look)
        assert digits_seen(run_ideas(data, methods)) == {"v1": {"".join(digits)}, "v2": TWOS}
    assert cached == [{"v2"}] * len(FILES)


def test_a_parameter_that_comes_from_an_edited_helper_is_read_again(data, tmp_path):
    (tmp_path / "m.py").write_text(
        "import answer\nfrom sklearn.dummy import DummyClassifier\n"
        "m = DummyClassifier(strategy='constant', constant=answer.CLASS)"
    )
    for name in "ab":
        (tmp_path / "answer.py").write_text(f"CLASS = {name!r}")
        assert set(run_ideas(data, f"{tmp_path}/m.py:m").predictions.predicted) == {name}


def test_a_run_keeps_the_code_that_it_found_though_a_plugin_is_edited(data, tmp_path, monkeypatch):
    site = tmp_path / "site"
    add_plugin(site, "plug", method_plugin("plug", "plug_model:Rule"), monkeypatch)
    (site / "plug_model.py").write_text(
        "from sklearn.dummy import DummyClassifier\n"
        "class Rule(DummyClassifier):\n"
        "    def predict(self, X):\n"
        "        import plug_helper\n"
        "        return [plug_helper.CLASS] * len(X)\n"
    )

    def answer(name):
        (site / "plug_helper.py").write_text(f"CLASS = {name!r}")

    def predicted():
        return set(run_ideas(data, "plug").predictions.predicted)

    answer("a")
    once_planned(monkeypatch, lambda *_: answer("b"))
    assert predicted() == {"a"}
    assert predicted() == {"b"}
    answer("a")
    assert predicted() == {"a"}


def test_one_run_never_mixes_two_versions_of_a_module_imported_by_name(data, tmp_path, monkeypatch):
    method, recalled = write_idea(tmp_path / "v1"), Outcome.recall
    run_ideas(data, method, seed=0)

    def edit_after_the_cached_folds(cache, key):
        try:
            return recalled(cache, key)
        except CacheMissError:
            set_digit(tmp_path / "v1/named.py", 2)
            raise

    monkeypatch.setattr(Outcome, "recall", edit_after_the_cached_folds)
    results = run_ideas(data, method, seed=[0, 1])
    assert digits_seen(results) == {"v1": ONES}
    failed = results.scores.query("status == 'failed'")
    assert set(failed.reason) == {
        "named.py is not as it was earlier in the run; repeat the command"
    }
    assert digits_seen(run_ideas(data, method, seed=[0, 1])) == {"v1": {"11121111"}}


def test_the_code_digest_follows_the_code_and_not_its_folder_or_company(data, tmp_path):
    def code_digest(folder, *others, **options):
        results = run_ideas(data, [*others, f"{folder}/idea.py:spec"], **options)
        return next(m["code_digest"] for m in results.run["methods"] if m["label"] == "v1")

    write_idea(tmp_path / "v1")
    copy = shutil.copytree(tmp_path / "v1", tmp_path / "elsewhere/v1")
    for path in copy.glob("*.py"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    first = code_digest(tmp_path / "v1")
    assert code_digest(tmp_path / "v1") == first
    assert code_digest(tmp_path / "v1", jobs=0) == first
    assert code_digest(copy, write_idea(tmp_path / "v2", 2)) == first
    set_digit(copy / "named.py", 2)
    assert code_digest(copy) != first


WAYS = {
    "a package": ("from parts import CLASS", "parts/__init__.py"),
    "a folder without __init__": ("from parts.inner import CLASS", "parts/inner.py"),
    "a folder put on the path": (
        "sys.path.insert(0, str(HERE / 'lib')); from inner import CLASS",
        "lib/inner.py",
    ),
    "a location": (
        "s = importlib.util.spec_from_file_location('inner', HERE / 'inner.py'); "
        "s.loader.exec_module(m := importlib.util.module_from_spec(s)); CLASS = m.CLASS",
        "inner.py",
    ),
    "runpy": ("CLASS = runpy.run_path(str(HERE / 'inner.py'))['CLASS']", "inner.py"),
    "exec": ("exec((HERE / 'inner.py').read_text(), d := {}); CLASS = d['CLASS']", "inner.py"),
}
REACHING = """
import importlib.util, pathlib, runpy, sys
from sklearn.dummy import DummyClassifier
HERE = pathlib.Path(__file__).parent
{at_import}
class M(DummyClassifier):
    def predict(self, X):
        {at_predict}
        return [CLASS] * len(X)
"""


@pytest.mark.parametrize("when", ["at_import", "at_predict"])
def test_code_is_kept_apart_and_watched_however_it_is_reached(data, tmp_path, when):
    methods, files = {}, {}
    for way, (line, file) in WAYS.items():
        for name in "ab":
            folder = tmp_path / f"{way} {name}"
            files[folder.name] = folder / file
            files[folder.name].parent.mkdir(parents=True)
            (folder / "m.py").write_text(
                REACHING.format_map({"at_import": "", "at_predict": "", when: line})
            )
            methods[folder.name] = f"{folder}/m.py:M"
    for answers in ({"a": "a", "b": "b"}, {"a": "b", "b": "a"}):
        for label, path in files.items():
            path.write_text(f"CLASS = {answers[label[-1]]!r}")
        predictions = run_ideas(data, methods, subjects=[1, 2]).predictions
        found = predictions.groupby("method", observed=True).predicted.agg(lambda p: {*p})
        assert found.to_dict() == {label: {answers[label[-1]]} for label in methods}


def test_a_chain_of_two_folders_gives_each_part_its_own_helper(data, tmp_path):
    sources = {
        "step": "class M(BaseEstimator):\n"
        "    def fit(self, X, y=None): return self\n"
        "    def transform(self, X): import helper; return X * 0 + helper.VALUE",
        "last": "class M(DummyClassifier):\n"
        "    def predict(self, X):\n"
        "        import helper\n"
        "        return ['ab'[int(X.max() < helper.VALUE)]] * len(X)",
    }
    imports = "from sklearn.base import BaseEstimator\nfrom sklearn.dummy import DummyClassifier\n"
    for value, (name, source) in enumerate(sources.items()):
        (tmp_path / name).mkdir()
        (tmp_path / name / "m.py").write_text(imports + source)
        (tmp_path / name / "helper.py").write_text(f"VALUE = {value}")
    chain = f"{tmp_path}/step/m.py:M+{tmp_path}/last/m.py:M"
    assert set(run_ideas(data, chain, twins=False).predictions.predicted) == {"b"}


def test_a_plugin_has_one_code_digest_whether_it_is_editable_or_not(data, tmp_path, monkeypatch):
    digests = []
    for place in ("checkout", "site-packages"):
        with monkeypatch.context() as patch:
            add_plugin(tmp_path / place, "plug", method_plugin("plug", "plug_model:Rule"), patch)
            (tmp_path / place / "plug_model.py").write_text(
                "from sklearn.dummy import DummyClassifier as Rule"
            )
            digests.append(run_ideas(data, "plug").run["methods"][0]["code_digest"])
    assert digests[0] == digests[1]


LOADER = """
import importlib
import numpy as np
from bcida_bench import Dataset, Domain

class Lab(Dataset):
    name = "lab"

    def subjects(self):
        return ["1", "2"]

    def signature(self, subject):
        return subject

    def load(self, subject, task, preprocessing):
        X = np.random.default_rng(int(subject)).normal(0, 10, (8, 2, 100))
        y = importlib.import_module("lab" + "_labels").CLASSES * 4
        return [Domain(session="1", X=X, y=y, ch_names=["C3", "C4"], sfreq=100)]
"""


def test_a_loader_is_held_to_its_code_too(tmp_path, monkeypatch):
    (tmp_path / "lab_loader.py").write_text(LOADER)
    monkeypatch.syspath_prepend(tmp_path)
    from lab_loader import Lab

    for classes in (["a", "b"], ["c", "d"]):
        (tmp_path / "lab_labels.py").write_text(f"CLASSES = {classes}")
        results = run_ideas(Lab(), "sklearn.dummy:DummyClassifier")
        assert set(results.predictions.predicted) == {classes[0]}
