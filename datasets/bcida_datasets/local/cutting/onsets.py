"""When each trial of a continuous recording begins, and its code. The two may lie apart."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from itertools import pairwise

from bcida_bench import InputError
from bcida_datasets.local.cutting.labels import classify
from bcida_datasets.local.manifest import Classes, Manifest
from bcida_datasets.local.reading.recording import Events, Recording
from bcida_datasets.local.text import choose, counted, is_number, listing, natural

#: GDF's cues: the four classes of motor imagery, and "unknown".
_GDF_CUES = ("769", "770", "771", "772", "783")


def trial_events(recording: Recording, manifest: Manifest) -> Events:
    sources, labels = _sources(recording, manifest), recording.labels
    if labels is None and manifest.class_source and recording.states is None:
        labelling = recording.events[
            choose("class_source", manifest.class_source, recording.events)
        ]
        labels = _only(labelling, manifest.classes).codes
    if labels is not None and not recording.file_class:
        cues = _cue_per_label(sources, len(labels), manifest)
        return replace(cues, codes=labels)
    if recording.states is None and not recording.file_class:
        if manifest.cues:
            raise InputError(
                "cues is for classes that come from elsewhere: a file of labels, class_source, or "
                "{class} in files"
            )
        return _pick(sources, manifest.classes)
    cues = _cues(sources, manifest)
    if recording.states is not None:
        return cues.with_states(recording.states)
    return replace(cues, codes=[str(recording.file_class)] * len(cues.codes))


def has_cues(recording: Recording, manifest: Manifest) -> bool:
    """Whether a file with its class in its name is to be cut at events, and not taken whole."""
    if manifest.cues or manifest.event_source or manifest.events:
        return True
    named = [each for each in recording.events.values() if not each.guessed and each.samples.any()]
    return len(named) == 1 and len(set(named[0].codes)) == 1


def is_counter(codes: list[str]) -> bool:
    """Whether the codes only go up, as those of a counter or a clock do."""
    if len(codes) < 5 or not all(map(is_number, codes)):
        return False
    return all(float(earlier) < float(later) for earlier, later in pairwise(codes))


def _sources(recording: Recording, manifest: Manifest) -> dict[str, Events]:
    sources = recording.events
    if manifest.event_source and not (manifest.cues and len(sources) == 1):
        name = choose("event_source", manifest.event_source, sources)
        return {name: sources[name]}
    if manifest.class_source and recording.states is None and recording.labels is None:
        labelling = choose("class_source", manifest.class_source, sources)
        return {name: events for name, events in sources.items() if name != labelling}
    return sources


def _only(events: Events, classes: Classes | None) -> Events:
    kept = [i for i, label in enumerate(classify(events.codes, classes)) if label is not None]
    return events.taking(kept)


def _as_classes(codes: tuple[str, ...] | None) -> Classes | None:
    return {each: (each,) for each in codes} if codes else None


def _cues(sources: dict[str, Events], manifest: Manifest) -> Events:
    cues = _only(_pick(sources, _as_classes(manifest.cues)), _as_classes(manifest.cues))
    if manifest.cues and not cues.codes:
        cues.notes = [f"found no cue {listing(manifest.cues)}, but {_tally(sources)}"]
    return cues


def _pick(sources: dict[str, Events], classes: Classes | None) -> Events:
    """The one source of events that holds the classes."""
    trials = {
        name: [
            (sample, label)
            for sample, label in zip(events.samples, classify(events.codes, classes), strict=True)
            if label is not None
        ]
        for name, events in sources.items()
    }
    useful = [name for name in sources if trials[name]]
    # A counter or some other channel with steps may pass through the codes by chance.
    doubtful = [name for name in useful if sources[name].guessed or is_counter(sources[name].codes)]
    if most := max((len(trials[name]) for name in useful if name not in doubtful), default=0):
        useful = [n for n in useful if n not in doubtful or (classes and 2 * len(trials[n]) > most)]
    elif useful:
        most = max(len(trials[name]) for name in useful)
        useful = [name for name in useful if 4 * len(trials[name]) > most]
    if any(trials[name] != trials[useful[0]] for name in useful):
        raise InputError(
            f"{' and '.join(useful)} hold different events of these classes. Choose one in "
            f'dataset.toml, like event_source = "{useful[0]}"'
        )
    if useful:
        events = sources[useful[0]]
        said = [f"took the events from {useful[0]}"] if events.guessed else []
        return replace(events, notes=[*events.notes, *said])
    return Events.joined(list(sources.values()))


def _cue_per_label(sources: dict[str, Events], count: int, manifest: Manifest) -> Events:
    """The events that a list of labels belongs to: the cues, or else what is as many."""
    if not count:
        return Events.of((), ())
    fix = "Name the events that begin a trial as cues in dataset.toml"
    if manifest.cues:
        cues = _cues(sources, manifest)
        if len(cues.codes) != count:
            raise InputError(
                f"it has {counted(len(cues.codes), 'cue')} for {counted(count, 'label')}. Its "
                f"events are {_tally(sources)}"
            )
        return cues
    named = [each for each in sources.values() if not each.guessed] or list(sources.values())
    codes = {each for events in named for each in events.codes}
    by_code = [_as_classes((each,)) for each in codes] if len(codes) < 256 else []
    for choices in ([_as_classes(_GDF_CUES)], [manifest.classes], [None], by_code):
        found = (_only(events, classes) for events in named for classes in choices)
        fitting = {tuple(each.samples): each for each in found if len(each.codes) == count}
        if len(fitting) == 1:
            (cues,) = fitting.values()
            used = listing(dict.fromkeys(cues.codes), 6)
            said = f"gave the labels to the events {used} in turn"
            return replace(cues, notes=[*cues.notes, said])
    raise InputError(
        f"it has {counted(count, 'label')} without onsets, and which events they belong to is in "
        f"doubt: there are {_tally(sources)}. {fix}, or the column of onsets as onset under "
        "[event_table]"
    )


def _tally(sources: dict[str, Events]) -> str:
    counts = Counter(each for events in sources.values() for each in events.codes)
    return listing(f"{name} ({counts[name]})" for name in sorted(counts, key=natural))
