"""What a bare ``compare`` runs."""

import numpy as np
import pytest

from bcida_bench import compare
from bcida_bench._stats.inference import MIN_SUBJECTS
from bcida_bench._study.request import Request, resolve


def test_the_demo_has_the_founding_methods_their_twins_and_enough_subjects():
    demo = resolve(Request())
    named = [method for method in demo.methods if method.requested]
    assert {m.label for m in named} == {"feda", "ot", "csp-transfer", "aelm", "dann", "auto"}
    added = {method.label for method in demo.methods if not method.requested}
    assert added == {"recenter-ts-lr", "ts-lr", *(method.twin for method in named)}
    evaluations = {experiment.evaluation.name for experiment in demo.experiments}
    assert evaluations == {"cross-subject", "cross-session", "cross-task"}
    assert all(e.dataset.n_subjects >= 2 * MIN_SUBJECTS for e in demo.experiments)
    assert sum("dann" not in experiment.without for experiment in demo.experiments) == 1


@pytest.mark.slow
def test_an_experiment_can_go_without_a_method(tmp_path):
    suite = tmp_path / "mine.toml"
    suite.write_text(
        'format = 2\nversion = 1\n[defaults]\ndataset = "simulated:n_subjects=2,n_trials=20"\n'
        '[[experiments]]\nevaluation = "cross-subject"\nwithout = ["mdm"]\n'
        '[[experiments]]\nevaluation = "cross-session"\n'
    )
    results = compare(methods=["mdm", "csp-lda"], suite=suite, jobs=0, progress=False)
    summary = results.summary().set_index(["method", "evaluation"])
    assert np.isfinite(summary["score"]).all()
    assert len(summary) == 3 and ("mdm", "cross-subject") not in summary.index
