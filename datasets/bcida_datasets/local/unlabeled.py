"""New recordings for a decoder: read as its source was, and with or without labels.

The decoder asks with a dictionary, in which ``recordings`` is a folder, a manifest, one file or an
``mne.io.Raw``, and ``like`` is what ``LocalDataset._reading`` gave for its source. ``classes`` are
its class names, and ``cues`` the events that begin a trial of unknown class.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from bcida_bench import Domain, InputError, Preprocessing
from bcida_datasets.local.cutting.labels import classify
from bcida_datasets.local.cutting.trials import make_trials
from bcida_datasets.local.dataset import LocalDataset, find_manifest
from bcida_datasets.local.finding import bids, layout
from bcida_datasets.local.finding.kinds import sort_files
from bcida_datasets.local.finding.layout import FileEntry
from bcida_datasets.local.manifest import (
    Arrays,
    Manifest,
    SignalColumns,
    TaskKeys,
    check_manifest,
    read_manifest,
)
from bcida_datasets.local.reading import finish, read_entry
from bcida_datasets.local.reading.recording import Recording
from bcida_datasets.local.text import code, counted, fold, identifier, listing, natural

#: The class of a trial that has no label.
UNKNOWN = "?"


def open_new(request: Mapping[str, Any]) -> NewRecordings:
    source, like = request["recordings"], check_manifest(dict(request.get("like") or {}))
    known = request.get("classes") or (), tuple(map(code, request.get("cues") or ()))
    if not isinstance(source, Path):
        return NewRaw(source, like, *known)
    source = source.expanduser().absolute()
    if not source.exists():
        raise InputError(f"there is no file or folder {source}")
    path = find_manifest(source) if source.is_dir() else source
    if path and path.suffix.lower() == ".toml":
        return NewRecordings(path.parent, _over(read_manifest(path), like), path, None, *known)
    if source.is_file():
        root, entry = _one_file(source, like)
        return _of_the_task(root, [entry], like, *known, name=source.stem)
    files = layout.list_files(source)
    if layout.plain_entries(files) or bids.bids_entries(files):
        return NewRecordings(source, _over(Manifest(), like), None, None, *known)
    return _of_the_task(source, _in_folder(source, files, like), like, *known)


def _of_the_task(
    root: Path,
    entries: list[FileEntry],
    like: Manifest,
    classes: Sequence[str],
    cues: tuple[str, ...],
    name: str | None = None,
) -> NewRecordings:
    """Only the files whose names fit the source's task. Elsewhere its codes may mean others."""
    task_name, task = next(iter(like.tasks.items()), (FileEntry.task, TaskKeys()))

    def fits(entry: FileEntry) -> bool:
        if task.runs or task.sessions:
            rules = [(entry.run, task.runs), (entry.session, task.sessions)]
            return all(fold(own) in map(fold, names) for own, names in rules if own and names)
        return not like.tasks or fold(entry.task) in (fold(task_name), FileEntry.task)

    kept = [replace(each, task=FileEntry.task) for each in list(filter(fits, entries)) or entries]
    if name:
        kept = [_named_after_itself(each) for each in kept]
    dataset = NewRecordings(root, replace(like, tasks={}), None, kept, classes, cues, name)
    others = [each.path for each in entries if not fits(each)]
    if len(others) == len(entries):
        dataset.warning = f"by its name it is not of the decoder's task, {task_name}"
    elif others:
        said = f"{counted(len(others), 'file')} of other tasks than {task_name}"
        dataset._notes.append(f"left out {said}: {listing(others, 3)}")
    return dataset


