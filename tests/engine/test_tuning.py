"""The engine chooses from a grid inside each fold, without the target's test trials."""

import numpy as np
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin

from bcida_bench import Dataset, Domain, MethodSpec, Results
from synthetic import mean_scores, run, synthetic_dataset


class Sign(ClassifierMixin, BaseEstimator):
    """Learns nothing: all depends on which sample it is told to look at."""

    def __init__(self, sample=0):
        self.sample = sample

    def fit(self, X, y):
        self.classes_ = np.unique(y)
        return self

    def predict(self, X):
        return self.classes_[(X[:, 0, self.sample] > 0).astype(int)]


class Louder(Sign):
    def __init__(self, channel=0):
        self.channel = channel

    def predict(self, X):
        return self.classes_[(X[:, self.channel].std(axis=1) > 15).astype(int)]


LOUDER = MethodSpec("louder", Louder, grid={"channel": [3, 99, 1, 0]}, calibration="optional")


@pytest.mark.parametrize(
    ("data", "options", "validation"),
    [
        ({"subjects": 3}, {}, "source subjects"),
        ({"subjects": 3, "tasks": "xz"}, {"evaluation": "cross-task-subject"}, "source subjects"),
        (
            {"sessions": 3},
            {"evaluation": "cross-session", "leave_one_out": True},
            "later source sessions",
        ),
        ({"tasks": "xz"}, {"evaluation": "cross-task", "calibration": 4}, "calibration trials"),
        ({"tasks": "xz"}, {"evaluation": "cross-task"}, "the last third of the only source domain"),
    ],
)
def test_the_best_point_is_found_and_recorded_and_a_broken_one_is_passed_over(
    data, options, validation
):
    results = run(synthetic_dataset(**data), LOUDER, **options)
    assert mean_scores(results).item() == 1
    assert len(results.run["choices"]) == len(results.scores)
    assert {(c["params"]["channel"], c["validation"]) for c in results.run["choices"]} == {
        (1, validation)
    }


@pytest.mark.slow
def test_a_grid_of_fifty_points_stays_at_chance_on_noise():
    noise = synthetic_dataset(subjects=4, trials=200, effect=1)
    tuned = run(noise, MethodSpec("sign", Sign, grid={"sample": list(range(50))}))
    assert abs(mean_scores(tuned).item() - 0.5) < 0.045  # 2.5 standard errors
    # Choosing by the test score, as the engine must not, would have been far above that.
    each = run(noise, {str(i): Sign(i) for i in range(50)}, access="unlabeled").scores
    assert each.groupby("subject").balanced_accuracy.max().mean() > 0.56


@pytest.mark.slow
@pytest.mark.parametrize("access", ["unlabeled", "online"])
def test_a_users_grid_tunes_the_method_and_its_twin_and_is_stored(access, tmp_path):
    results = run(synthetic_dataset(), "recenter-ts-lr:C=0.01|1", access=access, out=tmp_path)
    choices = Results.load(tmp_path).run["choices"]
    assert {c["fold"]["method"] for c in choices} == {"recenter-ts-lr:C=0.01|1", "ts-lr:C=0.01|1"}
    assert mean_scores(results).min() > 0.9


def test_a_grid_on_which_every_point_fails_fails_the_fold():
    scores = run(synthetic_dataset(), MethodSpec("x", Louder, grid={"channel": [98, 99]})).scores
    assert scores.reason.str.contains("every grid point failed.*out of bounds").all()


def test_every_points_score_is_recorded_and_the_chosen_one_predicts_as_if_it_were_given():
    tuned = run(synthetic_dataset(), LOUDER)
    points = tuned.run["choices"][0]["points"]
    assert [(p["params"]["channel"], p["score"]) for p in points] == [
        (3, 0.5),
        (99, None),
        (1, 1),
        (0, 0),
    ]
    assert {point["n_trials"] for point in points} == {48}
    given = run(synthetic_dataset(), MethodSpec("louder", Louder, params={"channel": 1}))
    assert tuned.predictions.equals(given.predictions)


class Windows(Dataset):
    """Two sessions of noise, cut into windows of 1 s every 0.25 s, in blocks of one class."""

    name, paradigm = "windows", "state"

    def __init__(self, n_blocks):
        self.n_blocks = n_blocks

    def subjects(self):
        return ["1"]

    def load(self, subject, task, preprocessing):
        return [self._session(number) for number in (1, 2)]

    def _session(self, number):
        rng, per_block = np.random.default_rng(number), 96 // self.n_blocks
        blocks = np.arange(96) // per_block
        onsets = np.arange(96) / 4 + blocks
        signal = rng.normal(0, 10, (2, 4000))
        X = np.array(
            [signal[:, start : start + 100] for start in np.rint(100 * onsets).astype(int)]
        )
        X[:, 0, 0] = 1000 * number + onsets
        y = np.array(["a", "b"])[blocks % 2]
        where = {"onsets": onsets, "blocks": blocks, "session": str(number)}
        return Domain(X=X, y=y, ch_names=["C3", "C4"], sfreq=100, filtered=True, **where)


class RefusesOverlap(Sign):
    def fit(self, X, y, X_target_labeled=None):
        self.known_ = np.concatenate([X, X[:0] if X_target_labeled is None else X_target_labeled])
        return super().fit(X, y)

    def predict(self, X):
        assert np.abs(X[:, 0, :1] - self.known_[:, 0, 0]).min() > 0.99
        return super().predict(X)


@pytest.mark.parametrize(
    ("n_blocks", "k", "is_warned"), [(2, 0, True), (2, 4, True), (12, 0, False)]
)
def test_tuning_scores_no_window_that_overlaps_one_it_learnt_from(n_blocks, k, is_warned):
    spec = MethodSpec("m", RefusesOverlap, grid={"sample": [1, 2]}, calibration="optional")
    results = run(Windows(n_blocks), spec, evaluation="cross-session", calibration=k)
    assert set(results.scores.status) == {"ok"}, set(results.scores.reason)
    assert any("tuning" in warning for warning in results.run["warnings"]) == is_warned
