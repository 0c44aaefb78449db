"""Spying and cheating methods try each route by which test data could reach a method."""

from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from bcida_bench import MethodSpec
from synthetic import dataset_of, make_trials, mean_scores, run, synthetic_dataset

EVERY_ACCESS = ("none", "source-free", "unlabeled", "online", "feedback")


def log_power(X):
    return np.log(X.var(axis=2))


def identities(X):
    """Each trial carries its row number in its first sample."""
    return [] if X is None else np.rint(X[:, 0, 0]).astype(int).tolist()


class Guesser(ClassifierMixin, BaseEstimator):
    def fit(self, X, y):
        self.classes_ = np.unique(y)
        return self

    def predict(self, X):
        return np.full(len(X), self.classes_[0])


class Spy(Guesser):
    """Writes down every trial and label that it is shown."""

    log: ClassVar = []

    def fit(self, X, y, X_target_unlabeled=None, X_target_labeled=None, y_target_labeled=None):
        shown = identities(X), identities(X_target_unlabeled), identities(X_target_labeled)
        self.log.append(("fit", *shown, y_target_labeled))
        return super().fit(X, y)

    def predict(self, X):
        assert X.base is None or X.base.size == X.size, "other trials can be reached"
        self.log.append(("predict", identities(X)))
        return super().predict(X)

    def adapt(self, X, y=None, X_source=None, X_target_labeled=None, y_target_labeled=None):
        assert X.base is None or X.base.size == X.size, "other trials can be reached"
        assert y is None and X_source is None
        self.log.append(("adapt", identities(X), identities(X_target_labeled), y_target_labeled))

    def update(self, X, y=None):
        assert X.base is None or X.base.size == X.size, "other trials can be reached"
        self.log.append(("update", identities(X), y))


def spy_on(access, **options):
    """One cross-session fold: rows 0 to 23 are the source, and rows 24 to 47 the target."""
    X, y, metadata = make_trials(subjects=1, sessions=2)
    X[:, 0, 0] = np.arange(len(X))
    Spy.log.clear()
    spec = MethodSpec("spy", Spy, access=EVERY_ACCESS, calibration="optional")
    results = run(
        dataset_of(X, y, metadata), spec, evaluation="cross-session", access=access, **options
    )
    assert set(results.scores.status) == {"ok"}, set(results.scores.reason)
    return list(Spy.log), y, results


SOURCE, TARGET = list(range(24)), list(range(24, 48))


def test_under_none_fit_sees_only_the_source_and_test_trials_come_shuffled():
    (fit, batch, *probes), _, _ = spy_on("none")
    assert fit == ("fit", SOURCE, [], [], None)
    assert sorted(batch[1]) == TARGET
    assert batch[1] != TARGET
    assert probes
    assert all(step[0] == "predict" and len(step[1]) == 1 for step in probes)


def test_under_unlabeled_fit_sees_shuffled_test_trials_without_labels():
    (fit, batch), _, _ = spy_on("unlabeled")
    assert fit[1] == SOURCE
    assert sorted(fit[2]) == TARGET
    assert fit[2] != TARGET
    assert fit[3:] == ([], None)
    assert batch == ("predict", fit[2])


def test_source_free_fit_sees_only_the_source_and_adapt_only_the_target():
    (fit, adapt, batch), y, results = spy_on("source-free", calibration=2)
    assert fit == ("fit", SOURCE, [], [], None)
    tested = (24 + results.predictions.trial).tolist()
    assert sorted(adapt[1]) == tested != adapt[1]
    assert len(adapt[2]) == 4
    assert max(adapt[2]) < min(tested)
    assert adapt[3].tolist() == y[adapt[2]].tolist()
    assert batch == ("predict", adapt[1])