class NewRecordings(LocalDataset):
    _expects_every_class = False
    #: What to say of every recording.
    warning = ""

    def __init__(
        self,
        folder: Path,
        manifest: Manifest,
        manifest_path: Path | None,
        entries: list[FileEntry] | None,
        classes: Sequence[str],
        cues: tuple[str, ...],
        name: str | None = None,
    ) -> None:
        super().__init__(folder, manifest, manifest_path, entries)
        self.name = name or self.name
        self._classes, self._cues = [str(each) for each in classes], cues

    def signature(self, subject: str) -> Any:
        return [super().signature(subject), self._classes, self._cues, self.warning]

    def _settings(
        self, task: str, preprocessing: Preprocessing, files: list[Path], notes: list[str]
    ) -> Manifest:
        """A class also answers to its name, unless that is the code of another."""
        manifest = super()._settings(task, preprocessing, files, notes)
        classes = dict(manifest.classes or {})
        taken = {fold(each) for its in classes.values() for each in its}
        for name in self._classes:
            if fold(code(name)) not in taken and not (name in classes and name.isdecimal()):
                classes[name] = (*classes.get(name, ()), code(name))
                taken.add(fold(code(name)))
        if cues := tuple(each for each in self._cues if fold(each) not in taken):
            classes[UNKNOWN] = cues
        return replace(manifest, classes=classes)

    def _read(self, entry: FileEntry, manifest: Manifest, preprocessing: Preprocessing) -> Domain:
        """A new file may lack what its source had labels or events in, so ask less and less."""
        if entry.label and not classify([code(entry.label)], manifest.classes)[0]:
            entry = replace(entry, label=None)
        if entry.events and not (self.root / entry.events).exists():
            entry = replace(entry, events=None)
        faults: list[InputError] = []
        for settings in _ever_less(replace(manifest, events=entry.events)):
            try:
                recording = self._recording(entry, settings)
            except InputError as error:
                faults.append(error)
                continue
            if self.warning:
                recording.warnings.append(self.warning)
            if faults:
                cause = str(faults[0]).removeprefix(f"{self.root / entry.path}: ")
                recording.notes.append(f"differs from the decoder's source: {cause}")
            try:
                return make_trials(recording, _labelling(recording, settings), preprocessing)
            except InputError as error:
                raise InputError(f"{self.root / entry.path}: {error}") from None
        raise faults[0]

    def _recording(self, entry: FileEntry, manifest: Manifest) -> Recording:
        return read_entry(self.root, entry, manifest)


class NewRaw(NewRecordings):
    def __init__(
        self, raw: Any, like: Manifest, classes: Sequence[str], cues: tuple[str, ...]
    ) -> None:
        like = replace(
            like, files=None, sfreq=None, tasks={}, arrays=Arrays(), table=SignalColumns()
        )
        super().__init__(Path(), like, None, [FileEntry("the Raw")], classes, cues, name="raw")
        self.root, self._raw = Path(), raw

    def signature(self, subject: str) -> None:
        return None

    def _recording(self, entry: FileEntry, manifest: Manifest) -> Recording:
        from bcida_datasets.local.reading.mne_formats import from_raw

        return finish(from_raw(self._raw), manifest)


def _over(own: Manifest, like: Manifest) -> Manifest:
    """A folder's own keys win. It finds its files by itself."""
    unset = Manifest()
    given = {
        key.name: getattr(own, key.name)
        for key in fields(own)
        if getattr(own, key.name) != getattr(unset, key.name)
    }
    return replace(replace(like, files=None, events=None, tasks={}), **given)


def _shortened(like: Manifest) -> Iterator[tuple[str, str | None]]:
    """The patterns of files and events, then the same without more and more leading folders."""
    for pattern in like.files or ():
        files, events = pattern.split("/"), like.events.split("/") if like.events else []
        while files:
            yield "/".join(files), "/".join(events) or None
            events = events[1:] if events[:1] == files[:1] else []
            files = files[1:]


