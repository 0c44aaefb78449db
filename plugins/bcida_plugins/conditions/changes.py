"""What each condition does to a fold."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bcida_bench import Context, InputError, Split, bandpass

#: The independent samples behind a noisy channel's variance, where data has covariances only.
_DEGREES_OF_FREEDOM = 100


def imbalanced(split: Split, share: float, random: np.random.Generator) -> Split:
    """As many test trials as can be kept. Subjects take the classes in turn as the common one."""
    y = split.y[split.test]
    members = [random.permutation(split.test[y == name]) for name in np.unique(y)]
    common = members.pop(split.subject_index % len(members))
    each = (1 - share) / len(members)
    total = min(len(common) / share, min(map(len, members)) / each)
    kept = [common[: max(1, round(total * share))]]
    kept += [rows[: max(1, round(total * each))] for rows in members]
    test = np.sort(np.concatenate(kept))
    reached = len(kept[0]) / len(test)
    # Whole trials seldom give the share exactly. It counts as missed when the smaller side is out
    # by more than a quarter of what was asked.
    if abs(reached - share) > min(share, 1 - share) / 4:
        warning = f"too few test trials: one class has a share of {reached:.3g}, not {share:g}"
        return replace(split, test=test, warnings=(warning,))
    return replace(split, test=test)


def in_batches(split: Split, size: float, random: np.random.Generator) -> Split:
    """Consecutive trials, in batches as even as can be: a last batch of one would say little."""
    if size >= len(split.test):
        return replace(split, warnings=("one batch holds all the test trials, so nothing changes",))
    trials = split.test if split.ordered else random.permutation(split.test)
    return replace(split, batches=tuple(np.array_split(trials, math.ceil(len(trials) / size))))


def with_few_sources(split: Split, count: float, random: np.random.Generator) -> Split:
    if count >= len(split.source_subjects):
        return replace(split, warnings=("there are no more source subjects, so nothing changes",))
    kept = random.permutation(split.source_subjects)[: int(count)]
    return replace(split, source_subjects=tuple(kept.tolist()))


def with_bad_channels(split: Split, count: float, random: np.random.Generator) -> Split:
    if count >= len(split.ch_names):
        raise InputError(f"that leaves nothing of {len(split.ch_names)} channels")
    channels = sorted(random.permutation(len(split.ch_names))[: int(count)].tolist())
    noise = DeadElectrodes(tuple(channels), int(random.integers(2**32)), split.amplitude)
    return replace(split, disturb=noise)


@dataclass(frozen=True)
class DeadElectrodes:
    """Replaces channels by Gaussian noise in the pass band, as strong as a typical channel."""

    channels: tuple[int, ...]
    seed: int
    #: In microvolts.
    amplitude: float

    def __call__(self, X: np.ndarray, context: Context) -> np.ndarray:
        random, X, bad = np.random.default_rng(self.seed), X.copy(), list(self.channels)
        if context.sfreq is None:
            X[:, bad], X[:, :, bad] = 0, 0
            power = random.chisquare(_DEGREES_OF_FREEDOM, (len(X), len(bad))) / _DEGREES_OF_FREEDOM
            X[:, bad, bad] = self.amplitude**2 * power
            return X
        n_times = X.shape[2]
        noise = random.standard_normal((len(X), len(bad), 3 * n_times))
        noise = bandpass(noise, context.sfreq, context.band or (0, context.sfreq))
        noise = noise[:, :, n_times:-n_times]
        X[:, bad] = self.amplitude * noise / noise.std()
        return X
