"""The steps ``ica`` and ``reject``, and the audit's word on whether they were enough."""

from typing import ClassVar

import numpy as np
import pytest
from sklearn.dummy import DummyClassifier

from bcida_bench import Context, InputError, MethodSpec, Preprocessing
from bcida_bench._audit.record import Audit
from bcida_bench._report.audit import audit_findings
from bcida_plugins.cleaning.eyes import EyeRemoval
from bcida_plugins.cleaning.rejection import AmplitudeRejection
from synthetic import dataset_of, make_trials, run

CONTEXT = Context(ch_names=("Fp1", "Fp2", "F7", "F8", "C3", "Cz", "C4", "Pz"), sfreq=100.0)
BLINK = np.array([1, 1, 0.5, 0.5, 0.15, 0.15, 0.15, 0.05])
GAZE = np.array([0.4, -0.4, 1, -1, 0.2, 0, -0.2, 0])


def recording(n_trials=40):
    """The brain's part and the eyes' part. Brain sources are strongest behind the forehead."""
    rng, times = np.random.default_rng(0), np.arange(200)
    mixing = np.vstack([0.15 * rng.standard_normal((4, 4)), np.eye(4) + 0.2])
    brain = 8 * mixing @ rng.laplace(size=(n_trials, 4, 200))
    brain += 0.5 * rng.standard_normal(brain.shape)
    blinks = 150 * np.exp(-0.5 * ((times - rng.uniform(0, 400, (n_trials, 1, 1))) / 6) ** 2)
    gaze = 50 * rng.choice([-1, 0, 1], (n_trials, 1, 1)) * (times > 30)
    return brain, BLINK[:, None] * blinks + GAZE[:, None] * gaze


def test_ica_removes_blinks_and_gaze_and_keeps_the_brain():
    brain, eyes = recording()
    step = EyeRemoval().fit(brain + eyes, context=CONTEXT)
    assert len(step.patterns_) == 2
    assert step.transform(eyes).var() < 0.01 * eyes.var()
    assert (step.transform(brain) - brain)[:, 4:].var() < 0.02 * brain[:, 4:].var()


def test_ica_leaves_alone_what_has_no_eyes():
    brain, _ = recording()
    brain[:, :4] += brain[:, [5]] / 2
    np.testing.assert_array_equal(EyeRemoval().fit(brain, context=CONTEXT).transform(brain), brain)


def test_ica_does_not_depend_on_the_order_of_trials_and_copes_with_a_lost_rank():
    X = sum(recording())
    X -= X.mean(axis=1, keepdims=True)
    first, second = (EyeRemoval().fit(trials, context=CONTEXT) for trials in (X, X[::-1]))
    assert len(first.patterns_)
    np.testing.assert_array_equal(first.cleaner_, second.cleaner_)


@pytest.mark.parametrize(
    ("step", "ch_names", "cause"),
    [
        (EyeRemoval(), CONTEXT.ch_names[:4], "first in the chain"),
        (EyeRemoval(threshold=3), CONTEXT.ch_names, "correlation"),
        (EyeRemoval(n_components=0.9), CONTEXT.ch_names, "n_components"),
    ],
)
def test_ica_names_what_it_lacks(step, ch_names, cause):
    with pytest.raises(InputError, match=cause):
        step.fit(sum(recording(4)), context=Context(ch_names=ch_names, sfreq=100.0))


def test_without_the_forehead_ica_says_that_it_removed_nothing():
    X = sum(recording(4))
    with pytest.warns(UserWarning, match="forehead"):
        step = EyeRemoval().fit(X, context=Context(ch_names=tuple("ABCDEFGH"), sfreq=100.0))
    np.testing.assert_array_equal(step.transform(X), X)


def test_reject_measures_from_each_channel_s_own_mean():
    X = np.full((3, 2, 100), 500.0)
    X[1, 0, 5], X[2, 1, 5] = 570, 420
    assert AmplitudeRejection().keep(X).tolist() == [True, True, False]
    with pytest.warns(UserWarning, match="half"):
        assert AmplitudeRejection(50).keep(X).tolist() == [True, False, False]
    with pytest.raises(InputError, match="microvolts"):
        AmplitudeRejection("high").keep(X)


class Counting(DummyClassifier):
    given: ClassVar[list] = []

    def fit(self, X, y, X_target_labeled=None, y_target_labeled=None, X_target_unlabeled=None):
        self.given.append((len(X), len(X_target_labeled), len(X_target_unlabeled)))
        return super().fit(X, y)


def test_reject_drops_source_and_calibration_trials_and_never_a_test_trial():
    X, y, metadata = make_trials(subjects=2, effect=1)
    y[:] = np.resize(["a", "b"], len(y))
    X[np.isin(np.arange(len(y)) % 24, [0, 10, 20]), 0, 50] = 300
    spec = MethodSpec(
        "counting", Counting, steps="reject", access="unlabeled", calibration="required"
    )
    results = run(dataset_of(X, y, metadata), spec, calibration=2, twins=False)
    assert set(Counting.given) == {(21, 3, 20)}
    assert results.scores.n_test.tolist() == [20, 20]
    assert len(results.predictions) == 40


@pytest.mark.slow
def test_the_audit_says_whether_cleaning_was_enough():
    methods = ["ica+recenter-ts-lr", "reject:threshold=500+recenter-ts-lr"]
    options = {"access": "unlabeled", "preprocessing": Preprocessing(band=(0.5, 32))}
    results = run("simulated-shortcut:n_subjects=4,n_channels=11", methods, audit=True, **options)
    assert set(results.scores.status) == {"ok"}
    rows = Audit.of(results).cleaned.set_index("method")
    assert rows.flagged["reject:threshold=500+control-waveform"]
    assert not rows.flagged["ica+control-waveform"]
    assert Audit.of(results).remainders.score.notna().tolist() == [True, True]
    assert "ica" in audit_findings(results)[0].detail