def _in_folder(folder: Path, files: list[str], like: Manifest) -> list[FileEntry]:
    """The folder may be like the source's, or like one person's part of it, or like neither."""
    if like.files and (found := layout.matching_entries(files, like.files, like.events)):
        return bids.with_sidecars(found, files)
    for pattern, events in _shortened(like):
        if found := layout.matching_entries(files, [pattern], events):
            if "subject" not in layout.compile_pattern(pattern).groupindex:
                found = [replace(each, subject=folder.name) for each in found]
            return bids.with_sidecars(found, files)
    recordings, _ = sort_files(folder, files)
    return bids.with_sidecars([FileEntry(path, folder.name) for path in recordings], files)


def _one_file(path: Path, like: Manifest) -> tuple[Path, FileEntry]:
    """Its class and its file of events follow from the source's patterns, if it fits them."""
    names = sorted((each.name for each in path.parent.iterdir()), key=natural)
    root, (entry,) = path.parent, bids.with_sidecars([FileEntry(path.name)], names, events=True)
    for pattern, events in _shortened(like):
        if (depth := pattern.count("/")) < len(path.parents):
            inner = path.relative_to(path.parents[depth])
            files = [inner.with_name(name).as_posix() for name in names]
            found = bids.with_sidecars(layout.matching_entries(files, [pattern], events), files)
            if own := [each for each in found if each.path == inner.as_posix()]:
                root, entry = path.parents[depth], own[0]
                break
    return root, entry


def _named_after_itself(entry: FileEntry) -> FileEntry:
    """A file alone is a subject, unless it has a BIDS name."""
    name = Path(entry.path).name
    said = dict(re.findall(r"(?:^|_)(sub|ses)-([^_.]+)", name))
    stem = name[: len(name) - len(layout.suffix(name))]
    subject = identifier(said["sub"]) if "sub" in said else stem
    session = identifier(said.get("ses", FileEntry.session))
    return replace(entry, subject=subject, session=session)


def _ever_less(manifest: Manifest) -> Iterator[Manifest]:
    """As it is; without the places of labels; without those of events; without any variable."""
    unlabeled = replace(manifest, class_source=None, arrays=replace(manifest.arrays, labels=None))
    anywhere = replace(unlabeled, event_source=None, stream=None, table=SignalColumns())
    steps = [manifest, unlabeled, anywhere, replace(anywhere, arrays=Arrays())]
    return (step for i, step in enumerate(steps) if step not in steps[:i])


def _labelling(recording: Recording, manifest: Manifest) -> Manifest:
    """Give the class ``UNKNOWN`` to what begins a trial, if nothing has a class."""
    classes = dict(manifest.classes or {})
    unknown = replace(manifest, classes={UNKNOWN: (UNKNOWN,)})
    if recording.file_class or any(classify(recording.labels or [], classes)):
        return manifest
    if recording.kind != "continuous":
        if len(set(recording.labels or ())) > 1:
            return manifest  # labels of other classes, which the error lists
        recording.labels = [UNKNOWN] * len(recording.data)
        return unknown
    if recording.states is not None or (manifest.class_source and manifest.cues):
        return manifest
    sources = [each for each in recording.events.values() if each.codes]
    codes = {code for each in sources for code in each.codes}
    plain = replace(manifest, cues=None, class_source=None, files=None)
    recording.labels = None
    for cues in classes.get(UNKNOWN), manifest.cues:
        if manifest.cues and cues and any(classify(list(codes), {UNKNOWN: cues})):
            return replace(plain, classes={UNKNOWN: cues})
    if any(classify(list(codes), classes)):
        return plain
    if manifest.paradigm == "state" and UNKNOWN not in classes:
        recording.file_class = UNKNOWN
        return replace(unknown, cues=None, events=None)
    codes = {code for each in sources if not each.guessed for code in each.codes} or codes
    if len(codes) != 1 or UNKNOWN in classes:
        raise InputError(
            f"none of its events ({listing(sorted(codes, key=natural), 20)}) is a class or a cue. "
            "Name those that begin a trial with --cues"
        )
    recording.notes.append(f"took every event {listing(codes)} for the cue of a trial")
    return replace(plain, classes={UNKNOWN: tuple(codes)})