@pytest.mark.parametrize("access", ["online", "feedback"])
def test_a_stream_gives_one_trial_at_a_time_and_a_label_only_after_its_prediction(access):
    (fit, *steps), y, _ = spy_on(access)
    assert fit == ("fit", SOURCE, [], [], None)
    assert [step[:2] for step in steps] == [(k, [t]) for t in TARGET for k in ("predict", "update")]
    labels = [step[2] for step in steps[1::2]]
    if access == "online":
        assert labels == [None] * 24
    else:
        assert np.concatenate(labels).tolist() == y[24:].tolist()
        assert all(label.base is None for label in labels)


def test_calibration_trials_are_the_first_of_each_class_and_every_k_is_scored_on_the_same_rest():
    log, y, results = spy_on("unlabeled", calibration=[0, 2, 5])
    first = {
        k: sorted(24 + i for c in "ab" for i in np.flatnonzero(y[24:] == c)[:k]) for k in (0, 2, 5)
    }
    test = list(range(max(first[5]) + 1, 48))
    fits = [step for step in log if step[0] == "fit"]
    assert [fit[3] for fit in fits] == [first[0], first[2], first[5]]
    assert fits[2][4].tolist() == y[first[5]].tolist()
    assert all(sorted(fit[2]) == test for fit in fits)
    for _, rows in results.predictions.groupby("calibration"):
        assert (24 + rows.trial).tolist() == test


def test_a_method_gets_no_more_than_it_declared():
    X, y, metadata = make_trials(subjects=1, sessions=2)
    X[:, 0, 0] = np.arange(len(X))
    Spy.log.clear()
    options = {"evaluation": "cross-session", "access": ["unlabeled", "feedback"], "calibration": 2}
    run(dataset_of(X, y, metadata), MethodSpec("spy", Spy), **options)
    assert [step for step in Spy.log if step[0] != "predict"] == [("fit", SOURCE, [], [], None)]


class BatchScaler(Guesser):
    def fit(self, X, y):
        self.model_ = LogisticRegression().fit(StandardScaler().fit_transform(log_power(X)), y)
        return super().fit(X, y)

    def predict(self, X):
        return self.model_.predict(StandardScaler().fit_transform(log_power(X)))


class SlightBatchShift(Guesser):
    """Its labels are honest; only its probabilities lean on the batch."""

    def predict_proba(self, X):
        first = np.full(len(X), 0.9 + 0.01 * np.tanh(X[:, 0, 0].mean()))
        return np.column_stack([first, 1 - first])


class RemembersFirstBatch(Guesser):
    """Would give the same answer again alone, if it were asked after seeing the batch."""

    def predict(self, X):
        power = log_power(X)[:, 0]
        self.threshold_ = getattr(self, "threshold_", np.median(power))
        return np.where(power > self.threshold_, "a", "b")


@pytest.mark.parametrize("cheat", [BatchScaler, SlightBatchShift, RemembersFirstBatch])
def test_statistics_of_the_test_batch_fail_under_none_and_are_fine_under_unlabeled(cheat):
    results = run(synthetic_dataset(), cheat(), access=["none", "unlabeled"])
    strict, lenient = (rows for _, rows in results.scores.groupby("access"))
    assert set(strict.status) == {"failed"}
    assert strict.reason.str.contains("stand alone").all()
    assert strict.accuracy.isna().all()
    assert set(lenient.status) == {"ok"}
    assert set(results.predictions.access) == {"unlabeled"}


class ByPosition(Guesser):
    def predict(self, X):
        return np.where(np.arange(len(X)) < len(X) / 2, "a", "b")


def test_files_sorted_by_class_are_shuffled_or_warned_of():
    X, y, metadata = make_trials(trials=200, effect=1)
    dataset = dataset_of(X, np.tile(np.repeat(["a", "b"], 100), 3), metadata)
    offline = run(dataset, ByPosition(), access="unlabeled")
    assert mean_scores(offline).item() < 0.58
    assert not offline.run["warnings"]
    assert "sorted by class" in run(dataset, Guesser(), access="online").run["warnings"][0]
    assert not run(dataset_of(X, y, metadata), Guesser(), access="online").run["warnings"]


