"""Guesses a trial's class from when it was recorded."""

from typing import Self

import numpy as np
from scipy.special import softmax

from bcida_bench import Context, InputError
from bcida_plugins.toolbox.classification import ProbabilisticClassifier

#: The width of a neighbourhood, in trials.
REACH = 2.0
#: Blocks of five trials resemble their neighbours this much, and a random sequence does not.
CLEAR_BLOCKS = 0.2
#: Longer recordings are pooled into this many places, which bounds the work.
MOST_PLACES = 400


def places(X: np.ndarray, context: Context) -> np.ndarray:
    """The audit gives two numbers for a trial: how many came before it, and how many there are."""
    if X.shape[1:] != (2,):
        raise InputError("control-order takes no signals, and runs only as a part of --audit")
    return X


class Neighbours(ProbabilisticClassifier):
    """The classes of the labelled trials that lie at about the same point of their recordings.

    The source and the calibration trials each count as far as their own trials resemble their
    neighbours. So blocks of one class are found, while classes that take turns, or follow one
    random sequence in every recording, are not: slow changes in the signal cannot give those away.

    Attributes
    ----------
    votes_ : ndarray of shape (places, classes)
        The evidence for each class at evenly spaced points of a recording.
    """

    def fit(
        self,
        X: np.ndarray,
        y: np.ndarray,
        X_target_labeled: np.ndarray | None = None,
        y_target_labeled: np.ndarray | None = None,
    ) -> Self:
        labelled = [(X, y)]
        if X_target_labeled is not None and y_target_labeled is not None:
            labelled.append((X_target_labeled, y_target_labeled))
        self.classes_ = np.unique(np.concatenate([labels for _, labels in labelled]))
        self.n_places_ = min(int(X[:, 1].min()), MOST_PLACES)
        self.votes_ = np.sum([self._votes(*trials) for trials in labelled], axis=0)
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        return softmax(self.votes_[self._place(X)], axis=1)

    def _place(self, X: np.ndarray) -> np.ndarray:
        return ((X[:, 0] + 0.5) / X[:, 1] * self.n_places_).astype(int)

    def _votes(self, X: np.ndarray, y: np.ndarray) -> np.ndarray:
        Y = (np.asarray(y)[:, None] == self.classes_).astype(float)
        Y -= Y.mean(axis=0)
        place = self._place(X)
        taken, index, counts = np.unique(place, return_inverse=True, return_counts=True)
        if len(taken) < 2:
            return np.zeros((self.n_places_, len(self.classes_)))
        means = np.array([Y[index == i].mean(axis=0) for i in range(len(taken))])
        distance = np.arange(self.n_places_)[:, None] - taken
        closeness = np.log(counts) - (distance / REACH) ** 2 / 2
        votes = softmax(np.where(distance == 0, -np.inf, closeness), axis=1) @ means
        resemblance = np.sum(votes[place] * Y) / max(np.sum(Y**2), 1e-12)
        if resemblance > CLEAR_BLOCKS:  # without its own place, the edge of a block is misjudged
            votes = softmax(closeness, axis=1) @ means
        return max(resemblance, 0) * votes
