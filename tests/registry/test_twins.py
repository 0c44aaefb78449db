"""A twin gets its method's settings, wherever either comes from; so does each value of a sweep."""

from pathlib import Path

import pytest
from sklearn.dummy import DummyClassifier

from bcida_bench import InputError, MethodSpec
from bcida_bench._registry.datasets import resolve_dataset
from bcida_bench._registry.resolve import resolve_methods, with_parameter

IDEA = """
from sklearn.dummy import DummyClassifier
from bcida_bench import MethodSpec

class Rule(DummyClassifier):
    def __init__(self, channel=1, strength=1, a=0, b=0, c=0):
        self.channel, self.strength, self.a, self.b, self.c = channel, strength, a, b, c

def anything(**params):
    return Rule(**params)

class Gain:
    def __init__(self, power=1):
        self.power = power
    def fit(self, X):
        return self
    def transform(self, X):
        return X

adapted = MethodSpec("adapted", Rule, access="unlabeled", twin="plain")
plain = MethodSpec("plain", Rule, params={"strength": 0})
loose = MethodSpec("plain", anything, params={"strength": 0})
"""


@pytest.fixture(autouse=True)
def _idea(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("idea.py").write_text(IDEA)


def twin_of(items):
    methods = resolve_methods(items)
    return next(other for other in methods if other.label == methods[0].twin)


@pytest.mark.parametrize(
    ("method", "given", "params", "grid"),
    [
        ("adapted:channel=0", "plain", {"channel": 0}, {}),
        ("adapted:channel=0", "plain:channel=2", {"channel": 0}, {}),
        ("adapted:channel=0", "plain:channel=0", {"channel": 0}, {}),
        ("adapted", "plain:channel=2", {}, {}),
        ("adapted:channel=0,strength=2", "plain", {"channel": 0}, {}),
        ("adapted:channel=0|2", "plain", {}, {"channel": [0, 2]}),
        ("adapted:channel=0", "loose", {"channel": 0}, {}),
    ],
)
def test_a_twin_from_a_file_differs_only_by_what_its_spec_says(method, given, params, grid):
    twin = twin_of([f"idea.py:{method}", f"idea.py:{given}"])
    assert (twin.recipe.params, twin.grid) == ({"strength": 0, **params}, grid)
    assert resolve_methods(twin.argument)[0].recipe.params == twin.recipe.params


def test_each_setting_of_a_method_has_a_twin_of_its_own():
    methods = resolve_methods(
        [f"idea.py:{name}" for name in ("adapted:a=1", "adapted:a=2", "plain")]
    )
    assert [method.twin for method in methods[:2]] == ["plain:a=1", "plain:a=2"]


def test_the_twin_of_a_chain_gets_its_classifiers_settings():
    assert twin_of(["ea+idea.py:adapted:a=1", "idea.py:plain"]).label == "ea+plain:a=1"


@pytest.mark.parametrize(
    ("item", "name", "expected"),
    [
        ("recenter-ts-lr", "C", "recenter-ts-lr:C=3"),
        ("ts-lr:C=1|2", "C", "ts-lr:C=3"),
        ("ea+ts-lr", "C", "ea+ts-lr:C=3"),
        ("idea.py:Gain+mdm", "power", "idea.py:Gain:power=3+mdm"),
        ("idea.py:Gain+mdm", "Gain.power", "idea.py:Gain:power=3+mdm"),
        ("idea.py:Gain+ts-lr", "Gain.C", None),
        ("mdm", "C", None),
    ],
)
def test_a_parameter_is_set_on_the_part_that_has_it(item, name, expected):
    assert with_parameter(item, name, 3) == expected


def test_a_parameter_is_set_on_an_object():
    (method,) = resolve_methods(with_parameter(MethodSpec("m", DummyClassifier), "constant", 3))
    assert (method.label, method.build().constant) == ("m:constant=3", 3)


def test_a_grid_that_would_never_end_is_refused_with_its_size():
    values = "|".join(map(str, range(100)))
    with pytest.raises(InputError, match="1,000,000 points"):
        resolve_methods(f"idea.py:plain:a={values},b={values},c={values}")


def test_a_suite_given_as_a_dataset_is_pointed_to_its_flag():
    with pytest.raises(InputError, match="--suite bci-iv-2a"):
        resolve_dataset("bci-iv-2a")
