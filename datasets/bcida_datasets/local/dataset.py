"""A folder as a dataset. Opening one reads the manifest and the names of the files, no more."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, astuple, replace
from pathlib import Path
from typing import Any

from bcida_bench import Dataset, Domain, InputError, Preprocessing
from bcida_datasets.local.finding import bids, layout
from bcida_datasets.local.finding.layout import FileEntry
from bcida_datasets.local.finding.sessions import order_sessions
from bcida_datasets.local.manifest import Manifest, TaskKeys, read_manifest, reading_keys
from bcida_datasets.local.text import choose, code, counted, listing, natural

MANIFEST = "dataset.toml"


def find_manifest(folder: Path) -> Path | None:
    try:
        return next((path for path in folder.iterdir() if path.name.lower() == MANIFEST), None)
    except OSError as error:
        raise InputError(f"cannot list {folder}: {error.strerror}") from None


def open_folder(source: Path) -> LocalDataset | None:
    source = source.expanduser().absolute()
    if source.is_file() and source.suffix.lower() == ".toml":
        return LocalDataset(source.parent, read_manifest(source), source)
    if not source.is_dir():
        return None
    path = find_manifest(source)
    return LocalDataset(source, read_manifest(path) if path else Manifest(), path)


def _doubts(entries: list[FileEntry]) -> list[str]:
    """Warnings on the files that the patterns give to one subject and task."""
    doubts = []
    if earlier := layout.earlier_takes([each.path for each in entries]):
        doubts.append(
            f"includes {listing(earlier, 3)}, by name an earlier take or a copy of the file beside "
            "it. exclude in dataset.toml leaves it out"
        )
    if entries[0].label and len({each.session for each in entries}) == len(entries) > 2:
        doubts.append(
            "has a session for each file, and so one class in each. If they were recorded in one "
            "sitting, write {run} for {session} in dataset.toml"
        )
    return doubts


class LocalDataset(Dataset):
    """The recordings in ``folder``, as the manifest or their own names describe them."""

    #: Whether a class without trials is worth a warning.
    _expects_every_class = True

    def __init__(
        self,
        folder: Path,
        manifest: Manifest,
        manifest_path: Path | None = None,
        entries: list[FileEntry] | None = None,
    ) -> None:
        self.root = (folder / Path(manifest.root).expanduser()).resolve()
        self._manifest, self._manifest_path = manifest, manifest_path
        self._notes: list[str] = []
        self._is_bids = False
        try:
            if entries is None:
                files = layout.list_files(self.root, manifest.only)
                entries = self._find(layout.without(files, manifest.exclude))
            self.tasks = tuple(manifest.tasks or sorted({e.task for e in entries}, key=natural))
            if manifest.default_task:
                self.default_task = choose("default_task", manifest.default_task, self.tasks)
        except InputError as error:
            raise InputError(f"{manifest_path or folder}: {error}") from None
        self.entries: dict[str, list[FileEntry]] = {}
        #: The first recording of each task, whose events set what a BIDS root leaves open.
        self._first: dict[str, FileEntry] = {}
        for each in sorted(entries, key=lambda e: (natural(e.subject), natural(e.run))):
            self.entries.setdefault(each.subject, []).append(each)
            if each.events or not self._is_bids:
                self._first.setdefault(each.task, each)
        names = Counter(path.rpartition("/")[2] for path in {each.path for each in entries})
        self._names_differ = max(names.values()) == 1
        self.name = manifest.name or self.root.name
        self.paradigm = manifest.paradigm or "imagery"
        citation, licence = bids.credits(self.root) if self._is_bids else ("", "")
        self.citation, self.license = manifest.citation or citation, manifest.license or licence
        if self._is_bids and not manifest.paradigm:
            self.paradigm = bids.paradigm_of(self.root, self._first.get(self.tasks[0], entries[0]))
            self._notes.append(f"took the paradigm for {self.paradigm}; dataset.toml can set it")

    def _find(self, files: list[str]) -> list[FileEntry]:
        manifest = self._manifest
        named: list[FileEntry] = []
        entries: list[FileEntry] = []
        for name, task in (manifest.tasks or {"": TaskKeys()}).items():
            patterns, events = task.files or manifest.files, task.events or manifest.events
            if patterns:
                found = bids.with_sidecars(layout.matching_entries(files, patterns, events), files)
                if not found:
                    raise InputError(
                        f"no file in {self.root} matches {listing(map(repr, patterns))}. It holds "
                        f"{listing(files, 4)}"
                    )
            elif events:
                raise InputError("events needs files, with the same fields")
            elif found := layout.plain_entries(files):
                pass
            elif found := bids.bids_entries(files):
                self._is_bids = True
            else:
                raise InputError(
                    "it is no BIDS root, and has no sub-<subject>.npz files and no dataset.toml "
                    f'with the key files. `bcida-bench inspect "{self.root}"` drafts one'
                )
            named += found
            if name:
                found = layout.of_task(found, name, task, alone=len(manifest.tasks) == 1)
            if not self._is_bids and not any("*" in pattern for pattern in patterns or ()):
                layout.check_distinct(found)
            entries += found
        if not self._is_bids:
            self._notes += layout.strays(files, named)
        elif not manifest.tasks and (cued := {each.task for each in entries if each.events}):
            if rest := sorted({each.task for each in entries} - cued):
                self._notes.append(
                    f"left out {counted(len(rest), 'task')} with no events.tsv: {listing(rest)}"
                )
            entries = [each for each in entries if each.task in cued]
        return entries

    def subjects(self) -> Sequence[str]:
        return list(self.entries)

    def signature(self, subject: str) -> Any:
        entries = [*self.entries.get(subject, []), *self._first.values()]
        settings = [str(self.root), asdict(self._manifest), self.paradigm, self._names_differ]
        return [settings, [astuple(each) for each in entries], self._notes]

    def load(self, subject: str, task: str, preprocessing: Preprocessing) -> Sequence[Domain]:
        from bcida_datasets.local.cutting.labels import absent_classes
        from bcida_datasets.local.cutting.runs import check_label_kinds, file_notes, join_runs

        entries = [each for each in self.entries.get(subject, []) if each.task == task]
        if not entries:
            return []
        files, notes = list(filter(None, [self._manifest_path])), list(self._notes)
        manifest = self._settings(task, preprocessing, files, notes)
        expected = manifest.classes if self._expects_every_class else None
        domains: list[Domain] = []
        labels: dict[str, set[str]] = {}
        warnings = _doubts(entries)
        for session in self._sessions(entries, files, notes):
            its = [each for each in entries if each.session == session]
            runs = {self._short(each): self._read(each, manifest, preprocessing) for each in its}
            labels |= {name: set(run.y) for name, run in runs.items()}
            if manifest.classes is None:
                check_label_kinds(labels)
            if any(len(run.y) for run in runs.values()):
                domain = join_runs(runs, session, preprocessing)
                lacking = absent_classes(domain.y, expected, preprocessing.classes)
                # Files that are sorted by class say nothing of the order in time.
                in_turn = not its[0].label or len({each.run for each in its}) == len(its)
                domains.append(
                    replace(
                        domain,
                        warnings=[*domain.warnings, *lacking],
                        ordered=domain.ordered and in_turn,
                    )
                )
            else:
                said = file_notes({name: run.notes for name, run in runs.items()})
                empty = f"{listing(runs, 3)}: {'; '.join(said)}"
                warnings.append(f"left out session {session}, which has no trials in {empty}")
                files += [file for run in runs.values() for file in run.files]
        if not domains:
            wanted = [each for its in (manifest.classes or {}).values() for each in its]
            sought = f" with the codes {listing(wanted)}" if wanted else ""
            raise InputError(f"{self.root}: subject {subject} has no trials{sought} in {empty}")
        return [
            replace(
                each,
                files=[*each.files, *files],
                notes=[*notes, *each.notes],
                warnings=[*warnings, *each.warnings],
            )
            for each in domains
        ]

    def read(self, entry: FileEntry, preprocessing: Preprocessing) -> Domain:
        """The trials of one file."""
        return self._read(entry, self._settings(entry.task, preprocessing, [], []), preprocessing)

    def _reading(self, task: str) -> dict[str, Any]:
        """The manifest's keys that say how to read a file of this task. A decoder stores them."""
        manifest = self._settings(task, Preprocessing(), [], [])
        keys = reading_keys(replace(manifest, paradigm=self.paradigm))
        if task != FileEntry.task:
            own = self._manifest.tasks.get(task, TaskKeys())
            chosen = {"runs": own.runs, "sessions": own.sessions}
            keys["tasks"] = {task: {key: list(names) for key, names in chosen.items() if names}}
        return keys

    def _settings(
        self, task: str, preprocessing: Preprocessing, files: list[Path], notes: list[str]
    ) -> Manifest:
        """The manifest as it holds for one task. Adds to ``files`` and ``notes``."""
        from bcida_datasets.local.reading import reading

        shared = self._manifest
        own = shared.tasks.get(task, TaskKeys())
        manifest = replace(
            shared,
            files=own.files or shared.files,
            events=own.events or shared.events,
            classes=own.classes or shared.classes,
            interval=own.interval or shared.interval,
        )
        if self._is_bids and not manifest.classes and preprocessing.classes:
            manifest = replace(manifest, classes={c: (code(c),) for c in preprocessing.classes})
        if (
            self._is_bids
            and self.paradigm != "state"
            and task in self._first
            and not (manifest.interval or preprocessing.window)
        ):
            files.append(events := self.root / str(self._first[task].events))
            with reading(events):
                start, end = bids.interval_of(events, self.paradigm, manifest)
            manifest = replace(manifest, interval=(start, end))
            notes.append(f"cut trials from {start:g} to {end:g} s; --window sets other times")
        return manifest

    def _sessions(self, entries: list[FileEntry], files: list[Path], notes: list[str]) -> list[str]:
        """A subject's sessions, earliest first. Adds to ``files`` and ``notes``."""
        from bcida_datasets.local.reading import reading

        names, given = {each.session for each in entries}, self._manifest.sessions
        if given is None and len(names) > 1:
            times: dict[str, str] = {}
            for table in dict.fromkeys(table for each in entries for table in each.dates):
                files.append(self.root / table)
                with reading(files[-1]):
                    times = bids.session_times(files[-1]) | times
            if len({times[name] for name in names if name in times}) == len(names):
                return sorted(names, key=times.__getitem__)
        try:
            ordered, doubts = order_sessions(names, given)
        except InputError as error:
            where = self._manifest_path or self.root
            raise InputError(f"{where}, subject {entries[0].subject}: {error}") from None
        notes += doubts
        return ordered

    def _short(self, entry: FileEntry) -> str:
        return entry.path.rpartition("/")[2] if self._names_differ else entry.path

    def _read(self, entry: FileEntry, manifest: Manifest, preprocessing: Preprocessing) -> Domain:
        from bcida_datasets.local.cutting.trials import make_trials
        from bcida_datasets.local.reading import read_entry

        recording = read_entry(self.root, entry, manifest)
        try:
            return make_trials(recording, manifest, preprocessing)
        except InputError as error:
            raise InputError(f"{self.root / entry.path}: {error}") from None
