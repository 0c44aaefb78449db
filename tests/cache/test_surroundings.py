"""What a method takes from its surroundings is part of the method."""

import hashlib
import importlib
import os
import shutil
import sys
import textwrap

import pytest

from bcida_bench._cache.installed import package_version
from bcida_bench._cache.source_digests import core_may_have_changed
from bcida_bench._engine.job import Outcome
from plugin_files import add_plugin, method_plugin
from quick_workers import quick_workers  # noqa: F401
from synthetic import run, write_folder

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick_workers")]

#: Predicts the class that ``answer()`` gives.
METHOD = """
import functools, glob, os, pathlib
import numpy as np
HERE = pathlib.Path(__file__).parent
{source}

class M:
    def fit(self, X, y):
        self.classes_ = np.unique(y)
        return self

    def predict(self, X):
        return np.full(len(X), answer())
"""


def write_method(path, source):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(METHOD.format(source=textwrap.dedent(source)))
    return f"{path}:M"


@pytest.fixture
def answers(tmp_path, monkeypatch):
    """Gives each method's answer. ``computed`` counts the folds that were not in the cache."""
    data, store = write_folder(tmp_path / "data", subjects=2, trials=8), Outcome.store

    def counted(*arguments):
        ask.computed += 1
        store(*arguments)

    def ask(methods, jobs=1):
        ask.computed = 0
        ask.results = results = run(data, methods, jobs=jobs)
        assert set(results.scores.status) == {"ok"}, set(results.scores.reason)
        found = results.predictions.groupby("method", observed=True).predicted.agg(set)
        return {label: "".join(sorted(classes)) for label, classes in found.items()}

    monkeypatch.setattr(Outcome, "store", counted)
    return ask


#: Each gives "a" until the variable ANSWER is set, or the file "b.cfg" appears.
WAYS = {
    "environ": "answer = lambda: os.environ.get('ANSWER', 'a')",
    "at import": "A = os.getenv('ANSWER', 'a'); answer = lambda: A",
    "scan": "answer = lambda: 'ab'[any(k.startswith('ANSW') for k in os.environ)]",
    "exists": "answer = lambda: 'ab'[(HERE / 'b.cfg').exists()]",
    "isfile": "answer = functools.cache(lambda: 'ab'[os.path.isfile(HERE / 'b.cfg')])",
    "glob": "answer = lambda: 'ab'[len(glob.glob(f'{HERE}/*.cfg'))]",
    "iterdir": "answer = lambda: 'ab'[any(p.suffix == '.cfg' for p in HERE.iterdir())]",
    "open": """
        def answer():
            try:
                return str(np.loadtxt(HERE / 'b.cfg', dtype=str))
            except OSError:
                return 'a'
    """,
}


def test_a_variable_or_a_file_that_appears_is_seen(answers, tmp_path, monkeypatch):
    methods = {way: write_method(tmp_path / way / "m.py", line) for way, line in WAYS.items()}
    methods["aloof"] = write_method(tmp_path / "aloof/m.py", "answer = lambda: 'a'")
    assert set(answers(methods).values()) == {"a"}
    answers(methods)
    assert answers.computed == 0
    monkeypatch.setenv("ANSWER", "b")
    for label in methods:
        (tmp_path / label / "b.cfg").write_text("b")
    assert answers(methods) == dict.fromkeys(WAYS, "b") | {"aloof": "a"}
    assert answers.computed == 2 * len(WAYS)
    assert not answers.results.run["warnings"]


def test_a_file_that_changes_during_the_run_is_named(answers, tmp_path):
    source = """
        def answer():
            text = (HERE / 'w.txt').read_text()
            os.truncate(HERE / 'w.txt', len(text) - 1)
            return 'a'
    """
    (tmp_path / "w.txt").write_text("." * 1000)
    answers(write_method(tmp_path / "m.py", source))
    assert "w.txt" in answers.results.run["warnings"][0]


def test_an_installed_plugin_is_held_to_what_it_read_at_import(answers, tmp_path, monkeypatch):
    site = tmp_path / "site-packages"
    add_plugin(site, "plug", method_plugin("plug", "plug_model:M"), monkeypatch)
    write_method(site / "plug_model.py", WAYS["at import"])
    (tmp_path / "other.py").write_text("from sklearn.dummy import DummyClassifier as M")
    methods = ["plug", f"{tmp_path}/other.py:M"]
    assert answers(methods)["plug"] == "a"
    monkeypatch.setenv("ANSWER", "b")
    assert answers(methods)["plug"] == "b"