def standardise_domain(X, context):
    return log_power(X) - log_power(X).mean(axis=0)


def test_features_that_mix_trials_are_refused():
    spec = MethodSpec("leaky", LogisticRegression, features=standardise_domain)
    scores = run(synthetic_dataset(), spec).scores
    assert set(scores.status) == {"failed"}
    assert scores.reason.str.contains("depend on other trials").all()


def test_a_classifier_fitted_before_the_split_forgets_it():
    X, y, metadata = make_trials(effect=1)

    def flat(trials):
        return trials.reshape(len(trials), -1)

    warm = LogisticRegression(warm_start=True)
    knows_all = make_pipeline(FunctionTransformer(flat), StandardScaler(), warm).fit(X, y)
    assert knows_all.score(X, y) == 1
    knows_all.set_params(logisticregression__max_iter=1)
    assert mean_scores(run(dataset_of(X, y, metadata), knows_all)).item() < 0.7


class Vandal(Guesser):
    def fit(
        self,
        X,
        y,
        domains=None,
        X_target_unlabeled=None,
        X_target_labeled=None,
        y_target_labeled=None,
    ):
        super().fit(X, y)
        for array in (X, domains, X_target_unlabeled, X_target_labeled):
            array[:] = 0
        y[:] = y_target_labeled[:] = "a"
        return self

    def predict(self, X):
        X[:] = 0
        return super().predict(X)


@pytest.mark.parametrize("kind", ["epochs", "covariances"])
def test_what_one_method_does_to_its_arrays_reaches_no_other(kind):
    vandal = MethodSpec("vandal", Vandal, access="unlabeled", calibration="required", input=kind)
    honest = make_pipeline(FunctionTransformer(log_power), LogisticRegression())
    options = {"access": "unlabeled", "calibration": 3}
    alone = run(synthetic_dataset(), [honest, "target-only"], **options).predictions
    results = run(synthetic_dataset(), [vandal, honest, "target-only"], **options)
    assert set(results.scores.status) == {"ok"}
    after = results.predictions.query("method != 'vandal'").reset_index(drop=True)
    pd.testing.assert_frame_equal(after, alone)


class Parrot(Guesser):
    """Repeats the last label that it was told."""

    def predict(self, X):
        return np.full(len(X), getattr(self, "last_", "a"))

    def update(self, X, y=None):
        self.last_ = "a" if y is None else y[0]


@pytest.mark.slow
@pytest.mark.parametrize("access", EVERY_ACCESS)
def test_changing_the_test_labels_changes_no_prediction_except_under_feedback(access):
    X, y, metadata = make_trials(subjects=1, sessions=2, trials=40)
    changed = y.copy()
    changed[52:] = np.where(y[52:] == "a", "b", "a")  # all but the trials that calibration takes
    methods = ["ea-csp-lda", "recenter-ts-lr", "target-only", "ts-lr:C=0.01|1", Parrot()]
    options = {"evaluation": "cross-session", "access": access, "calibration": 2}
    before, after = (
        run(dataset_of(X, labels, metadata), methods, **options) for labels in (y, changed)
    )
    assert not before.scores.accuracy.equals(after.scores.accuracy)
    same = (before.predictions == after.predictions).all(axis=1)
    assert set(before.predictions.method[~same]) == ({"Parrot"} if access == "feedback" else set())


def test_what_a_method_learns_on_one_session_does_not_reach_the_next():
    results = run(synthetic_dataset(sessions=4), Parrot(), access="feedback")
    assert set(results.predictions.query("trial == 0").predicted) == {"a"}


def test_pure_noise_scores_at_chance():
    noise = synthetic_dataset(subjects=6, trials=120, effect=1)
    methods = ["csp-lda", "ts-lr", "mdm", "ea-csp-lda", "recenter-ts-lr", "target-only"]
    scores = mean_scores(run(noise, methods, access="unlabeled", calibration=5))
    assert np.abs(scores - 0.5).max() < 0.06  # three standard errors
