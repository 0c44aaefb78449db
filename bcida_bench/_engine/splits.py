"""Splits one target's trials, so that none that is tested shares samples with a labelled one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bcida_bench._cache.entries import digest
from bcida_bench._data.loading import DomainInfo


@dataclass(frozen=True, eq=False)
class Selection:
    """The trials of a domain that an evaluation uses, under the target's class names."""

    domain: DomainInfo
    rows: np.ndarray
    y: np.ndarray
    #: The domain's subject; with its dataset, where the sources come from several.
    subject: str

    def take(self, indices: np.ndarray) -> Selection:
        return Selection(self.domain, self.rows[indices], self.y[indices], self.subject)

    def clear_of(self, indices: np.ndarray, others: np.ndarray) -> np.ndarray:
        """Those of these trials that share no sample with any of the others."""
        clear = self.domain.clear_of(self.rows[indices], self.rows[others])
        return indices[np.isin(self.rows[indices], clear)]


@dataclass(frozen=True)
class Calibrated:
    """Indices into a target."""

    #: The calibration trials for each K.
    calibration: Mapping[int, np.ndarray]
    test: np.ndarray
    #: How many more would be tested, if they did not share samples with a calibration trial.
    n_overlapping: int


def chance_for(domain: DomainInfo, *purpose: object) -> np.random.Generator:
    """Random numbers that are the same for every method, seed and machine."""
    seed = digest(domain.subject, domain.session, domain.task, purpose)
    return np.random.default_rng(int(seed, 16))


def first_of_each_class(y: np.ndarray, k: int) -> np.ndarray:
    """The indices of the first ``k`` trials of each class, in recording order."""
    firsts = [np.flatnonzero(y == name)[:k] for name in np.unique(y)]
    return np.sort(np.concatenate(firsts)) if firsts else np.array([], dtype=int)


def is_sorted(y: np.ndarray) -> bool:
    """Whether the class changes far less often than in a random order."""
    shares = np.unique(y, return_counts=True)[1] / len(y)
    return bool(np.sum(y[1:] != y[:-1]) <= 0.3 * len(y) * (1 - np.sum(shares**2)))


def calibrated(target: Selection, ks: Sequence[int], draw: int) -> Calibrated:
    """The first K trials of each class calibrate, or those of a random ``draw``.

    The trials after them are tested. Where "after" means nothing, or would leave only the last
    block's class, all the others are.
    """
    trials, domain = np.arange(len(target.y)), target.domain
    order = chance_for(domain, "draw", draw).permutation(trials) if draw else trials
    calibration = {k: np.sort(order[first_of_each_class(target.y[order], k)]) for k in ks}
    given = calibration[max(ks)]
    if draw or not domain.ordered or domain.blocks is not None:
        rest = np.setdiff1d(trials, given)
    else:
        rest = trials[given.max(initial=-1) + 1 :]
    test = target.clear_of(rest, given)
    return Calibrated(calibration, test, len(rest) - len(test))


def stretches(y: np.ndarray, n_folds: int) -> tuple[list[np.ndarray], bool]:
    """The test trials of each fold within a session, and whether they are one stretch of time.

    They are those of scikit-learn's unshuffled ``KFold``. If a fold would then lack a class, as
    when classes come in blocks, each class is cut into stretches of its own.
    """
    folds = np.array_split(np.arange(len(y)), n_folds)
    names = np.unique(y)
    if all(len(np.unique(y[fold])) == len(names) for fold in folds):
        return folds, True
    by_class = [np.array_split(np.flatnonzero(y == name), n_folds) for name in names]
    return [np.sort(np.concatenate(parts)) for parts in zip(*by_class, strict=True)], False
