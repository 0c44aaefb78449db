"""The channels, rate, window and unit that some domains can share."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_low

import numpy as np

from bcida_bench._contract.errors import InputError
from bcida_bench._data.covariance import covariances
from bcida_bench._data.domain_info import DomainInfo
from bcida_bench._data.filtering import resample, resampled_length
from bcida_bench._data.interpolation import describe_interpolation, interpolated, weights

#: Amplitudes differ severalfold between people; a hundredfold is another unit.
_OTHER_UNIT = 100


@dataclass(frozen=True)
class Adjustment:
    """What brings one domain's trials into the shared layout."""

    ch_names: tuple[str, ...]
    #: Those that are not among ``ch_names`` are interpolated.
    new_ch_names: tuple[str, ...]
    gain: float
    sfreq: float | None
    new_sfreq: float | None
    start: int
    n_times: int

    def apply(self, X: np.ndarray) -> np.ndarray:
        if not set(self.new_ch_names) <= set(self.ch_names):
            X = interpolated(X, self.ch_names, self.new_ch_names, are_covariances=not self.sfreq)
        elif self.new_ch_names != self.ch_names:
            picks = [self.ch_names.index(name) for name in self.new_ch_names]
            X = X[:, picks] if self.sfreq else X[:, picks][:, :, picks]
        if self.gain != 1:
            X = X * (self.gain if self.sfreq else self.gain**2)
        if self.sfreq is None:
            return X
        if self.new_sfreq is None:
            return covariances(X)
        return resample(X, self.sfreq, self.new_sfreq)[:, :, self.start : self.start + self.n_times]

    def is_idle(self, domain: DomainInfo) -> bool:
        names, sfreq = domain.ch_names, domain.sfreq
        return self == Adjustment(names, names, 1, sfreq, sfreq, 0, domain.n_times)


def unit_gain(amplitude: float, typical: float) -> float:
    """The power of 1000 that brings trials of this size into the unit of the typical ones."""
    ratio = typical / amplitude
    if 1 / _OTHER_UNIT < ratio < _OTHER_UNIT:
        return 1
    return float(1000.0 ** round(math.log(ratio, 1000)))


