"""Finds domains that share samples: a recording that was filed twice, or windows of one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bcida_bench._cache.entries import CacheMissError, digest
from bcida_bench._cache.source_digests import core_key
from bcida_bench._contract.errors import count
from bcida_bench._data.loading import DomainInfo, Loader
from bcida_bench._data.marks import Marks, expected_marks, place_by_marks
from bcida_bench._data.spans import Placement, distinct_pairs, no_pairs

#: To bound memory, a larger collection is compared on a share of its marks, but not below this.
_MOST_MARKS, _LEAST_SHARE = 2_000_000, 1 / 4


@dataclass(frozen=True, eq=False)
class Overlap:
    """Two domains with samples in common."""

    first: DomainInfo
    second: DomainInfo
    #: (n, 2): a row of the first, and a row of the second that shares samples with it.
    pairs: np.ndarray
    #: How many trials of the first have a copy in the second.
    n_identical: int

    @property
    def is_copy(self) -> bool:
        """Whether the same trials are in both, as against other cuts of the same signal."""
        return 2 * self.n_identical > len(np.unique(self.pairs[:, 0]))

    def __str__(self) -> str:
        both = f"{self.first} and {self.second}"
        if self.is_copy:
            return f"{both} are the same recording ({count(self.n_identical, 'identical trial')})"
        ours, theirs = (len(np.unique(rows)) for rows in self.pairs.T)
        return (
            f"{both} overlap: {count(ours, 'trial')} of the first and {theirs:,} of the second "
            "share samples"
        )


def overlaps_between(domains: Sequence[DomainInfo], loader: Loader) -> list[Overlap]:
    """Each pair of these domains that share samples, in the order of the domains."""
    if len(domains) < 2:
        return []
    counts = [len(domain.y) for domain in domains]
    owners, firsts = np.repeat(np.arange(len(domains)), counts), np.cumsum(counts) - counts
    windows = np.repeat([domain.extent[0] for domain in domains], counts, axis=0)
    rates = np.repeat([domain.extent[1] for domain in domains], counts)
    found, copies = [], [no_pairs()]
    for placement in filter(None, [_by_name(domains), _by_signal(domains, loader)]):
        pairs = placement.overlapping(windows, rates)
        pairs = pairs[owners[pairs[:, 0]] != owners[pairs[:, 1]]]
        starts = (placement.onsets + windows[:, 0])[pairs]
        found.append(pairs)
        copies.append(pairs[np.ptp(starts, axis=1) * rates[pairs[:, 0]] < 0.5])
    pairs, identical = distinct_pairs(found), np.concatenate(copies)
    overlaps = []
    for a, b in distinct_pairs([owners[pairs]]).tolist():
        ours, same = (each[(owners[each] == (a, b)).all(axis=1)] for each in (pairs, identical))
        n_identical = len(np.unique(same[:, 0]))
        overlaps.append(Overlap(domains[a], domains[b], ours - firsts[[a, b]], n_identical))
    return overlaps


def _by_name(domains: Sequence[DomainInfo]) -> Placement | None:
    """The trials of each file that the datasets say several domains were cut from."""
    paths = [name for domain in domains for name in domain.recordings if Path(name).is_absolute()]
    if len(set(paths)) == len(paths):
        return None
    numbers = {name: number for number, name in enumerate(dict.fromkeys(paths))}
    recordings, onsets = [], []
    for domain in domains:
        own, times = np.full(len(domain.y), -1), np.full(len(domain.y), np.nan)
        if domain.stated is not None and len(domain.y):
            own = np.array([numbers.get(name, -1) for name in domain.recordings])
            own, times = own[domain.stated.recordings], domain.stated.onsets
        recordings.append(own)
        onsets.append(np.where(own < 0, np.nan, times))
    return Placement(np.concatenate(recordings), np.concatenate(onsets))


def _by_signal(domains: Sequence[DomainInfo], loader: Loader) -> Placement | None:
    key = "memo/" + digest(core_key(), [domain.marks_key for domain in domains])
    try:
        arrays = loader.cache.get(key)[1]
    except CacheMissError:
        total = expected_marks(sum(len(domain.y) for domain in domains))
        share = max(_LEAST_SHARE, _MOST_MARKS / max(total, 1))
        placement = place_by_marks([_marks(domain, loader, share) for domain in domains])
        arrays = [] if placement is None else [placement.recordings, placement.onsets]
        loader.cache.put(key, arrays=arrays)
    return Placement(*arrays) if arrays else None


def _marks(domain: DomainInfo, loader: Loader, share: float) -> Marks:
    try:
        return Marks.recall(loader.cache, domain.marks_key, share)
    except CacheMissError:
        loader.restore([domain])
        return Marks.recall(loader.cache, domain.marks_key, share)
