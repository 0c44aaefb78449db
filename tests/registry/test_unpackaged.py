"""Methods that are files, modules, YAML or plain pipelines."""

import sys

import numpy as np
import pytest
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from bcida_bench import InputError
from bcida_bench._registry.arguments import join_argument, split_argument
from bcida_bench._registry.unpackaged import load_unpackaged
from synthetic import dataset_of, make_trials, mean_scores, run, synthetic_dataset

IDEA = """
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC
from bcida_bench import MethodSpec
from idea_helper import power

def make(C=1.0):
    return make_pipeline(FunctionTransformer(power), SVC(C=C, kernel="linear"))

def features(X, context):
    return power(X)

class Own(LogisticRegression):
    pass

instance = make()
spec = MethodSpec("described", Own, features=features, twin="mdm")
number = 3
"""

YAML = """
name: Tangent Space LR
paradigms: [LeftRightImagery, MotorImagery]
citations: [https://doi.org/10.1016/j.neucom.2012.12.039]
pipeline:
  - name: Covariances
    from: pyriemann.estimation
    parameters: {estimator: oas}
  - name: TangentSpace
    from: pyriemann.tangentspace
  - name: LogisticRegression
    from: sklearn.linear_model
param_grid:
  logisticregression__C: [0.5, 1.0]
"""


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "my idées"
    folder.mkdir()
    (folder / "idea.py").write_text(IDEA)
    (folder / "idea_helper.py").write_text("def power(X):\n    return X.std(axis=2)\n")
    return folder


@pytest.mark.slow
def test_a_file_gives_a_function_an_instance_or_a_spec_to_worker_processes(folder):
    names = ["make:C=0.5", "instance:svc__C=2", "spec"]
    results = run(synthetic_dataset(), [f"{folder}/idea.py:{name}" for name in names], jobs=1)
    scores = mean_scores(results)
    assert set(scores.index) == {
        "make:C=0.5",
        "instance:svc__C=2",
        "described",
        "mdm",
    }
    assert scores.min() > 0.9


def test_a_module_gives_a_plain_classifier_epochs(folder, monkeypatch):
    (folder / "idea.py").rename(folder / "importable_idea.py")
    monkeypatch.chdir(folder)
    monkeypatch.setattr("sys.path", list(sys.path))
    results = run(synthetic_dataset(), ["importable_idea:make", "sklearn.dummy:DummyClassifier"])
    assert mean_scores(results).to_dict() == {"make": 1, "DummyClassifier": 0.5}


@pytest.mark.slow
def test_moabbs_yaml_runs_with_its_grid(folder):
    (folder / "ts.yml").write_text(YAML, encoding="utf-16")
    results = run(synthetic_dataset(), folder / "ts.yml")
    assert mean_scores(results)["Tangent Space LR"] > 0.9
    assert "logisticregression__C" in results.run["choices"][0]["params"]
    assert "neucom" in results.run["methods"][0]["citation"]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("idea.py:instanse", None, "Did you mean instance"),
        ("idea.py:number", None, "int is no classifier"),
        ("idea.py", None, "say which object"),
        ("idea.py:make:D=1", None, "'D'"),
        ("bad.py:x", "def (", "SyntaxError"),
        ("bad.yml", "pipeline:\n\t- x", "line 2: not valid YAML"),
        ("bad.yml", "name: x", "needs a list 'pipeline'"),
        ("bad.yml", YAML.replace("parameters", "params"), "Did you mean parameters"),
        (
            "bad.yml",
            YAML.replace("[LeftRightImagery, MotorImagery]", "[FilterBankMotorImagery]"),
            "filter-bank",
        ),
    ],
)
def test_a_bad_reference_says_what_is_wrong(folder, name, text, message):
    if text:
        (folder / name.partition(":")[0]).write_text(text)
    with pytest.raises(InputError, match=message):
        run(synthetic_dataset(), f"{folder}/{name}")


def test_yaml_numbers_may_be_written_with_an_exponent_alone(tmp_path):
    (tmp_path / "lr.yml").write_text(
        "pipeline: [{name: LogisticRegression, from: sklearn.linear_model, "
        "parameters: {tol: 1e-3}}]\nparam_grid: {logisticregression__C: [1e-2, 1.E2]}"
    )
    spec, _ = load_unpackaged(str(tmp_path / "lr.yml"), {})
    assert (spec.name, spec.factory[0].tol) == ("lr", 0.001)
    assert spec.grid == {"logisticregression__C": [0.01, 100]}


class Centre(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None, X_target_unlabeled=None):
        self.target_mean_ = X_target_unlabeled.mean(axis=0)
        return self

    def fit_transform(self, X, y=None, X_target_unlabeled=None):
        self.fit(X, y, X_target_unlabeled)
        return X - X.mean(axis=0)

    def transform(self, X):
        return X - self.target_mean_


def test_a_pipeline_step_gets_target_trials_as_the_earlier_steps_made_them():
    X, y, metadata = make_trials(subjects=2)
    X[metadata["subject"] == 2, 0] *= 10
    power = FunctionTransformer(lambda trials: np.log(trials.var(axis=2)))
    results = run(dataset_of(X, y, metadata), make_pipeline(power, Centre(), LogisticRegression()))
    assert set(results.scores.access) == {"unlabeled"}
    assert mean_scores(results).item() == 1


def test_two_objects_with_one_name_need_labels():
    with pytest.raises(InputError, match="two different methods are called 'LogisticRegression'"):
        run(synthetic_dataset(), [LogisticRegression(), LogisticRegression(C=2)])


@pytest.mark.parametrize(
    ("text", "parsed"),
    [
        ("ot", ("ot", {}, {})),
        ("ot:kind=exact,reg=0.5,x=None", ("ot", {"kind": "exact", "reg": 0.5, "x": None}, {})),
        (
            "C:\\my.py:Net:bands=[(8,12),(12,30)]",
            ("C:\\my.py:Net", {"bands": [(8, 12), (12, 30)]}, {}),
        ),
        ("m:C=0.1|1,name='a,b|c',s='1'", ("m", {"name": "a,b|c", "s": "1"}, {"C": [0.1, 1]})),
    ],
)
def test_parameters_parse_and_print_alike(text, parsed):
    assert split_argument(text) == parsed
    assert join_argument(*parsed) == text
