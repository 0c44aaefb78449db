"""The trials of a plan seen another way: in another band or window, or at fewer electrodes.

A method that has a band of its own gets such a view, and so does each control of an audit. The
folds stay those of the plan.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from difflib import SequenceMatcher

import numpy as np

from bcida_bench._contract.dataset import Preprocessing
from bcida_bench._contract.specs import Context
from bcida_bench._data.collection import Collection
from bcida_bench._data.layout import Adjustment
from bcida_bench._data.loading import DomainInfo
from bcida_bench._engine.folds import Fold
from bcida_bench._engine.plan import Plan, collect
from bcida_bench._engine.splits import Selection

Interval = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class View:
    """How a view departs from the plan's own trials. What is not given stays as it is."""

    band: Interval | None = None
    window: Interval | None = None
    channels: tuple[str, ...] | None = None
    #: Filter forwards only.
    causal: bool = False
    #: In place of its signal, each trial is its place in the recording: see ``_Places``.
    order: bool = False

    def applied_to(self, preprocessing: Preprocessing) -> Preprocessing:
        return replace(
            preprocessing,
            band=self.band or preprocessing.band,
            window=self.window or preprocessing.window,
            channels=self.channels or preprocessing.channels,
            causal=self.causal or preprocessing.causal,
        )


def view_of(plan: Plan, view: View) -> Plan:
    """The plan's clean boards, with the same folds made of the view's trials.

    A trial that the view lacks, as one too near the start of its recording may, is left out.
    Raises ``InputError`` if the data has no such view.
    """
    collection = _collection(plan, view)
    counterparts = _Counterparts(collection)
    folds = [counterparts.fold(fold) for fold in plan.folds]
    preprocessing = view.applied_to(plan.experiment.preprocessing)
    experiment = plan.experiment.with_settings(preprocessing=preprocessing, condition=())
    return replace(
        plan,
        experiment=experiment,
        collection=collection,
        folds=folds,
        conditioned={"": folds},
        notes=[],
    )


def in_band(plan: Plan, band: Interval | None) -> tuple[Collection, dict[DomainInfo, DomainInfo]]:
    """The same trials in a band that a method prefers, and each domain's counterpart there.

    A band that the user or a suite has set holds for every method.
    """
    own = plan.collection
    if band is not None and plan.experiment.preprocessing.band is None and own.context.sfreq:
        other = _collection(plan, View(band=(band[0], band[1])))
        if [d.y.tolist() for d in other.domains] == [d.y.tolist() for d in own.domains]:
            return other, dict(zip(own.domains, other.domains, strict=True))
        plan.notes.append(f"{plan.experiment.label}: the band {band} gives other trials; not used")
    return own, {domain: domain for domain in own.domains}


def window_of(collection: Collection) -> Interval:
    """The times of the first and the last sample of its trials, which must be time series."""
    context = collection.context
    assert context.sfreq is not None
    n_times = collection.layout.adjustments[collection.domains[0]].n_times
    return context.tmin, context.tmin + (n_times - 1) / context.sfreq


def _collection(plan: Plan, view: View) -> Collection:
    """Recordings are read again only for what cannot be cut out of the trials at hand."""
    own = plan.collection
    is_refiltered = view.band not in (None, own.context.band) or (
        view.causal and not plan.experiment.preprocessing.causal
    )
    if is_refiltered or (view.window and not _covers(own, view.window)):
        # All electrodes are loaded, so that views which differ in those alone share the work.
        preprocessing = replace(view, channels=None).applied_to(plan.experiment.preprocessing)
        own = collect(plan.experiment.with_settings(preprocessing=preprocessing), own.loader)[0]
        view = replace(view, window=None)
    return _narrowed(own, view) if view.channels or view.window or view.order else own


def _covers(collection: Collection, window: Interval) -> bool:
    """Give or take the closing sample, which epochs are often saved without."""
    if collection.context.sfreq is None:
        return False
    (start, stop), step = window_of(collection), 1 / collection.context.sfreq
    return start - step / 2 <= window[0] and window[1] <= stop + 1.5 * step


