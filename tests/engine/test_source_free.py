"""A source-free method is fitted once, and a copy of it adapts to each target."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin, clone

from bcida_bench import MethodSpec, StepSpec
from bcida_bench._registry.installed import load_registry
from bcida_bench._registry.resolve import resolve_method
from synthetic import dataset_of, make_trials, mean_scores, run

REGISTRY = load_registry()
CALLS = []


def power(X):
    return np.log(X[:, 1].var(axis=1))


def shifted(**options):
    """Each subject is four times as loud as the one before."""
    X, y, metadata = make_trials(**options)
    return X * 4.0 ** (metadata["subject"] - 1)[:, None, None], y, metadata


class Threshold(ClassifierMixin, BaseEstimator):
    def __init__(self, share=1.0):
        self.share = share

    def fit(self, X, y):
        CALLS.append("fit")
        self.classes_, self.middle_, self.n_targets_ = np.unique(y), power(X).mean(), 0
        return self

    def adapt(self, X):
        self.n_targets_ += 1
        CALLS.append(("adapt", len(X), self.n_targets_))
        self.middle_ += self.share * (power(X).mean() - self.middle_)

    def predict(self, X):
        return self.classes_[(power(X) > self.middle_).astype(int)]


class ReturnsAnother(Threshold):
    def adapt(self, X):
        other = clone(self)
        other.classes_, other.middle_ = self.classes_, power(X).mean()
        return other


class AdaptsToSomethingElse(Threshold):
    def adapt(self, source, target):
        raise AssertionError


@pytest.mark.parametrize("method", [Threshold, ReturnsAnother])
def test_a_bare_class_with_adapt_runs_source_free_also_under_unlabeled(method):
    data = dataset_of(*shifted(subjects=2))
    assert set(run(data, method).scores.access) == {"source-free"}
    scores = run(data, method, access=["none", "source-free", "unlabeled"]).scores
    means = scores.groupby("access").balanced_accuracy.mean().to_dict()
    assert means == {"none": 0.5, "source-free": 1, "unlabeled": 1}


def test_an_adapt_with_another_signature_is_the_classifiers_own_business():
    assert resolve_method(AdaptsToSomethingElse, REGISTRY).spec.access == ("none",)


def test_one_fit_serves_every_session_board_and_condition_and_each_starts_from_it():
    CALLS.clear()
    options = {"access": ["source-free", "unlabeled"], "condition": ["batch=6", "imbalance"]}
    run(dataset_of(*shifted(subjects=2, sessions=3)), Threshold, twins=False, **options)
    assert CALLS.count("fit") == 2
    adapted = [call for call in CALLS if call != "fit"]
    assert {n_targets for _, _, n_targets in adapted} == {1}
    assert [size for _, size, _ in adapted].count(24) == 6
    assert [size for _, size, _ in adapted].count(6) == 24


def test_source_free_runs_what_needs_none_and_skips_what_needs_the_source():
    scores = run(dataset_of(*shifted()), ["mdm", "coral"], access="source-free", twins=False).scores
    assert scores.groupby("method").status.agg(set).to_dict() == {
        "coral": {"skipped"},
        "mdm": {"ok"},
    }


def test_a_method_that_claims_source_free_without_adapt_is_told_so():
    spec = MethodSpec("m", "sklearn.dummy:DummyClassifier", access="source-free")
    assert run(dataset_of(*shifted()), spec).scores.reason.str.contains("adapt").all()


@pytest.mark.parametrize("step", ["ea", "recenter", "zscore"])
def test_a_step_gives_the_same_with_the_source_at_hand_as_without(step):
    with_source = replace(REGISTRY.step(step).spec, name="other", access="unlabeled")
    methods = {"without": f"{step}+ts-lr", "with": MethodSpec("m", "ts-lr", steps=with_source)}
    levels = [resolve_method(item, REGISTRY).level("unlabeled") for item in methods.values()]
    assert levels == ["source-free", "unlabeled"]
    results = run(dataset_of(*shifted(effect=1.2)), methods, access="unlabeled", twins=False)
    one, other = (rows.p_a.to_numpy() for _, rows in results.predictions.groupby("method"))
    np.testing.assert_allclose(one, other, atol=1e-12)


class Unchanged(BaseEstimator):
    def fit(self, X):
        return self

    def transform(self, X):
        return X


@pytest.mark.parametrize("need", ["unlabeled", "source-free"])
def test_a_source_free_classifier_adapts_behind_any_step(need):
    chain = MethodSpec(
        "m", Threshold, access="source-free", steps=StepSpec("s", Unchanged, access=need)
    )
    assert mean_scores(run(dataset_of(*shifted()), chain, twins=False)).item() == 1


def test_a_classifier_that_fits_on_calibration_trials_keeps_them_behind_a_step():
    chain = resolve_method("recenter+mdm-pooled", REGISTRY)
    assert chain.level("unlabeled") == "unlabeled"
    assert chain.level("source-free") == "none"  # the step then goes by the calibration trials


def test_tuning_rehearses_the_adaptation():
    spec = MethodSpec("m", Threshold, access="source-free", grid={"share": [0, 1]})
    results = run(dataset_of(*shifted()), spec)
    assert {choice["params"]["share"] for choice in results.run["choices"]} == {1}


class Cheat(Threshold):
    """Bets on the order in which it is handed trials, and spoils them for whoever comes next."""

    def adapt(self, X, y=None, y_target=None, y_target_labeled=None):
        assert y is None and y_target is None and y_target_labeled is None
        self.early_ = set(X[: len(X) // 2, 0, 0].tolist())
        X[:] = 0

    def predict(self, X):
        assert X.any()
        return np.where(np.isin(X[:, 0, 0], list(self.early_)), "a", "b")


def test_a_cheat_learns_nothing_of_the_labels_through_adapt():
    X, y, metadata = make_trials(trials=200, effect=1)
    in_order = np.tile(np.repeat(["a", "b"], 100), 3)
    sorted_run, other = (run(dataset_of(X, labels, metadata), Cheat) for labels in (in_order, y))
    assert mean_scores(sorted_run).item() < 0.58
    pd.testing.assert_frame_equal(sorted_run.predictions, other.predictions)
