"""An RBF support vector machine that tunes itself on its training trials."""

from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.metrics.pairwise import euclidean_distances

from bcida_plugins.toolbox.svm_choice import KernelSplits, choose, fit_svm
from bcida_plugins.toolbox.validation import check_count, check_number

#: An SVM's cost grows at least with the square of its trials; larger sets are thinned at random.
MAX_TUNING_TRIALS = 600
MAX_TRAINING_TRIALS = 10_000

Pairwise = Callable[[np.ndarray, np.ndarray], np.ndarray]


def squared_distances(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    return euclidean_distances(A, B, squared=True)


class RbfSvm(ClassifierMixin, BaseEstimator):
    """An SVM with the kernel exp(-gamma d / median(d)), where d is the squared distance.

    Parameters
    ----------
    C, gamma : ``None`` chooses the value by cross-validation, as ``svm_choice.choose`` says.
    n_folds : the folds of that cross-validation; fewer if a class has fewer trials. With one trial
        in a class there is nothing to hold out, and the kernel is nearly linear.
    distances : gives the squared distances between the rows of two arrays.
    gains : gives a factor on the kernel for each pair of rows of two arrays.

    Attributes
    ----------
    C_, gamma_ : the values used.
    """

    def __init__(
        self,
        C: float | None = None,
        gamma: float | None = None,
        n_folds: int = 5,
        distances: Pairwise = squared_distances,
        random_state: int | None = None,
        gains: Pairwise | None = None,
    ) -> None:
        self.C = C
        self.gamma = gamma
        self.n_folds = n_folds
        self.distances = distances
        self.random_state = random_state
        self.gains = gains

    def fit(
        self,
        X: np.ndarray,
        y: np.ndarray,
        scored: np.ndarray | None = None,
        groups: np.ndarray | None = None,
    ) -> "RbfSvm":
        """Tune for the trials marked in ``scored``, holding out whole ``groups`` if given.

        Trials of the group "" are never held out.
        """
        self._check()
        self.classes_, codes = np.unique(y, return_inverse=True)
        scored = np.ones(len(y), dtype=bool) if scored is None else scored
        rng = np.random.default_rng(self.random_state)

        rows = _thin(codes, scored, MAX_TUNING_TRIALS, rng)
        distances = self.distances(X[rows], X[rows])
        self.unit_ = _median(distances)
        folds = self._folds(codes[rows], scored[rows], None if groups is None else groups[rows])
        kernel = partial(self._from_distances, distances, X[rows], X[rows])
        splits = [(~held_out, held_out & scored[rows]) for held_out in folds]
        self.C_, self.gamma_ = choose(
            [KernelSplits(kernel, codes[rows], splits)], self.C, self.gamma
        )

        rows = _thin(codes, scored, MAX_TRAINING_TRIALS, rng)
        self.X_ = X[rows]
        self.svm_ = fit_svm(self._kernel(self.X_), codes[rows], self.C_)
        return self

    def chosen_on(
        self, X: np.ndarray, y: np.ndarray, domains: np.ndarray, per_class: int
    ) -> "RbfSvm":
        """A copy with C and gamma set for learning from ``per_class`` trials of a new domain.

        That is rehearsed ``n_folds`` times, on the domains in turn: so many trials of each class
        are drawn to train on, and the domain's others are scored.
        """
        self._check()
        rng, names = np.random.default_rng(self.random_state), np.unique(domains)
        codes = np.unique(y, return_inverse=True)[1]
        rehearsals = []
        for name, n_draws in Counter(np.resize(rng.permutation(names), self.n_folds)).items():
            rows = np.flatnonzero(domains == name)
            rows = rows[_thin(codes[rows], np.ones(len(rows), bool), MAX_TUNING_TRIALS, rng)]
            counts = np.unique(codes[rows], return_counts=True)[1]
            if len(counts) < 2 or counts.min() < 2:
                continue
            k = min(per_class, counts.min() // 2)
            drawn = [_turns(codes[rows], rng) < k for _ in range(n_draws)]
            distances = self.distances(X[rows], X[rows])
            kernel = partial(_gaussian, distances / _median(distances))
            rehearsals.append(KernelSplits(kernel, codes[rows], [(mask, ~mask) for mask in drawn]))
        C, gamma = choose(rehearsals, self.C, self.gamma)
        return clone(self).set_params(C=C, gamma=gamma)

    def decision_function(self, X: np.ndarray) -> np.ndarray:
        return self.svm_.decision_function(self._kernel(X))

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.classes_[self.svm_.predict(self._kernel(X))]

    def _check(self) -> None:
        check_count("n_folds", self.n_folds, least=2)
        for name, value in (("C", self.C), ("gamma", self.gamma)):
            if value is not None:
                check_number(name, value, strict=True)

    def _kernel(self, X: np.ndarray) -> np.ndarray:
        distances = self.distances(X, self.X_)
        return self._from_distances(distances, X, self.X_, self.gamma_, out=distances)

    def _from_distances(
        self,
        distances: np.ndarray,
        A: np.ndarray,
        B: np.ndarray,
        gamma: float,
        out: np.ndarray | None = None,
    ) -> np.ndarray:
        kernel = np.multiply(distances, -gamma / self.unit_, out=out)
        np.exp(kernel, out=kernel)
        if self.gains is not None:
            kernel *= self.gains(A, B)
        return kernel

    def _folds(
        self, codes: np.ndarray, scored: np.ndarray, groups: np.ndarray | None
    ) -> list[np.ndarray]:
        """Masks of held-out trials; each holds some scored trials and leaves every class."""
        if groups is not None and len(np.unique(groups[scored])) > 1:
            fold = np.full(len(codes), -1)
            fold[groups != ""] = (
                np.unique(groups[groups != ""], return_inverse=True)[1] % self.n_folds
            )
        else:
            counts = np.bincount(codes[scored])
            n_folds = min(self.n_folds, counts[counts > 0].min())
            if n_folds < 2:
                return []
            fold = np.full(len(codes), -1)
            for code, count in enumerate(counts):
                fold[scored & (codes == code)] = np.arange(count) * n_folds // max(count, 1)
        masks = [fold == number for number in np.unique(fold[scored])]
        return [mask for mask in masks if len(np.unique(codes[~mask])) == len(self.classes_)]


def _gaussian(distances: np.ndarray, gamma: float) -> np.ndarray:
    return np.exp(-gamma * distances)


def _median(distances: np.ndarray) -> float:
    return float(np.median(distances[np.triu_indices(len(distances), 1)])) or 1.0


def _thin(
    codes: np.ndarray, scored: np.ndarray, limit: int, rng: np.random.Generator
) -> np.ndarray:
    """At most ``limit`` rows, drawn in turn from each class of the scored and the other trials."""
    if len(codes) <= limit:
        return np.arange(len(codes))
    return np.sort(np.argsort(_turns(2 * codes + scored, rng), kind="stable")[:limit])


def _turns(strata: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each trial's place in a random order of its stratum."""
    turn = np.empty(len(strata))
    for stratum in np.unique(strata):
        members = strata == stratum
        turn[members] = rng.permutation(members.sum())
    return turn
