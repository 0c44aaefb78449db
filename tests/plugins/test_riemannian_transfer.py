"""MEKT, RPA, MDWM and CORAL against their definitions, their libraries and planted shifts."""

import numpy as np
import pytest
from pyriemann import transfer
from pyriemann.classification import MDM
from scipy.linalg import block_diag, eigh
from scipy.spatial.distance import cdist
from skada import CORAL as SkadaCORAL
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from bcida_bench import compare
from bcida_plugins.coral.model import CORAL
from bcida_plugins.mdwm.model import MDWM
from bcida_plugins.mekt.model import MEKT, TangentLDA, shrinkage_lda
from bcida_plugins.rpa.model import RPA, PooledMDM
from bcida_plugins.toolbox.classification import TangentSpace
from bcida_plugins.toolbox.domains import recentred_vectors
from planted import score, trials

LOUDER = [2, 0, 0, 0, 0, 0]


def encoded(source, calibration):
    X, y = map(np.concatenate, zip(source, calibration, strict=True))
    return transfer.encode_domains(X, y, ["s"] * len(source[1]) + ["t"] * len(calibration[1]))


def full_mekt(Xs, y, Xt, alpha=0.01, beta=0.1, rho=20):
    """The whole eigenproblem in every iteration; gives the class probabilities of the target."""
    d, classes = Xs.shape[1], np.unique(y)
    zero, identity = np.zeros((d, d)), np.eye(d)
    Sw = sum(np.cov(Xs[y == c].T, bias=True) * np.sum(y == c) for c in classes)
    Sb = np.cov(Xs.T, bias=True) * len(Xs) - Sw
    squared = cdist(Xt, Xt, "sqeuclidean")
    near = squared <= np.sort(squared, axis=1)[:, [10]]
    S = np.exp(-squared / 2) * (near | near.T)
    L = Xt.T @ (np.diag(S.sum(axis=1)) - S) @ Xt
    U = np.block([[identity, -identity], [-identity, 2 * identity]])
    V = block_diag(alpha * Sb, np.cov(Xt.T, bias=True) * len(Xt))
    fixed = alpha * block_diag(Sw, zero) + beta * block_diag(zero, L) + rho * U
    Ns, Nt = (y[:, None] == classes) / len(Xs), np.zeros((len(Xt), len(classes)))
    for _ in range(5):
        X, N = block_diag(Xs, Xt), np.vstack([Ns, -Nt])
        W = eigh(V, fixed + X.T @ N @ N.T @ X + 1e-3 * np.eye(2 * d))[1][:, -10:]
        lda = shrinkage_lda(Xs @ W[:d], y)
        Nt = (lda.predict(Xt @ W[d:])[:, None] == classes) / len(Xt)
    return lda.predict_log_proba(Xt @ W[d:])


@pytest.mark.parametrize("n_channels", [5, 14], ids=["many trials", "many features"])
@pytest.mark.parametrize("weights", [{}, {"rho": 0.01, "beta": 1}], ids=["default", "weak rho"])
def test_mekt_equals_the_full_eigenproblem(n_channels, weights):
    (X, y), (X_target, _) = (
        trials(seed, n, n_classes=3, n_channels=n_channels, effect=0.3)
        for seed, n in enumerate((45, 30))
    )
    model = MEKT(**weights).fit(X, y, X_target_unlabeled=X_target)
    expected = full_mekt(recentred_vectors(X), y, recentred_vectors(X_target), **weights)
    np.testing.assert_allclose(model.predict_proba(X_target), np.exp(expected), atol=1e-6)


def test_mekt_undoes_a_shift_at_64_channels():
    source = trials(0, 60, n_channels=64, effect=2.5)
    X, y = trials(1, 40, n_channels=64, effect=2.5, gains=5 * np.eye(64)[0])
    assert score(MEKT().fit(*source, X_target_unlabeled=X), X, y) > 0.9


@pytest.mark.parametrize("method", [MEKT, CORAL])
def test_unlabelled_trials_undo_a_change_of_gain(method):
    source, (X, y) = trials(0), trials(1, gains=LOUDER)
    assert score(TangentLDA().fit(*source), X, y) < 0.6
    assert score(method().fit(*source, X_target_unlabeled=X), X, y) > 0.9


@pytest.mark.slow
def test_mekt_gives_its_published_figure_on_bci_iv_2a(real_data):
    results = compare(
        real_data / "bci-iv-2a", "mekt", evaluation="cross-subject", twins=False, jobs=0
    )
    assert (results.scores.status == "ok").sum() == 9
    assert 76.5 - 1.5 <= 100 * results.scores.balanced_accuracy.mean() <= 76.3 + 1.5


def test_coral_equals_skadas_pipeline():
    (X, y), (X_target, _) = trials(0), trials(1, gains=LOUDER)
    model = CORAL().fit(X, y, X_target_unlabeled=X_target)
    space = TangentSpace()
    vectors = np.concatenate([space.fit_transform(X), space.transform(X_target)])
    labels = np.concatenate([y == "right", np.full(60, -1)])
    pipeline = SkadaCORAL(LogisticRegression())
    pipeline.fit(vectors, labels, sample_domain=np.repeat([1, -1], 60))
    np.testing.assert_allclose(model.predict_proba(X_target), pipeline.predict_proba(vectors[60:]))


def test_rpa_undoes_a_rotation_that_recentring_cannot():
    source, (X, y) = trials(0, 120), trials(1, 110, carriers=[1, 0], gains=LOUDER[::-1])
    given, test = (*source, X[:10], y[:10]), (X[10:], y[10:])
    assert score(PooledMDM().fit(*given), *test) < 0.3
    assert score(RPA().fit(*given), *test) > 0.9
    assert score(RPA().fit(*given, X_target_unlabeled=test[0]), *test) > 0.9


def test_rpa_equals_pyriemanns_pipeline():
    source = trials(0, n_channels=3)
    X, y = trials(1, 40, n_channels=3, carriers=[2, 0], gains=[1, 0, -1])
    pipeline = make_pipeline(
        transfer.TLCenter("t"),
        transfer.TLScale("t", centered_data=True),
        transfer.TLRotate("t", tol_step=1e-6, maxiter=200),
        transfer.TLClassifier("t", MDM()),
    ).fit(*encoded(source, (X[:20], y[:20])))
    model = RPA().fit(*source, X[:20], y[:20])
    np.testing.assert_allclose(model.predict_proba(X), pipeline.predict_proba(X), atol=1e-2)


def test_mdwm_equals_pyriemanns_on_all_source_trials():
    source, (X, y) = trials(0, n_classes=3), trials(1, n_classes=3, gains=LOUDER)
    library = transfer.MDWM(0.7, "t").fit(*encoded(source, (X[:9], y[:9])))
    model = MDWM(0.7).fit(*source, X[:9], y[:9])
    np.testing.assert_allclose(model.predict_proba(X), library.predict_proba(X), atol=1e-4)
    np.testing.assert_array_equal(model.predict(X), library.predict(X))


def test_mdwm_follows_a_shift_with_a_few_calibration_trials():
    source, (X, y) = trials(0), trials(1, 110, gains=[0.6, -0.6, 0, 0, 0, 0])
    given, test = (*source, X[:10], y[:10]), (X[10:], y[10:])
    assert score(MDWM().fit(*given), *test) > score(MDWM(0).fit(*given), *test) + 0.15
