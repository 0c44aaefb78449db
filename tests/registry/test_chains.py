"""What a ``+`` means: a chain's parts, needs and twin, and why one is refused."""

from pathlib import Path

import numpy as np
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression

from bcida_bench import InputError, MethodSpec, StepSpec
from bcida_bench._contract.boards import BoardKey
from bcida_bench._registry.chain_text import split_chain
from bcida_bench._registry.installed import load_registry
from bcida_bench._registry.resolve import resolve_method, resolve_methods
from synthetic import dataset_of, make_trials, mean_scores, run, synthetic_dataset

REGISTRY = load_registry()
PIPELINE = """\
pipeline:
  - {name: Scaler, from: mne.decoding, parameters: {scalings: mean}}
  - {name: Vectorizer, from: mne.decoding}
  - {name: LogisticRegression, from: sklearn.linear_model}
"""
SCRIPT = """\
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.dummy import DummyClassifier

class Gain(BaseEstimator):
    def __init__(self, power=0.5):
        self.power = power

    def fit(self, X):
        self.gain_ = X.mean(axis=0).diagonal() ** -self.power
        return self

    def transform(self, X):
        return X * np.outer(self.gain_, self.gain_)
"""


@pytest.fixture(autouse=True)
def _with_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("plain.yml", "csp+lda.yml", "ea+lda.yml", "lda.yml"):
        Path(name).write_text(PIPELINE)
    Path("c++").mkdir()
    for name in ("own.py", "c++/own.py"):
        Path(name).write_text(SCRIPT)


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("ea+plain.yml", ["ea", "plain.yml"]),
        (" ea + zscore + mdm ", ["ea", "zscore", "mdm"]),
        ("ts-lr:C=1e+3", ["ts-lr:C=1e+3"]),
        ("mcc:weight=1e+1|+2+eegnet:lr=1E+0", ["mcc:weight=1e+1|+2", "eegnet:lr=1E+0"]),
        ("ea+eegnet:weights=a+b.pt", ["ea", "eegnet:weights=a+b.pt"]),
        ("csp+lda.yml", ["csp+lda.yml"]),
        ("ea+lda.yml", ["ea+lda.yml"]),  # there is a file of that name
        ("ea+csp+lda.yml", ["ea", "csp+lda.yml"]),
        ("c++/own.py:DummyClassifier", ["c++/own.py:DummyClassifier"]),
        ("c++/own.py:Gain+mdm", ["c++/own.py:Gain", "mdm"]),
    ],
)
def test_a_plus_joins_parts_unless_it_belongs_to_a_number_or_a_path(text, parts):
    assert split_chain(text, REGISTRY) == parts


@pytest.mark.parametrize(
    ("text", "twin", "access", "calibration"),
    [
        ("ea+mdm", "mdm", "unlabeled source-free online none", "optional"),
        (
            "zscore+ea+ts-lr:C=2",
            "zscore+ts-lr:C=2",
            "unlabeled source-free online none",
            "optional",
        ),
        ("recenter+feda", "recenter+feda-pooled", "unlabeled online none", "or-target-task"),
        (
            "zscore+ea-csp-lda:n_filters=2",
            "zscore+csp-lda:n_filters=2",
            "unlabeled source-free online",
            "unused",
        ),
        ("ea+ot", "ea+ot-source", "unlabeled", "unused"),
        (
            "ea+own.py:DummyClassifier",
            "DummyClassifier",
            "unlabeled source-free online none",
            "optional",
        ),
        ("ea-csp-lda:n_filters=2", "csp-lda:n_filters=2", "unlabeled source-free online", "unused"),
    ],
)
def test_needs_and_twin_follow_from_the_parts(text, twin, access, calibration):
    chain, its_twin, *_ = resolve_methods(text)
    assert (chain.twin, its_twin.label, its_twin.requested) == (twin, twin, False)
    assert (chain.spec.access, chain.spec.calibration) == (tuple(access.split()), calibration)
    for method in (chain, its_twin):  # so a stored run can be repeated
        assert resolve_method(method.argument, REGISTRY).recipe.key == method.recipe.key


def test_without_the_targets_trials_a_step_needs_calibration_trials():
    chain = resolve_method("ea+mdm", REGISTRY)
    obstacles = [
        chain.obstacle(BoardKey("any", "cross-subject", "none", k), "imagery", True) for k in (0, 1)
    ]
    assert "--calibration" in obstacles[0]
    assert "unlabeled" in obstacles[0]
    assert not obstacles[1]


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("ea", "ea is a step. Name a classifier after it"),
        ("ea+zscore", "zscore is a step. Name a classifier after it"),
        ("own.py:Gain", "Gain is a step"),
        ("ea+", "has an empty part"),
        ("ea++mdm", "has an empty part"),
        ("mdm+ts-lr", "mdm is no step"),
        ("recentre+mdm", "unknown step 'recentre'.*recenter"),
        ("ea+mdn", "unknown method 'mdn'"),
        ("ea+ea+mdm", "has the step ea twice"),
        ("ea+ea-csp-lda", "has the step ea already"),
        ("adabn+ts-lr", "adabn works on a network, and ts-lr is none"),
        ("tent+ot", "no access level serves all its parts"),
        ("ea:rate=1+mdm", "ea: unknown parameter 'rate'"),
        ("own.py:Gain:powr=1+mdm", "unknown parameter 'powr'.*power"),
    ],
)
def test_a_chain_that_makes_no_sense_is_refused_with_the_reason(text, reason):
    with pytest.raises(InputError, match=reason):
        resolve_methods(text)


