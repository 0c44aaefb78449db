"""Steps are new routes to the test trials. Spies and cheats try each of them."""

import numpy as np
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin

from bcida_bench import MethodSpec, StepSpec
from synthetic import dataset_of, make_trials, run

SOURCE, TARGET = list(range(24)), list(range(24, 48))
LOG = []


def identities(X):
    """Each trial carries its row number in its first sample."""
    return [] if X is None else np.rint(np.asarray(X)[:, 0, 0]).astype(int).tolist()


def across_sessions(method, X=None, y=None, **options):
    trials, labels, metadata = make_trials(subjects=1, sessions=2)
    if X is None:
        X = trials
        X[:, 0, 0] = np.arange(len(X))
    LOG.clear()
    dataset = dataset_of(X, labels if y is None else y, metadata)
    return run(dataset, method, evaluation="cross-session", twins=False, **options)


class SpyStep(BaseEstimator):
    def fit(self, X):
        self.seen_ = identities(X)
        return self

    def partial_fit(self, X):
        self.seen_ = getattr(self, "seen_", []) + identities(X)
        return self

    def transform(self, X):
        LOG.append(("step", identities(X), list(self.seen_)))
        return X


class SpyClassifier(ClassifierMixin, BaseEstimator):
    def fit(self, X, y, X_target_unlabeled=None, X_target_labeled=None, context=None):
        LOG.append(("fit", X_target_unlabeled, X_target_labeled, context.access))
        self.classes_ = np.unique(y)
        return self

    def predict(self, X):
        return np.full(len(X), "a")

    def update(self, X, y=None):
        LOG.append(("update",))


@pytest.mark.parametrize("access", ["none", "source-free", "unlabeled", "online", "feedback"])
def test_a_step_knows_what_its_level_allows_and_the_classifier_behind_it_nothing(access):
    step = StepSpec("spy", SpyStep, access=["unlabeled", "source-free", "online", "calibration"])
    results = across_sessions(
        MethodSpec("m", SpyClassifier, steps=step), access=access, calibration=2
    )
    assert set(results.scores.status) == {"ok"}
    assert [entry for entry in LOG if entry[0] != "step"] == [("fit", None, None, "none")]
    tested = (24 + results.predictions.trial).tolist()
    calls = [entry[1:] for entry in LOG if entry[0] == "step" and entry[1][0] in tested]
    assert {trial for trials, _ in calls for trial in trials} == set(tested)
    for trials, known in calls:
        allowed = {"none": [], "source-free": tested, "unlabeled": tested}.get(
            access, range(tested[0], trials[0] + 1)
        )
        assert sorted(set(known) & set(tested)) == list(allowed)
        assert not set(known) & set(SOURCE)


class BatchCentring(BaseEstimator):
    def fit(self, X):
        return self

    def transform(self, X):
        return X / X.mean(axis=0).diagonal()[:, None] ** 0.5 / X.mean(axis=0).diagonal() ** 0.5


def test_a_step_that_uses_the_test_batch_fails_under_none():
    cheat = MethodSpec("m", "ts-lr", steps=StepSpec("cheat", BatchCentring, access="none"))
    assert across_sessions(cheat, access="none").scores.reason.str.contains("stand alone").all()


def module(n_chans, n_outputs, n_times, batch_statistics=False):
    from torch import nn

    norm = nn.BatchNorm1d(n_chans, track_running_stats=not batch_statistics)
    return nn.Sequential(norm, nn.Flatten(), nn.Linear(n_chans * n_times, n_outputs))


def network(*steps, **params):
    pytest.importorskip("skorch")
    params = {"epochs": 2, "standardise": False, **params}
    return MethodSpec("net", module, steps=steps, params=params)


@pytest.mark.slow
def test_a_network_that_normalises_by_the_test_batch_fails_under_none():
    scores = across_sessions(network(batch_statistics=True), access="none").scores
    assert scores.reason.str.contains("stand alone").all()


class SpyOnNetwork:
    def loss(self, batch):
        LOG.append(("loss", identities(batch.target), []))
        return batch.source_logits.sum() * 0

    def adapt(self, network, target):
        LOG.append(("adapt", identities(target.unlabeled), identities(target.X)))

    def update(self, network, target):
        LOG.append(("update", identities(target.unlabeled), identities(target.X)))


@pytest.mark.slow
@pytest.mark.parametrize("level", ["none", "source-free", "unlabeled", "online", "feedback"])
def test_a_step_on_a_network_sees_what_it_declared(level):
    step = StepSpec("spy", SpyOnNetwork, acts_on="network", access=level)
    # ``adabn`` makes the engine give the chain more than this step may have.
    others = ["adabn"] if level in ("none", "online") else []
    access = {"none": "unlabeled", "online": "feedback"}.get(level, level)
    assert set(across_sessions(network(*others, step), access=access).scores.status) == {"ok"}
    before = [entry for entry in LOG if entry[0] != "update"]
    assert {entry[0] for entry in before} == {"loss", "adapt"}
    for hook, unlabeled, labelled in before:
        may_see = level == "unlabeled" or (level, hook) == ("source-free", "adapt")
        assert (sorted(unlabeled), labelled) == (TARGET if may_see else [], [])
    so_far = [TARGET[: n + 1] for n in range(24)] if level in ("online", "feedback") else []
    updates = [entry[1:] for entry in LOG if entry[0] == "update"]
    assert updates == [(seen, seen if level == "feedback" else []) for seen in so_far]


STREAMED = [("ea",), ("recenter",), ("zscore",), ("adabn",), ("tent",), ("ea", "fine-tune")]


@pytest.mark.slow
@pytest.mark.parametrize("steps", STREAMED, ids="+".join)
def test_a_prediction_in_a_stream_depends_on_the_past_and_not_on_the_future(steps):
    X, _, _ = make_trials(subjects=1, sessions=2)
    changed = X.copy()
    changed[36] *= np.array([5, 1, 1, 1])[:, None]
    before, after = (
        across_sessions(network(*steps, standardise=True), trials, access="feedback").predictions
        for trials in (X, changed)
    )
    differs = (before.p_a != after.p_a).tolist()
    assert not any(differs[:12])
    assert any(differs[13:])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("steps", "access", "first_affected"),
    [
        (("adabn", "adversarial", "mcc", "deep-coral"), "unlabeled", None),
        (("adabn", "tent"), "feedback", None),
        (("fine-tune",), "none", None),
        (("fine-tune",), "feedback", 13),
    ],
)
def test_a_test_label_reaches_no_prediction_but_later_ones_under_feedback(
    steps, access, first_affected
):
    X, y, _ = make_trials(subjects=1, sessions=2)
    changed = y.copy()
    changed[36:] = np.where(y[36:] == "a", "b", "a")
    before, after = (
        across_sessions(network(*steps, standardise=True), X, labels, access=access, calibration=2)
        for labels in (y, changed)
    )
    differs = before.predictions.trial[before.predictions.p_a != after.predictions.p_a]
    assert len(before.predictions) > 12
    assert next(iter(differs), None) == first_affected