def test_one_method_does_not_set_the_environment_of_the_next(answers, tmp_path):
    setter = "def answer(): os.environ['ANSWER'] = 'b'; return 'b'"
    methods = {
        "setter": write_method(tmp_path / "setter.py", setter),
        "reader": write_method(tmp_path / "reader.py", WAYS["environ"]),
    }
    assert answers(methods) == {"setter": "b", "reader": "a"}


def test_features_made_without_a_worker_serve_no_later_run(answers, tmp_path, monkeypatch):
    (tmp_path / "m.py").write_text(
        "import os, numpy as np\nfrom bcida_bench import MethodSpec\n"
        "from sklearn.dummy import DummyClassifier\n"
        "def features(X, context): return np.full((len(X), 1), 'ANSWER' in os.environ)\n"
        "class M(DummyClassifier):\n"
        "    def predict(self, X): return self.classes_[X[:, 0].astype(int)]\n"
        "spec = MethodSpec('m', M, features=features)"
    )
    assert answers(f"{tmp_path}/m.py:spec", jobs=0) == {"m": "a"}
    monkeypatch.setenv("ANSWER", "b")
    assert answers(f"{tmp_path}/m.py:spec", jobs=0) == {"m": "b"}
    monkeypatch.delenv("ANSWER")
    assert answers(f"{tmp_path}/m.py:spec", jobs=1) == {"m": "a"}


@pytest.mark.parametrize("jobs", [0, 1])
def test_the_record_holds_the_files_that_the_code_reads_by_name(answers, tmp_path, jobs):
    source = """
        def answer():
            with open(HERE / 'log.txt', 'a') as log:
                log.write('.')
            return str(np.loadtxt(HERE / 'w.txt', dtype=str))
    """
    records = []
    for place, weights in [("here", "a"), ("there", "a"), ("there", "b")]:
        method = write_method(tmp_path / place / "m.py", source)
        (tmp_path / place / "w.txt").write_text(weights)
        for _ in range(2):  # the second is cached
            assert answers(method, jobs) == {"M": weights}
            (record,) = answers.results.run["methods"]
            assert record["files"] == {"opened w.txt": hashlib.sha256(weights.encode()).hexdigest()}
        records.append(record["code_digest"])
    assert len(set(records)) == 1


def test_a_variable_that_is_read_changes_the_code_digest(answers, tmp_path, monkeypatch):
    method, digests = write_method(tmp_path / "m.py", WAYS["environ"]), []
    for value in "aba":
        monkeypatch.setenv("ANSWER", value)
        answers(method)
        digests.append(answers.results.run["methods"][0]["code_digest"])
    assert digests[0] == digests[2] != digests[1]


IDEA = """
import dataclasses
import idea_config

@dataclasses.dataclass
class Options:
    flip: int = 0

FLIP, TABLE, ARRAY, OPTIONS = 0, {"flip": 0}, np.zeros(3), Options()

CACHE = {}

class Holder:
    flip = 0

def hook(flip=0):
    return flip

def answer():
    flips = FLIP, TABLE["flip"], ARRAY[1], OPTIONS.flip, Holder.flip, hook(), idea_config.FLIP
    return "ab"[int(sum(flips)) % 2]
"""
CHANGES = [
    "idea.FLIP = 1",
    "idea.TABLE['flip'] = 1",
    "idea.ARRAY[1] = 1",
    "idea.OPTIONS.flip = 1",
    "idea.Holder.flip = 1",
    "idea.hook = lambda: 1",
    "idea.idea_config.FLIP = 1",
]


@pytest.fixture
def idea(tmp_path, monkeypatch):
    write_method(tmp_path / "notebook_idea.py", IDEA)
    (tmp_path / "idea_config.py").write_text("FLIP = 0")
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("notebook_idea")
    del sys.modules["notebook_idea"], sys.modules["idea_config"]


