"""Small made-up recordings on which any working decoder succeeds."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from bcida_bench._contract.access import Access
from bcida_bench._contract.paradigms import EVENT_RELATED
from bcida_bench._contract.specs import Context
from bcida_bench._data.covariance import covariances
from bcida_bench._data.filtering import bandpass
from bcida_bench._engine.in_memory import DomainArrays

CHANNELS = ("C3", "C4", "Cz", "Oz", "Pz", "Fz")
SFREQ = 128.0
FLICKER = ("13", "17", "21", "11")


@dataclass(frozen=True)
class Situation:
    """One fold to try a method on."""

    paradigm: str
    access: str
    #: Calibration trials per class.
    calibration: int
    classes: tuple[str, ...]
    band: tuple[float, float]
    #: Enough source trials to run on, but perhaps not to learn from.
    small: bool = False
    #: Trials of each class in each source domain, if not the usual number.
    per_class: int = 0
    #: The classes do not differ.
    noise: bool = False
    #: Average-referenced, with a flat channel.
    singular: bool = False
    covariances_only: bool = False

    def __str__(self) -> str:
        kind = "covariance-only" if self.covariances_only else self.paradigm
        calibration = f", K={self.calibration}" if self.calibration else ""
        return f"{kind} data, access {self.access}{calibration}"

    @property
    def context(self) -> Context:
        return Context(
            paradigm=self.paradigm,
            ch_names=CHANNELS,
            sfreq=None if self.covariances_only else SFREQ,
            band=None if self.covariances_only else self.band,
            classes=tuple(sorted(self.classes)),
            access=Access(self.access),
            evaluation="cross-subject",
            target_task="default",
        )

    def record(self, subject: int, per_class: int, take: int = 0) -> DomainArrays:
        """Trials in random order. Another ``take`` gives other trials of the same subject."""
        return replace(self, access="", calibration=0, per_class=0)._record(
            subject, per_class, take
        )

    @lru_cache(maxsize=64)  # noqa: B019 (a situation is a small value)
    def _record(self, subject: int, per_class: int, take: int) -> DomainArrays:
        n_channels = len(CHANNELS)
        head = np.eye(n_channels) + np.random.default_rng(subject).normal(
            0, 0.08, (n_channels,) * 2
        )
        random = np.random.default_rng([subject, take + 1])
        codes = random.permutation(np.repeat(np.arange(len(self.classes)), per_class))
        times = np.arange(SFREQ * (1 if self.paradigm in EVENT_RELATED else 2)) / SFREQ
        X = random.standard_normal((len(codes), n_channels, len(times)))
        X *= random.lognormal(0, 0.1, (len(codes), n_channels, 1))
        if not self.noise:
            for trial, code in zip(X, codes, strict=True):
                self._imprint(trial, code, times, random.uniform(0, 2 * np.pi))
        X = bandpass(15 * head @ X, SFREQ, self.band)
        if self.singular:
            X[:, :-1] -= X[:, :-1].mean(axis=1, keepdims=True)
            X[:, -1] = 0
        X = covariances(X) if self.covariances_only else np.ascontiguousarray(X)
        return DomainArrays(X, np.array(self.classes)[codes], str(subject))

    def _imprint(self, trial: np.ndarray, code: int, times: np.ndarray, phase: float) -> None:
        if self.paradigm in EVENT_RELATED:
            n200, p300 = np.exp(-0.5 * ((times - [[0.2], [0.3]]) / 0.035) ** 2)
            trial[2:] += 2 * code * (p300 - n200)
        elif self.paradigm in ("imagery", "state"):
            trial[code] += 1.5 * np.sin(2 * np.pi * 11 * times + phase)
            trial[code] *= 2
        elif self.classes[code] in FLICKER:
            trial[3:5] += np.sin(2 * np.pi * float(self.classes[code]) * times)