def _narrowed(whole: Collection, view: View) -> Collection:
    """The same domains, with more cut away when their trials are read from the cache."""
    context = replace(whole.context, ch_names=view.channels or whole.context.ch_names)
    adjustments = {
        domain: replace(adjustment, new_ch_names=context.ch_names)
        for domain, adjustment in whole.layout.adjustments.items()
    }
    if view.window and context.sfreq:
        first, last = (round((time - context.tmin) * context.sfreq) for time in view.window)
        context = replace(context, tmin=context.tmin + first / context.sfreq)
        adjustments = {
            domain: replace(a, start=a.start + first, n_times=min(last + 1, a.n_times) - first)
            for domain, a in adjustments.items()
        }
    if view.order:
        context = Context(paradigm=context.paradigm, classes=context.classes)
        adjustments = {
            domain: _Places(**vars(adjustment), positions=tuple(domain.positions.tolist()))
            for domain, adjustment in adjustments.items()
        }
    narrow = copy.copy(whole)
    narrow.context, narrow.layout = context, copy.copy(whole.layout)
    narrow.layout.adjustments = adjustments
    return narrow


@dataclass(frozen=True, kw_only=True)
class _Places(Adjustment):
    """Gives two numbers for a trial: how many came before it, and how many its domain has."""

    positions: tuple[int, ...]

    def apply(self, X: np.ndarray) -> np.ndarray:
        total = max(self.positions) + 1
        return np.array([(position, total) for position in self.positions], dtype=float)

    def is_idle(self, domain: DomainInfo) -> bool:
        return False


class _Counterparts:
    """Finds the trials of a plan's folds in another collection of the same recordings."""

    def __init__(self, collection: Collection) -> None:
        self._domains = {_identity(domain): domain for domain in collection.domains}
        self._rows: dict[DomainInfo, np.ndarray] = {}
        self._found: dict[Selection, tuple[Selection, np.ndarray]] = {}

    def fold(self, fold: Fold) -> Fold:
        sources = [self._selection(source)[0] for source in fold.sources]
        target, is_kept = self._selection(fold.target)
        renumbered = np.cumsum(is_kept) - 1

        def kept(indices: np.ndarray) -> np.ndarray:
            return renumbered[indices[is_kept[indices]]]

        seen = replace(
            fold,
            sources=tuple(source for source in sources if len(source.y)),
            target=target,
            calibration={k: kept(indices) for k, indices in fold.calibration.items()},
            test=kept(fold.test),
        )
        taught = {name for source in seen.sources for name in source.y.tolist()}
        if not fold.unusable and min(len(taught), len(set(target.y[seen.test].tolist()))) < 2:
            return replace(seen, unusable="too few of its trials are left")
        return seen

    def _selection(self, selection: Selection) -> tuple[Selection, np.ndarray]:
        """Its counterpart, and which of its trials that has."""
        if selection not in self._found:
            domain = selection.domain
            other = self._domains.get(_identity(domain))
            if domain not in self._rows:
                self._rows[domain] = matching_rows(domain, other)
            rows = self._rows[domain][selection.rows]
            is_kept = rows >= 0
            counterpart = replace(
                selection, domain=other or domain, rows=rows[is_kept], y=selection.y[is_kept]
            )
            self._found[selection] = counterpart, is_kept
        return self._found[selection]


def _identity(domain: DomainInfo) -> tuple[int, str, str, str]:
    return id(domain.request.dataset), domain.subject, domain.task, domain.session


def matching_rows(domain: DomainInfo, other: DomainInfo | None) -> np.ndarray:
    """For each trial, its row in another load of the same recording; -1 where it has none.

    Trials are matched by their position among those loaded. A window that does not fit into the
    recording makes the loader itself drop a trial, which moves the later ones; the two sequences
    of events are then lined up.
    """
    rows = np.full(len(domain.y), -1)
    if other is None:
        return rows
    _, mine, theirs = np.intersect1d(domain.positions, other.positions, return_indices=True)
    events = _events(domain), _events(other)
    if all(events[0][i] == events[1][j] for i, j in zip(mine, theirs, strict=True)):
        rows[mine] = theirs
        return rows
    for i, j, length in SequenceMatcher(None, *events, autojunk=False).get_matching_blocks():
        rows[i : i + length] = np.arange(j, j + length)
    return rows


def _events(domain: DomainInfo) -> list[tuple[str, str]]:
    """Each trial's class, and its time where that is known."""
    onsets = np.zeros(len(domain.y)) if domain.onsets is None else domain.onsets
    return [(name, f"{onset:.3f}") for name, onset in zip(domain.y.tolist(), onsets, strict=True)]