def test_a_module_runs_as_the_session_has_set_it(answers, idea):
    assert answers(idea.M) == {"M": "a"}
    assert not answers.results.run["warnings"]
    digests = {answers.results.run["methods"][0]["code_digest"]}
    for number, change in enumerate(CHANGES, 1):
        exec(change, {"idea": idea, "__name__": "__main__"})
        assert answers(idea.M) == {"M": "ab"[number % 2]}, change
        digests.add(answers.results.run["methods"][0]["code_digest"])
    assert len(digests) == 1 + len(CHANGES)
    assert "notebook_idea.FLIP" in answers.results.run["warnings"][0]
    answers(idea.M)
    assert answers.computed == 0


def test_a_setting_that_cannot_be_sent_is_named(answers, idea, tmp_path):
    idea.CACHE["open"] = (number for number in [1])
    assert answers(idea.M) == {"M": "a"}
    assert "notebook_idea.CACHE" in answers.results.run["warnings"][0]
    idea.TABLE["flip"] = (number for number in [1])
    scores = run(write_folder(tmp_path / "data", trials=8), idea.M, jobs=1).scores
    assert set(scores.status) == {"failed"}
    assert "notebook_idea.TABLE" in scores.reason[0]


@pytest.mark.parametrize("jobs", [0, 1])
def test_a_module_that_was_edited_but_not_reloaded_is_named(answers, idea, tmp_path, jobs):
    answers(idea.M, jobs)
    (tmp_path / "idea_config.py").write_text("FLIP = 1 + 0")
    assert answers(idea.M, jobs) == {"M": "ab"[jobs]}
    assert "idea_config.py" in answers.results.run["warnings"][0]
    importlib.reload(idea.idea_config)
    assert answers(idea.M, jobs) == {"M": "b"}
    assert not answers.results.run["warnings"]


def test_a_module_that_cannot_be_imported_twice_serves_two_methods(answers, tmp_path, monkeypatch):
    source = """
        assert not hasattr(np, "registered")
        np.registered = True
        answer = lambda: "b"
    """
    for name in ("one", "two"):
        add_plugin(tmp_path, name, method_plugin(name, "once:M"), monkeypatch)
    write_method(tmp_path / "once.py", source)
    assert answers(["one", "mdm", "two"])["two"] == "b"


@pytest.mark.parametrize("file", ["_adapters/wrapping.py", "_contract/frequencies.py", "new.py"])
def test_an_edit_anywhere_in_the_core_computes_afresh(answers, tmp_path, monkeypatch, file):
    from bcida_bench._cache import source_digests

    core = tmp_path / "core"
    (core / file).parent.mkdir(parents=True)
    (core / "_report").mkdir()
    monkeypatch.setattr(source_digests, "_CORE", core)
    method, computed = write_method(tmp_path / "m.py", "answer = lambda: 'a'"), []
    for edited in (file, "_report/text.py", file):
        (core / edited).write_text(f"# {len(computed)}")
        answers(method)
        computed.append(answers.computed)
    monkeypatch.undo()
    core_may_have_changed()
    assert computed == [2, 0, 2]


def test_a_fresh_install_of_the_same_contents_keeps_the_cache(answers, tmp_path, monkeypatch):
    site = tmp_path / "site-packages"

    def install(answer):
        shutil.rmtree(site, ignore_errors=True)
        add_plugin(site, "plug", method_plugin("plug", "plug_model:M"), monkeypatch)
        by_name = "answer = lambda: __import__('plug' + '_parts.inner').inner.ANSWER"
        write_method(site / "plug_model.py", by_name)
        (site / "plug_parts").mkdir()
        (site / "plug_parts/__init__.py").touch()
        (site / "plug_parts/inner.py").write_text(f"ANSWER = {answer!r}")
        (site / "plug-2.5.dist-info/RECORD").write_text(
            "".join(
                f"{path.relative_to(site).as_posix()},"
                f"sha256={hashlib.sha256(path.read_bytes()).hexdigest()},1\n"
                for path in site.rglob("*.py")
            )
        )
        os.utime(site, ns=(0, len(versions)))
        versions.append(package_version("plug_parts"))

    versions, computed = [], []
    for answer in "aab":
        install(answer)
        assert answers("plug") == {"plug": answer}
        computed.append(answers.computed)
    assert computed == [2, 0, 2]
    assert versions[0] == versions[1] != versions[2]
