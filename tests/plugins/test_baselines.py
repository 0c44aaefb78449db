"""The baselines give the reference scores on real EEG, and survive awkward recordings."""

import numpy as np
import pytest

from bcida_bench import Preprocessing
from bcida_plugins.baselines.plain import XdawnTangentLogistic
from synthetic import dataset_of, make_trials, mean_scores, run

FOUR = ["csp-lda", "ts-lr", "ea-csp-lda", "recenter-ts-lr"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "evaluation", "band", "expected", "margin"),
    [
        ("bci-iv-2a", "cross-subject", None, [66.5, 64.8, 73.9, 72.6], 0.2),
        ("bci-iv-2b", "cross-subject", None, [63.7, 62.2, 68.8, 69.1], 2),
        ("bci-iv-2b", "cross-session", None, [68.7, 67.9, 70.4, 71.0], 2),
        # The reference left this filtered copy as it is; so does a band that is open at both ends.
        ("bci-iv-2b", "cross-session", (0, 125), [68.7, 67.9, 70.4, 71.0], 0.1),
        ("physionet", "cross-task", None, [72.8, 76.4, 70.0, 77.8], 0.6),
        ("ssvep-exo", "cross-session", None, [None, 64.8, None, 68.0], 4),
    ],
)
def test_reference_scores(real_data, folder, evaluation, band, expected, margin):
    reference = {name: score for name, score in zip(FOUR, expected, strict=True) if score}
    settings = {"evaluation": evaluation, "preprocessing": Preprocessing(band=band)}
    scores = mean_scores(run(real_data / folder, list(reference), access="unlabeled", **settings))
    assert (100 * scores).to_dict() == pytest.approx(reference, abs=margin)


@pytest.mark.slow
def test_reference_scores_on_p300(real_data):
    results = run(real_data / "muse-p300", ["xdawn-ts-lr", "ts-lr"], evaluation="cross-session")
    assert results.scores.roc_auc.tolist() == pytest.approx([0.66, 0.75] * 2, abs=0.01)
    assert results.run["boards"][0]["metric"] == "roc_auc"


AWKWARD = {
    "volts": lambda X: X * 1e-6,
    "average reference": lambda X: X - X.mean(axis=1, keepdims=True),
    "flat channel": lambda X: X * np.array([1, 1, 1, 0])[:, None],
    "fewer samples than channels": lambda X: np.concatenate(
        [X, np.random.default_rng(0).normal(0, 10, (len(X), 20, 100))], axis=1
    )[:, :, :20],
}


@pytest.mark.slow
@pytest.mark.parametrize("change", AWKWARD)
@pytest.mark.parametrize("covariances_only", [False, True])
def test_awkward_recordings_give_sensible_scores(change, covariances_only):
    X, y, metadata = make_trials(effect=4, trials=40)
    X = AWKWARD[change](X)
    names = [f"E{i}" for i in range(X.shape[1])]
    if covariances_only:
        dataset = dataset_of(None, y, metadata, covariances=X @ X.mT / X.shape[2], ch_names=names)
    else:
        dataset = dataset_of(X, y, metadata, ch_names=names)
    results = run(dataset, [*FOUR, "mdm", "target-only"], access="unlabeled", calibration=8)
    assert mean_scores(results).min() > 0.7


def test_volts_and_microvolts_give_the_same_predictions():
    X, y, metadata = make_trials(effect=1.1)
    micro, volts = (run(dataset_of(X * k, y, metadata), FOUR).predictions for k in (1, 1e-6))
    np.testing.assert_allclose(micro.p_a, volts.p_a, atol=1e-6)


@pytest.mark.parametrize("access", ["unlabeled", "online"])
def test_alignment_undoes_a_change_of_channel_gains(access):
    X, y, metadata = make_trials(subjects=2, trials=60, effect=1.5)
    X[metadata["subject"] == 2, 0] *= 4
    scores = mean_scores(run(dataset_of(X, y, metadata), FOUR, access=access))
    assert scores[["csp-lda", "ts-lr"]].max() < 0.7
    assert scores[["ea-csp-lda", "recenter-ts-lr"]].min() > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("name", ["simulated-errp", "simulated-p300", "simulated-ssvep"])
def test_covariance_methods_serve_the_other_paradigms(name):
    dataset = f"{name}:n_subjects=2,snr=4"
    options = {"evaluation": "cross-session", "access": "unlabeled", "calibration": 8}
    scores = mean_scores(run(dataset, [*FOUR, "mdm", "target-only"], **options), "roc_auc")
    assert scores.min() > 0.65


def test_xdawn_takes_no_filter_from_the_null_space():
    random = np.random.default_rng(0)
    y = np.tile(["no", "yes"], 30)
    X = random.normal(size=(60, 6, 64))
    X[y == "yes", 2:4] += np.sin(np.arange(64) / 5)
    X[:, :-1] -= X[:, :-1].mean(axis=1, keepdims=True)
    X[:, -1] = 0
    rounded = X + random.normal(0, 1e-14, X.shape)
    first, second = (XdawnTangentLogistic().fit(each, y) for each in (X, rounded))
    np.testing.assert_allclose(first.pipeline_[0].filters_[:, -1], 0, atol=1e-9)
    np.testing.assert_allclose(first.predict_proba(X), second.predict_proba(X), atol=1e-3)
    assert first.score(X, y) == 1


def test_xdawn_from_sums_over_domains_is_pyriemanns():
    from pyriemann.estimation import XdawnCovariances

    X, y, _ = make_trials(classes=("a", "b", "c"))
    X += 3 + 4 * np.sin(np.arange(X.shape[2]) / 7) * (y == "b")[:, None, None]
    domains = [(X[:20], y[:20]), (X[20:], y[20:])]
    ours = XdawnTangentLogistic().fit_domains(domains).pipeline_[0].transform(X)
    theirs = XdawnCovariances(2, estimator="oas", xdawn_estimator="oas").fit_transform(X, y)
    np.testing.assert_allclose(np.abs(ours), np.abs(theirs), rtol=1e-6, atol=1e-8)
