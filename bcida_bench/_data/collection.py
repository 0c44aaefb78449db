"""Domains in one shared layout."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bcida_bench._cache.entries import Cache, CacheMissError
from bcida_bench._cache.portable_code import Code
from bcida_bench._contract.dataset import Dataset, Preprocessing
from bcida_bench._contract.errors import InputError, unknown
from bcida_bench._contract.specs import Context
from bcida_bench._data.channels import channel_name
from bcida_bench._data.covariance import covariances
from bcida_bench._data.features import Extraction
from bcida_bench._data.layout import Layout
from bcida_bench._data.loading import DomainInfo, Loader
from bcida_bench._data.overlaps import Overlap, overlaps_between
from bcida_bench._data.stimuli import stimulus_warnings
from bcida_bench._workers.pool import Pool


class Collection:
    """``sources`` are those of the domains that come from other datasets than the last one."""

    def __init__(
        self, domains: Sequence[DomainInfo], loader: Loader, sources: Sequence[DomainInfo] = ()
    ) -> None:
        self.loader = loader
        self.domains = [domain for domain in domains if len(domain.y)]
        present = sorted({str(name) for domain in domains for name in np.unique(domain.y)})
        if not domains:
            raise InputError("there are no recordings of these subjects and tasks")
        request = domains[-1].request
        for name in request.preprocessing.classes or ():
            if name not in present:
                error = unknown("class", name, present) if present else f"no class {name!r}"
                raise InputError(f"{request.dataset.name}: {error}")
        if not self.domains:
            raise InputError(f"{request.dataset.name} has no trials")
        _check_class_spelling(self.domains)
        _check_renaming(self.domains)
        self.layout = Layout(self.domains, [domain for domain in sources if len(domain.y)])
        self.context = Context(
            paradigm=request.dataset.paradigm,
            ch_names=self.layout.ch_names,
            sfreq=self.layout.sfreq,
            tmin=self.layout.tmin,
            band=request.preprocessing.band if self.layout.sfreq else None,
            classes=tuple(present),
        )
        changes: dict[str, list[DomainInfo]] = {}
        doubts: dict[str, list[DomainInfo]] = {}
        uncut = _not_cut_or_resampled(self.domains)
        for domain in domains:
            for note in domain.notes + ([] if len(domain.y) else ["left out: it has no trials"]):
                changes.setdefault(note, []).append(domain)
            for warning in domain.warnings:
                doubts.setdefault(warning, []).append(domain)
        if uncut:
            changes["holds covariances only, so the window and rate do not apply to it"] = uncut
        self.notes = [about(*item) for item in (changes | self.layout.changes).items()]
        self.warnings = [about(*item) for item in (doubts | self.layout.doubts).items()]
        self.warnings += [f"{request.dataset.name}: {w}" for w in stimulus_warnings(self.context)]

    @cached_property
    def overlaps(self) -> list[Overlap]:
        """The pairs of its domains that share samples."""
        return overlaps_between(self.domains, self.loader)

    def extraction(
        self,
        domain: DomainInfo,
        function: Code | None,
        disturbance: Code | None = None,
    ) -> Extraction | None:
        """``None`` when the cached trials are themselves what is wanted."""
        adjustment = self.layout.adjustments[domain]
        if function is None and disturbance is None and adjustment.is_idle(domain):
            return None
        return Extraction(domain.key, adjustment, self.context, function, disturbance)

    def trials(self, domain: DomainInfo) -> np.ndarray:
        try:
            X = self.loader.cache.array(domain.key)
        except CacheMissError:
            self.loader.restore([domain])
            X = self.loader.cache.array(domain.key)
        return self.layout.adjustments[domain].apply(X)

    def covariances(self, domain: DomainInfo) -> np.ndarray:
        return covariances(self.trials(domain), self.context)


def open_collection(
    dataset: Dataset,
    subjects: Sequence[str] | None = None,
    preprocessing: Preprocessing | None = None,
) -> Collection:
    """Every task of a dataset, loaded in this process."""
    loader = Loader(Cache(), Pool())
    domains = loader.domains(dataset, subjects, dataset.tasks, preprocessing or Preprocessing())
    return Collection(domains, loader)


def _not_cut_or_resampled(domains: Sequence[DomainInfo]) -> list[DomainInfo]:
    """Covariances that were asked for in a window or at a rate.

    That is an error, unless the request was meant for the time series of another dataset.
    """
    with_signals = {id(domain.request.dataset) for domain in domains if domain.sfreq}
    found = []
    for domain in domains:
        asked = domain.request.preprocessing
        if domain.sfreq is None and (asked.window or asked.resample):
            if not with_signals - {id(domain.request.dataset)}:
                raise InputError(
                    f"{domain}: it holds covariances only, which take no window or resampling"
                )
            found.append(domain)
    return found


def _check_renaming(domains: Sequence[DomainInfo]) -> None:
    """A name may be that of another dataset's channel, but one that is nowhere is a mistake."""
    if renaming := domains[-1].request.preprocessing.rename_channels:
        names = {name for domain in domains for name in domain.loaded_names}
        known = sorted(set(map(channel_name, names)))
        for old, _ in renaming:
            if channel_name(old) not in known:
                raise InputError(f"--rename-channels: {unknown('channel', old, known)}")


def _check_class_spelling(domains: Sequence[DomainInfo]) -> None:
    """Within a task, files that name the same classes differently would all be scored wrong."""
    seen: dict[tuple[int, str], dict[frozenset[str], DomainInfo]] = {}
    for domain in domains:
        others = seen.setdefault((id(domain.request.dataset), domain.task), {})
        names = frozenset(domain.y.tolist())
        others.setdefault(names, domain)
        for known, other in others.items():
            both = names | known
            by_case = len({name.lower() for name in both}) < len(both)
            if by_case or (names.isdisjoint(known) and _are_numbers(names) != _are_numbers(known)):
                raise InputError(
                    f"{other} has the classes {', '.join(sorted(known))} but {domain} has "
                    f"{', '.join(sorted(names))}. Name them alike, or map them in dataset.toml: "
                    "classes = { left = 1, right = 2 }"
                )


def _are_numbers(names: frozenset[str]) -> bool:
    return all(name.lstrip("-").isdecimal() for name in names)


def about(change: str, domains: list[DomainInfo]) -> str:
    if len(domains) <= 3:
        return f"{'; '.join(map(str, domains))}: {change}"
    return f"{domains[0]} and {len(domains) - 1} more domains: {change}"
