"""Which domains make which folds, and which protocols are chosen."""

from typing import ClassVar

import numpy as np
import pytest
from sklearn.dummy import DummyClassifier

from bcida_bench import InputError, MethodSpec
from synthetic import dataset_of, make_trials, mean_scores, run, synthetic_dataset


class Witness(DummyClassifier):
    seen: ClassVar = []

    def fit(self, X, y, subjects=None, tasks=None, domains=None, context=None, info=None):
        firsts = np.unique(domains, return_index=True)[1]
        self.seen.append([(str(subjects[i]), str(tasks[i])) for i in firsts])
        assert info.ch_names == list(context.ch_names)
        assert info["sfreq"] == context.sfreq == 100
        return super().fit(X, y)


def folds(**options):
    """The targets, and the sources of each distinct fit."""
    Witness.seen.clear()
    dataset = synthetic_dataset(subjects=2, sessions=3, tasks=("x", "z"), trials=8)
    scores = run(dataset, Witness(), **options).scores
    assert set(scores.status) == {"ok"}, set(scores.reason)
    return [
        " ".join(row) for row in scores[["subject", "session", "task"]].to_numpy()
    ], Witness.seen


def test_cross_subject_fits_once_for_all_sessions_of_the_held_out_subject():
    targets, sources = folds(evaluation="cross-subject", task="z")
    assert targets == ["1 1 z", "1 2 z", "1 3 z", "2 1 z", "2 2 z", "2 3 z"]
    assert sources == [[("2", "z")] * 3, [("1", "z")] * 3]


def test_cross_session_learns_from_earlier_sessions_only_unless_asked():
    targets, sources = folds(evaluation="cross-session", task="x", subjects=[2])
    assert (targets, sources) == (["2 2 x", "2 3 x"], [[("2", "x")], [("2", "x")] * 2])
    targets, sources = folds(evaluation="cross-session", task="x", subjects=[2], leave_one_out=True)
    assert (targets, sources) == (["2 1 x", "2 2 x", "2 3 x"], [[("2", "x")] * 2] * 3)


def test_cross_task_stays_within_a_subject():
    targets, sources = folds(evaluation="cross-task", source_task="z", subjects=[1])
    assert (targets, sources) == (["1 1 x", "1 2 x", "1 3 x"], [[("1", "z")] * 3])


def test_cross_task_subject_takes_both_tasks_of_the_others():
    targets, sources = folds(evaluation="cross-task-subject")
    assert targets[:3] == ["1 1 z", "1 2 z", "1 3 z"]
    assert sources[0] == [("2", "x")] * 3 + [("2", "z")] * 3


@pytest.fixture
def renamed_tasks():
    X, y, metadata = make_trials(tasks=("simple", "compound"), classes=("l", "r", "f"), trials=30)
    return dataset_of(X, np.where(metadata["task"] == "compound", np.char.add(y, "+"), y), metadata)


def test_differing_classes_need_a_label_map_and_the_error_lists_both_sets(renamed_tasks):
    with pytest.raises(
        InputError, match=r"classes f, l, r and the target has f\+, l\+, r\+.*--label-map"
    ):
        run(renamed_tasks, "ts-lr", evaluation="cross-task")
    with pytest.raises(InputError, match="unknown target class 'l'"):
        run(renamed_tasks, "ts-lr", evaluation="cross-task", label_map={"l": "l", "r": "r+"})


def test_a_label_map_pairs_classes_and_leaves_out_the_rest(renamed_tasks):
    results = run(renamed_tasks, "ts-lr", evaluation="cross-task", label_map={"l": "l+", "r": "r+"})
    assert mean_scores(results).item() > 0.95
    assert set(results.labels.label) == set(results.predictions.predicted) == {"l+", "r+"}
    assert set(results.scores.n_test) == {20}
    assert results.predictions.trial.max() > 20  # the index in the whole domain
    assert any("without a counterpart: f+" in note for note in results.run["notes"])


@pytest.mark.parametrize(
    ("methods", "access", "calibration"),
    [
        (["csp-lda"], {"none"}, {0}),
        (["csp-lda", "ea-csp-lda"], {"unlabeled"}, {0}),
        (["target-only"], {"none"}, {5}),
        (["ea-csp-lda", "aelm"], {"online"}, {0}),
        (["ot", "aelm"], {"unlabeled", "online"}, {0}),
    ],
)
def test_open_protocols_are_the_strictest_in_which_every_method_runs(methods, access, calibration):
    results = run(synthetic_dataset(subjects=2), methods, evaluation=None, twins=False)
    assert set(results.scores.access) == access
    assert set(results.scores.calibration) == calibration
    assert set(results.scores.query("status == 'ok'").method) == set(methods)
    assert set(results.scores.evaluation) == {"cross-subject"}
    assert "chose access" in results.run["notes"][0]
    assert "no cross-session" in results.run["notes"][1]


def test_a_method_that_needs_more_is_skipped_with_the_reason():
    X, y, metadata = make_trials()
    dataset = dataset_of(None, y, metadata, covariances=X @ X.mT)
    absent = MethodSpec(
        "absent", "nowhere:Thing", input="any", requires={"nowhere": "pip install it"}
    )
    methods = ["mdm", "ea-csp-lda", "target-only", "xdawn-ts-lr", DummyClassifier(), absent]
    scores = run(dataset, methods, access="none", calibration=0, twins=False).scores
    assert dict(zip(scores.method, scores.reason, strict=True)) == {
        "mdm": "",
        "ea-csp-lda": "needs access unlabeled or source-free or online",
        "target-only": "needs calibration trials (--calibration K)",
        "xdawn-ts-lr": "serves p300, errp data, not imagery",
        "DummyClassifier": "needs time series, and this dataset holds covariances only",
        "absent": "needs nowhere: pip install it",
    }
    assert set(scores.query("method != 'mdm'").status) == {"skipped"}


def test_a_class_that_calibration_uses_up_is_warned_of():
    X, _, metadata = make_trials()
    y = np.tile(["rest"] * 6 + ["a", "b"] * 9, 3)
    results = run(dataset_of(X, y, metadata), "mdm", calibration=2)
    assert set(results.labels.label) == {"a", "b"}
    assert "no trial of the class rest comes after" in results.run["warnings"][0]


def test_a_twin_joins_the_run_with_the_parameters_that_it_shares():
    results = run(synthetic_dataset(), "recenter-ts-lr:C=0.5")
    records = {m["label"]: (m["twin"], m["requested"], m["params"]) for m in results.run["methods"]}
    assert records == {
        "recenter-ts-lr:C=0.5": ("ts-lr:C=0.5", True, {"C": 0.5}),
        "ts-lr:C=0.5": (None, False, {"C": 0.5}),
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"evaluation": "cross-subjects"}, "Did you mean cross-subject"),
        ({"access": "unlabelled"}, "Did you mean unlabeled"),
        ({"calibration": -1}, "0 or more"),
        ({"subjects": [1, 9]}, "unknown subject '9'"),
        ({"subjects": [1]}, "at least two subjects"),
        ({"evaluation": "cross-session"}, "two sessions"),
        ({"evaluation": "cross-task"}, "two tasks"),
        ({"evaluation": "cross-dataset"}, "needs --source-dataset"),
        ({"task": "imagined"}, "unknown task 'imagined'"),
        ({"label_map": {"a": "b"}}, "--label-map applies only to"),
        ({"seed": -1}, "a seed is"),
        ({"timeout": 5}, "needs worker processes"),
        ({"suite": "simulated"}, "fixes its own evaluation"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(InputError, match=message):
        run(synthetic_dataset(), "mdm", **options)
