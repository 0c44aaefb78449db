"""The SVM of feda and csp-transfer takes C and gamma from trials that are enough to tell."""

import numpy as np
import pytest
from sklearn.svm import SVC

from bcida_plugins.csp_transfer.model import CalibrationSvm
from bcida_plugins.feda.model import Pooled
from bcida_plugins.toolbox.svm import RbfSvm
from bcida_plugins.toolbox.svm_choice import NEARLY_LINEAR
from planted import score, trials


def stripes(seed, n, is_striped=True):
    """Six stripes of the classes in turn, which only a narrow kernel follows; or two."""
    rng = np.random.default_rng(seed)
    place = rng.permutation(n // 2).repeat(2) % 3 * 2 * is_striped + np.arange(n) % 2
    return np.column_stack([place, np.zeros(n)]) + rng.normal(0, 0.03, (n, 2)), place % 2


def as_matrices(vectors, y):
    return (3 + vectors)[:, :, None] * np.eye(2), y


@pytest.mark.parametrize(("per_class", "decides"), [(19, "source"), (20, "target")])
@pytest.mark.parametrize("striped", ["source", "target"])
def test_the_source_decides_unless_each_class_has_twenty_target_trials(per_class, decides, striped):
    source, target = (
        stripes(0, 200, striped == "source"),
        stripes(1, 2 * per_class, striped == "target"),
    )
    model = CalibrationSvm(random_state=0).fit(*source, *target)
    assert ((model.svm_.C_, model.svm_.gamma_) != NEARLY_LINEAR) == (striped == decides)


def test_with_few_calibration_trials_their_labels_have_no_say_in_the_choice():
    source, (X, y) = as_matrices(*stripes(0, 200)), as_matrices(*stripes(1, 10))
    chosen = {
        (svm.C_, svm.gamma_)
        for seed in range(4)
        for labels in [np.random.default_rng(seed).permutation(y)]
        for svm in [Pooled().fit(*source, X_target_labeled=X, y_target_labeled=labels).svm_]
    }
    assert len(chosen) == 1
    assert chosen != {NEARLY_LINEAR}


def test_with_many_features_and_few_trials_it_is_as_good_as_a_linear_svm():
    gaps = []
    for seed in range(8):
        X, y = trials(seed, 255, n_channels=24, effect=0.15)
        vectors = np.log(X.diagonal(axis1=1, axis2=2))
        ours, linear = RbfSvm(), SVC(kernel="linear", C=100)
        scores = [score(m.fit(vectors[:55], y[:55]), vectors[55:], y[55:]) for m in (ours, linear)]
        gaps.append(scores[0] - scores[1])
    assert np.mean(gaps) > -0.01


def test_one_trial_of_each_class_gives_the_nearly_linear_kernel():
    model = RbfSvm().fit(*stripes(0, 2))
    assert (model.C_, model.gamma_) == NEARLY_LINEAR
