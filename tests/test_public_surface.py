"""What a release made public stays: each tests/released/surface*.txt lists what one release added.

``python tests/test_public_surface.py`` prints what is public and not yet pinned.
"""

import argparse
import dataclasses
import inspect
import os
import re
from pathlib import Path

import pytest

import bcida_bench
from bcida_bench import adapters, checks
from bcida_bench._cli import build_parser
from bcida_bench._contract import hooks
from bcida_bench._contract.evaluations import EVALUATIONS
from bcida_bench._contract.paradigms import PARADIGMS
from bcida_bench._registry.installed import load_registry
from bcida_bench._study.suite_files import list_suites

pytest.importorskip("torch")

PINNED = {
    line
    for file in Path(__file__).with_name("released").glob("surface*.txt")
    for line in file.read_text().splitlines()
}
#: Private, or added to an estimator by scikit-learn.
NOT_OURS = re.compile(r"_|set_\w+_request")


def parameters(name, function):
    yield name
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        how = (
            f"at {place}"
            if parameter.kind is parameter.POSITIONAL_OR_KEYWORD
            else parameter.kind.description
        )
        need = "" if parameter.default is parameter.empty else f", default {parameter.default!r}"
        yield f"{name}({parameter.name}) {how}{need}"


def python_names():
    for module in (bcida_bench, checks, adapters, bcida_bench.networks):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            is_made = dataclasses.is_dataclass(thing) and thing is not bcida_bench.Results
            yield from parameters(path, thing) if is_made or inspect.isfunction(thing) else [path]
            for parent in thing.__mro__ if isinstance(thing, type) and not is_made else ():
                if parent.__module__.startswith("bcida_bench"):
                    fields = inspect.get_annotations(parent)
                    yield from (f"{path}.{field}" for field in fields if field[0] != "_")
            if isinstance(thing, tuple):
                yield from (f"{path} has {item}" for item in thing)
            for member in vars(thing) if isinstance(thing, type) else ():
                if not NOT_OURS.match(member) and callable(getattr(thing, member)):
                    yield from parameters(f"{path}.{member}", getattr(thing, member))
    for name in (name for name in dir(hooks) if name.startswith("bcida_")):
        yield from parameters(f"hook {name}", getattr(hooks, name))


def flags(parser, command="bcida-bench"):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, child in action.choices.items():
                yield from flags(child, f"{command} {name}")
        else:
            need = " (required)" if action.required and action.nargs not in ("*", "?") else ""
            yield from (
                f"{command} {flag}{need}" for flag in action.option_strings or [action.dest.upper()]
            )
            yield from (f"{command} takes {choice}" for choice in action.choices or ())


def installed_names():
    registry = load_registry()
    yield from (f"evaluation {name}" for name in EVALUATIONS)
    yield from (f"access {name}" for name in bcida_bench.Access)
    yield from (f"paradigm {name}" for name in PARADIGMS)
    yield from (f"condition {entry.spec.name}" for entry in registry.conditions)
    yield from (f"method {entry.spec.name}" for entry in registry.methods)
    yield from (f"step {entry.spec.name}" for entry in registry.steps)
    yield from (f"dataset {e.spec.name}" for e in registry.datasets if not e.spec.needs)
    yield from (f"suite {suite.name}" for suite in list_suites())


def surface():
    return sorted({*python_names(), *flags(build_parser()), *installed_names()})


def test_the_public_surface_is_the_pinned_one():
    current = set(surface())
    assert not PINNED - current, "a released name, parameter or flag changed or went"
    assert not current - PINNED, "something became public: pin it if that is meant"


if __name__ == "__main__":
    print(os.linesep.join(line for line in surface() if line not in PINNED))