class Layout:
    """Follows the majority, so that one odd recording changes the others as little as possible.

    Its channels are those that all domains have. If interpolation is asked for, they are those
    that all ``sources`` have, or without these, the usual ones.
    """

    def __init__(self, domains: Sequence[DomainInfo], sources: Sequence[DomainInfo] = ()) -> None:
        #: What was changed, and in which domains.
        self.changes: dict[str, list[DomainInfo]] = {}
        #: The changes that put scores in doubt.
        self.doubts: dict[str, list[DomainInfo]] = {}
        self._domains = domains
        self._one_dataset = len({id(domain.request.dataset) for domain in domains}) == 1
        if domains[-1].request.preprocessing.interpolate:
            self.ch_names = self._interpolated_channels(sources)
        else:
            self.ch_names = self._common_channels()
        rates = Counter(domain.sfreq for domain in domains)
        self.sfreq = None if None in rates else max(rates, key=lambda r: (rates[r], -(r or 0)))
        self.tmin = max(domain.tmin for domain in domains)
        starts, n_times = self._common_window()
        self.amplitude = median_low(domain.amplitude for domain in domains)
        self.adjustments = {
            domain: Adjustment(
                ch_names=domain.ch_names,
                new_ch_names=self.ch_names,
                gain=self._gain(domain),
                sfreq=domain.sfreq,
                new_sfreq=self.sfreq,
                start=starts.get(domain, 0),
                n_times=n_times or domain.n_times,
            )
            for domain in domains
        }

    def _note(self, change: str, domain: DomainInfo) -> None:
        self.changes.setdefault(change, []).append(domain)

    def _common_channels(self) -> tuple[str, ...]:
        usual, common = _usual_channels(self._domains), _shared_channels(self._domains)
        if not common or (self._one_dataset and len(common) <= len(usual) / 2):
            odd = min(self._domains, key=lambda domain: len(set(domain.ch_names) & set(usual)))
            raise InputError(
                f"{odd} has too few channels in common with the rest: it has "
                f"{' '.join(odd.ch_names)}, and they have {' '.join(usual)}. Choose some with "
                "--channels, name them alike with --rename-channels, estimate the missing ones "
                "with --interpolate, or leave it out with --subjects."
            )
        for domain in self._domains:
            lacking = [name for name in usual if name not in domain.ch_names]
            extra = [name for name in domain.ch_names if name not in usual]
            if not self._one_dataset:
                if len(domain.ch_names) > len(common):
                    self._note(f"kept the {len(common)} common channels {' '.join(common)}", domain)
                continue
            if lacking:
                self._note(f"lacks {', '.join(lacking)}, left out of every domain", domain)
            if extra:
                self._note(f"left out channels that others lack: {', '.join(extra)}", domain)
            if tuple(name for name in domain.ch_names if name in common) != common:
                self._note("channels put in the same order as the rest", domain)
        return common

    def _interpolated_channels(self, sources: Sequence[DomainInfo]) -> tuple[str, ...]:
        wanted = _shared_channels(sources) if sources else _usual_channels(self._domains)
        if not wanted:
            raise InputError(
                "the source datasets have no channel in common. Name those to use with --channels, "
                "and every dataset gets the ones that it lacks by interpolation."
            )
        for domain in self._domains:
            if not set(wanted) <= set(domain.ch_names):
                try:
                    weights(domain.ch_names, wanted)
                except InputError as error:
                    raise InputError(f"{domain}: {error}") from None
                text, is_doubtful = describe_interpolation(domain.ch_names, wanted)
                (self.doubts if is_doubtful else self.changes).setdefault(text, []).append(domain)
            elif len(domain.ch_names) > len(wanted):
                self._note(f"kept the {len(wanted)} channels {' '.join(wanted)}", domain)
        return wanted

    def _common_window(self) -> tuple[dict[DomainInfo, int], int]:
        """Each domain's first sample, and the number of samples."""
        lengths = {}
        for domain in self._domains:
            if domain.sfreq and self.sfreq:
                lengths[domain] = resampled_length(domain.n_times, domain.sfreq, self.sfreq)
            if domain.sfreq != self.sfreq:
                to = f"resampled to {self.sfreq:g} Hz" if self.sfreq else "reduced to covariances"
                self._note(f"{to} from {domain.sfreq:g} Hz", domain)
        if self.sfreq is None:
            return {}, 0
        starts = {domain: round((self.tmin - domain.tmin) * self.sfreq) for domain in lengths}
        n_times = min(lengths[domain] - starts[domain] for domain in lengths)
        if self._one_dataset and n_times < 0.75 * median_low(lengths.values()):
            first = min(lengths, key=lambda domain: lengths[domain] - starts[domain])
            last = max(lengths, key=lambda domain: (domain.tmin, lengths[domain]))
            raise InputError(
                f"trials cover different times: {_span(first)} in {first}, and {_span(last)} in "
                f"{last}. Choose a --window that all of them cover."
            )
        if n_times < min(lengths.values()) / 2:
            # The two datasets count time from different events: line up their starts.
            starts, n_times = dict.fromkeys(lengths, 0), min(lengths.values())
        for domain, length in lengths.items():
            if length != n_times:
                self._note(f"trials cut from {length} to {n_times} samples", domain)
        return starts, n_times

    def _gain(self, domain: DomainInfo) -> float:
        gain = unit_gain(domain.amplitude, self.amplitude)
        if gain != 1:
            self._note(f"multiplied by {gain:g} to match the unit of the rest", domain)
        return gain


def _usual_channels(domains: Sequence[DomainInfo]) -> tuple[str, ...]:
    return Counter(domain.ch_names for domain in domains).most_common(1)[0][0]


def _shared_channels(domains: Sequence[DomainInfo]) -> tuple[str, ...]:
    """In the usual order."""
    return tuple(n for n in _usual_channels(domains) if all(n in d.ch_names for d in domains))


def _span(domain: DomainInfo) -> str:
    return f"{domain.tmin:g} to {domain.tmin + domain.n_times / (domain.sfreq or 1):g} s"
