"""What the engine makes of a classifier's scores."""

import numpy as np
import pytest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.metrics import roc_auc_score
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.tree import DecisionTreeClassifier

from bcida_bench import Results
from bcida_bench._engine.predicting import predict
from synthetic import dataset_of, make_trials, run

CLASSES = ("a", "b", "c")


def line(n_classes, shift=0.0):
    codes = np.arange(60) % n_classes
    X = codes[:, None] + np.random.default_rng(0).normal(0, 0.3, (60, 1)) + shift
    return X, np.array(CLASSES)[codes]


class Clipped(LinearDiscriminantAnalysis):
    """As libsvm's probabilities are."""

    def predict_proba(self, X):
        return super().predict_proba(X).clip(1e-7, 1 - 1e-7)


class ProbabilitiesAlone:
    def fit(self, X, y):
        self.inner = LinearDiscriminantAnalysis().fit(X, y)
        return self

    def predict(self, X):
        return self.inner.predict(X)

    def predict_proba(self, X):
        odds = np.exp(self.inner.decision_function(X))
        return np.column_stack([1 / (1 + odds), odds / (1 + odds)])


@pytest.mark.parametrize(
    ("model", "shift"),
    [
        *((LinearDiscriminantAnalysis(), shift) for shift in (0, 1, 10, -1e4, 1e4)),
        (Clipped(), 10),
        (Clipped(), -10),
        (GaussianNB(var_smoothing=0), -5),
        (ProbabilitiesAlone(), 10),
    ],
)
def test_saturated_probabilities_rank_trials_as_the_decision_values_do(model, shift):
    X, y = line(2, shift)
    model.fit(*line(2))
    _, probabilities = predict(model, X, CLASSES[:2])
    assert roc_auc_score(y, probabilities[:, 1]) == pytest.approx(roc_auc_score(y, X[:, 0]))
    np.testing.assert_allclose(probabilities, model.predict_proba(X), atol=1e-6)
    alone = np.vstack([predict(model, X[[row]], CLASSES[:2])[1] for row in range(5)])
    np.testing.assert_allclose(alone, probabilities[:5], atol=1e-12)


def test_with_three_classes_the_outer_ones_keep_their_order():
    X, y = line(3, shift=100)
    _, probabilities = predict(LinearDiscriminantAnalysis().fit(*line(3)), X, CLASSES)
    assert roc_auc_score(y == "a", probabilities[:, 0]) == roc_auc_score(y == "a", -X[:, 0])
    assert roc_auc_score(y == "c", probabilities[:, 2]) == roc_auc_score(y == "c", X[:, 0])
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)


def test_a_tree_that_is_sure_stays_so():
    X, y = line(2)
    assert set(predict(DecisionTreeClassifier().fit(X, y), X, CLASSES[:2])[1].ravel()) == {0, 1}


def level(X):
    return X[:, :1].mean(axis=2)


def test_a_stored_run_keeps_that_order(tmp_path):
    X, y, metadata = make_trials(subjects=2, effect=1)
    X[:, 0] += (10 * (y == "b") + 300 * metadata["subject"])[:, None]
    lda = make_pipeline(FunctionTransformer(level), LinearDiscriminantAnalysis())
    assert set(run(dataset_of(X, y, metadata), lda, out=tmp_path).scores.roc_auc) == {1}
    stored = Results.load(tmp_path)
    rows = stored.predictions.merge(stored.labels).groupby("subject")
    assert {roc_auc_score(each.label, each.p_b) for _, each in rows} == {1}


@pytest.mark.slow
def test_tf32_is_off_while_a_gpu_predicts_and_as_it_was_afterwards(monkeypatch):
    torch = pytest.importorskip("torch")
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: True)
    cudnn = torch.backends.cudnn

    def uses_tf32():
        return cudnn.conv.fp32_precision == "tf32" if hasattr(cudnn, "conv") else cudnn.allow_tf32

    class Reports:
        def predict(self, X):
            return ["b" if uses_tf32() else "a"]

    assert uses_tf32()
    assert predict(Reports(), np.zeros((1, 1)), CLASSES)[0].tolist() == [0]
    assert uses_tf32()