def log_power(X, context):
    return np.log(X.var(axis=2))


def test_a_step_is_refused_before_features_that_it_cannot_take():
    with pytest.raises(InputError, match="align epochs or covariances"):
        resolve_methods(MethodSpec("m", LogisticRegression, features=log_power, steps="ea"))


def test_chains_on_one_object_share_their_twin_and_two_objects_of_one_name_are_refused():
    def chains(*values):
        return [
            MethodSpec(step, LogisticRegression(C=C), steps=step)
            for step, C in zip(("ea", "zscore"), values, strict=True)
        ]

    labels = [method.label for method in resolve_methods(chains(1.0, 1.0))]
    assert labels == ["ea", "zscore", "LogisticRegression"]
    with pytest.raises(InputError, match="twin that is another method"):
        resolve_methods(chains(1.0, 2.0))


def shifted():
    X, y, metadata = make_trials(subjects=2, trials=60, effect=1.5)
    X[metadata["subject"] == 2, 0] *= 4
    return dataset_of(X, y, metadata)


@pytest.mark.slow
@pytest.mark.parametrize(("access", "k"), [("unlabeled", 0), ("online", 0), ("none", 8)])
def test_each_step_undoes_a_change_of_gains_from_whatever_the_protocol_gives(access, k):
    vectors = MethodSpec("vectors", LogisticRegression, features=log_power, steps="zscore")
    methods = ["ea+mdm", "recenter+mdm", "zscore+mdm", vectors]
    scores = mean_scores(run(shifted(), methods, access=access, calibration=k))
    assert scores[["mdm", "LogisticRegression"]].max() < 0.7
    assert scores[["ea+mdm", "recenter+mdm", "zscore+mdm", "vectors"]].min() > 0.88


def test_a_step_from_a_file_takes_a_grid_and_is_run_again_when_edited():
    assert resolve_method("own.py:Gain:power=0|1+mdm", REGISTRY).grid == {"Gain.power": [0, 1]}
    fixed = mean_scores(run(shifted(), "own.py:Gain+mdm", access="unlabeled"))
    assert fixed["Gain+mdm"] > fixed["mdm"] + 0.2
    Path("own.py").write_text(SCRIPT.replace("-self.power", "0"))
    edited = mean_scores(run(shifted(), "own.py:Gain+mdm", access="unlabeled"))
    assert edited["Gain+mdm"] == edited["mdm"]


class Blank(BaseEstimator):
    """Harmless only if it is switched off."""

    def __init__(self, harm=True):
        self.harm = harm

    def fit(self, X):
        return self

    def transform(self, X):
        return np.broadcast_to(np.eye(X.shape[1]), X.shape) if self.harm else X


def test_a_steps_grid_is_chosen_from_the_source():
    step = StepSpec("blank", Blank, grid={"harm": [True, False]})
    results = run(synthetic_dataset(), MethodSpec("m", "mdm", steps=step), access="unlabeled")
    assert mean_scores(results).min() > 0.95


def test_recentrings_shortcut_changes_no_probability(monkeypatch, tmp_path):
    def probabilities():
        results = run(shifted(), "recenter-ts-lr", access=["unlabeled", "online"])
        return results.predictions.query("method == 'recenter-ts-lr'").p_a

    short = probabilities()
    monkeypatch.setenv("BCIDA_CACHE_DIR", str(tmp_path / "other"))
    monkeypatch.delattr("bcida_plugins.steps.alignment.Recentring.shortcut")
    assert 0 < np.abs(probabilities() - short).max() < 1e-4


class Fussy(ClassifierMixin, BaseEstimator):
    def fit(self, X, y):
        if y.dtype.kind != "i" or X.dtype != np.float32:
            raise TypeError("expected integers and float32")
        self.model_ = LogisticRegression().fit(log_power(X, None), y)
        return self

    def predict(self, X):
        assert X.dtype == np.float32
        return self.model_.predict(log_power(X, None))


def test_a_classifier_that_needs_integer_labels_and_single_precision_gets_them():
    results = run(shifted(), MethodSpec("chained", Fussy, steps="ea"), access="unlabeled")
    scores = mean_scores(results)
    assert scores["chained"] > 0.9 > scores["Fussy"]


class Told(ClassifierMixin, BaseEstimator):
    def __init__(self, file=""):
        self.file = file

    def fit(self, X, y):
        self.answer_ = np.loadtxt(self.file, dtype=str).item()
        return self

    def predict(self, X):
        return np.full(len(X), self.answer_)


@pytest.mark.parametrize(
    "method", [Told("answer.txt"), MethodSpec("told", Told, params={"file": "answer.txt"})]
)
def test_a_file_that_a_parameter_names_is_part_of_the_key_and_of_the_record(method):
    digests = set()
    for answer in "ab":
        Path("answer.txt").write_text(answer)
        results = run(synthetic_dataset(), method)
        assert set(results.predictions.predicted) == {answer}
        digests.add(results.run["methods"][0]["files"]["file"])
    assert len(digests) == 2
