"""Every public name is documented in numpydoc's sections, and its example runs."""

import doctest
import inspect
from importlib import import_module
from importlib.util import find_spec

import pytest

MODULES = ["bcida_bench", "bcida_bench.checks", "bcida_bench.adapters"]
if find_spec("torch"):
    MODULES.append("bcida_bench.networks")


def public_names():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isclass(thing) or inspect.isroutine(thing):
                yield pytest.param(thing, id=f"{module.__name__}.{name}")


def functions_of(thing):
    """A function itself, or the public methods that a class defines."""
    if not inspect.isclass(thing):
        return [thing]
    members = (getattr(thing, name) for name in vars(thing) if not name.startswith("_"))
    ours = (member for member in members if inspect.isroutine(member))
    return [member for member in ours if member.__module__.startswith("bcida_bench")]


def has_section(thing, *titles):
    return any(f"{title}\n{'-' * len(title)}" in (inspect.getdoc(thing) or "") for title in titles)


@pytest.mark.parametrize("thing", list(public_names()))
def test_it_describes_what_it_takes_and_gives(thing):
    lacking = []
    if inspect.isclass(thing) and not issubclass(thing, Exception):
        lacking += [] if has_section(thing, "Parameters", "Attributes") else ["its fields"]
    for function in functions_of(thing):
        signature = inspect.signature(function)
        if signature.parameters.keys() - {"self"} and not has_section(function, "Parameters"):
            lacking.append(f"Parameters of {function.__name__}")
        returns = signature.return_annotation not in (None, "None")
        if returns and not has_section(function, "Returns", "Yields"):
            lacking.append(f"Returns of {function.__name__}")
    assert not lacking


@pytest.mark.parametrize("thing", list(public_names()))
def test_its_example_runs(thing, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tests = doctest.DocTestFinder().find(thing, globs={})
    assert any(test.examples for test in tests), "it has no example"
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert sum(runner.run(test).failed for test in tests) == 0
