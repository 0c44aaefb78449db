"""The pages for plugin authors: their examples run, and they leave nothing out."""

import inspect
import re
import shlex
import sys
import types
from importlib.util import find_spec
from pathlib import Path

import pytest

import bcida_bench
from bcida_bench import adapters, checks
from bcida_bench._contract import hooks

DOCS = Path(__file__).parents[2] / "docs"
WITH_TORCH = [bcida_bench.networks] if find_spec("torch") else []


def page(name):
    return (DOCS / f"{name}.md").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["writing-a-method", "chains", "writing-a-dataset", "api", "moabb"]
)
def test_the_examples_run(name, cli, tmp_path, monkeypatch):
    """A block that starts with a file's name is that file. test_scaffold.py covers ``new``."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    compare, statuses = bcida_bench.compare, set()

    def in_this_process(*arguments, **options):
        results = compare(*arguments, **options, jobs=0, progress=False)
        statuses.update(results.scores.status)
        return results

    monkeypatch.setattr(bcida_bench, "compare", in_this_process)
    module = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, "example", module)
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page(name), re.DOTALL):
        if file := re.match(r"# (\w+\.py)\n", block):
            Path(file[1]).write_text(block)
        elif language == "python":
            exec(block, vars(module))
        elif language == "sh" and ".py:" in block:
            for _, *arguments in map(shlex.split, block.splitlines()):
                done = cli(*arguments, *["--jobs", 0] * (arguments[0] == "compare"))
                assert done.returncode == 0, done.stdout + done.stderr
                statuses.add("ok")
    assert statuses == {"ok"}


@pytest.mark.parametrize(
    ("name", "names"),
    [("writing-a-method", checks.METHOD_CHECKS), ("writing-a-dataset", checks.DATASET_CHECKS)],
)
def test_every_check_is_described(name, names):
    table = page(name).partition("## Checks")[2]
    assert tuple(re.findall(r"^\| `([\w-]+)` \|", table, re.MULTILINE)) == names


@pytest.mark.parametrize("module", [bcida_bench, adapters, checks, hooks, *WITH_TORCH])
def test_the_reference_has_every_name_and_each_has_a_docstring(module):
    names = getattr(module, "__all__", [name for name in dir(module) if name.startswith("bcida_")])
    for name in names:
        thing = getattr(module, name)
        if inspect.isfunction(thing) or inspect.isclass(thing):
            assert f"::: {module.__name__}.{name}\n" in page("api")
            assert not (thing.__doc__ or f"{name}(").startswith(f"{name}(")
        else:
            assert name in page("api")
