"""Where in their recordings a domain's trials lie, as far as tuning must know."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bcida_bench._cache.entries import array_digest, digest
from bcida_bench._data.domain_info import DomainInfo
from bcida_bench._data.overlaps import Overlap


@dataclass(frozen=True, eq=False)
class Origin:
    name: str
    #: By the name of this domain or of another: (n, 2), a row here and one there that it overlaps.
    overlaps: Mapping[str, np.ndarray]
    #: For each row, the stretch of one class from which it was cut; ``None`` if there are none.
    blocks: np.ndarray | None = None

    @classmethod
    def of(cls, domain: DomainInfo, between: Iterable[Overlap] = ()) -> Origin:
        overlaps = {_name(domain): np.concatenate([domain.overlaps, domain.overlaps[:, ::-1]])}
        for overlap in between:
            if overlap.first is domain:
                overlaps[_name(overlap.second)] = overlap.pairs
            elif overlap.second is domain:
                overlaps[_name(overlap.first)] = overlap.pairs[:, ::-1]
        return cls(_name(domain), overlaps, domain.blocks)

    @cached_property
    def digest(self) -> str:
        pairs = {name: array_digest(each) for name, each in self.overlaps.items() if len(each)}
        return digest(pairs, self.blocks)

    def touching(self, other: Origin, rows: np.ndarray) -> np.ndarray:
        """The rows here that share samples with these rows of the other."""
        pairs = self.overlaps.get(other.name, np.empty((0, 2), dtype=int))
        return np.asarray(pairs[np.isin(pairs[:, 1], rows), 0])


def _name(domain: DomainInfo) -> str:
    return digest(domain.subject, domain.session, domain.task, domain.key)
