"""The watch that `make newest` keeps on deprecation warnings can fail."""

import warnings

import pytest
from sklearn.dummy import DummyClassifier
from sklearn.pipeline import make_pipeline

from deprecations import caused_by_us
from synthetic import run, synthetic_dataset


class Outdated(DummyClassifier):
    """Stands for a library's estimator."""

    category = FutureWarning

    def fit(self, X, y):
        warnings.warn("this will go", self.category, stacklevel=1)
        return super().fit(X, y)


@pytest.fixture
def no_deprecations():
    """These tests cause some on purpose."""


@pytest.mark.parametrize("category", [FutureWarning, DeprecationWarning])
def test_a_warning_is_found_although_the_engine_catches_it(category, monkeypatch):
    monkeypatch.setattr(Outdated, "category", category)
    with caused_by_us() as found:
        run(synthetic_dataset(subjects=2), Outdated())
    assert found
    assert all("bcida_bench" in line and "this will go" in line for line in found)


def test_what_one_library_causes_in_another_is_not_ours():
    with caused_by_us() as found:
        results = run(synthetic_dataset(subjects=2), make_pipeline(Outdated()))
    assert "this will go" in results.run["warnings"][0]
    assert found == []
