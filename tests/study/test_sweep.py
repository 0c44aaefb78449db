"""A sweep runs each value as a method of its own."""

import numpy as np
import pytest
from sklearn.dummy import DummyClassifier

from bcida_bench import InputError, Results
from synthetic import run, synthetic_dataset


def predictions_of(results, label):
    own = results.predictions[results.predictions.method == label]
    return own.drop(columns="method").reset_index(drop=True)


@pytest.mark.parametrize("sweep", ["C=0.001,1", "C = 0.001|1", {"C": np.array([0.001, 1])}])
def test_each_value_predicts_as_if_it_had_been_named_and_has_its_own_twin(sweep):
    dataset = synthetic_dataset(effect=1.1)
    results = run(dataset, ["recenter-ts-lr", "mdm"], sweep=sweep)
    record = results.run["sweep"]
    assert (record["parameter"], record["values"]) == ("C", [0.001, 1])
    ((low, high),) = (curve["labels"] for curve in record["methods"])
    twins = {method["label"]: method["twin"] for method in results.run["methods"]}
    assert (twins[low], twins["mdm"]) == ("ts-lr:C=0.001", None)
    named = run(dataset, "recenter-ts-lr:C=0.001")
    assert predictions_of(results, low).equals(predictions_of(named, "recenter-ts-lr:C=0.001"))
    assert not predictions_of(results, low).equals(predictions_of(results, high))


def test_objects_with_labels_are_swept_and_the_folder_keeps_the_sweep(tmp_path):
    sweep = {"strategy": ["prior", "most_frequent"]}
    run(synthetic_dataset(), {"mine": DummyClassifier()}, sweep=sweep, out=tmp_path)
    record = Results.load(tmp_path).run
    labels = ["mine:strategy=prior", "mine:strategy=most_frequent"]
    assert record["sweep"]["methods"] == [{"method": "mine", "labels": labels}]
    assert [given["parameters"]["strategy"] for given in record["inputs"]] == sweep["strategy"]


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ("gamma=1,2", "no method has a parameter 'gamma'"),
        ("C", "one parameter and its values"),
        ({"C": [1, 2], "tol": [1, 2]}, "one parameter and its values"),
        ("C=1", "2 to 100 values"),
        ("C=1,1", "each once"),
        ("C=", "2 to 100 values"),
    ],
)
def test_a_sweep_that_makes_no_sense_is_refused(sweep, message):
    with pytest.raises(InputError, match=message):
        run(synthetic_dataset(), "ts-lr", sweep=sweep)
