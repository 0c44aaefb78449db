"""Load a draft before it is shown, and say all that it still needs."""

from __future__ import annotations

import os
import tomllib
from dataclasses import replace
from pathlib import Path

from bcida_bench import InputError, Preprocessing
from bcida_datasets.local.dataset import LocalDataset
from bcida_datasets.local.drafting.findings import SOME_RATE, FolderFindings
from bcida_datasets.local.finding.layout import FileEntry
from bcida_datasets.local.manifest import check_manifest
from bcida_datasets.local.text import counted, listing, natural

_SETTINGS = Preprocessing(band=(1, 20))


def try_out(
    folder: Path, draft: str, findings: FolderFindings, looked_at: list[FileEntry]
) -> list[str]:
    """Paragraphs on what comes of the first subject, and of the other files that were read."""
    needs = ["sfreq, the sampling rate"] if findings.lacks_rate else []
    if not findings.cues and findings.unread < len(findings.rows):
        needs.append(
            "the classes, as no events or labels were found. Name a channel, column or variable as "
            "event_source, a file as events, or a part of the names as {class} in files"
        )
    faults: list[str] = []
    said: list[str] = []
    try:
        manifest = check_manifest(tomllib.loads(draft))
        dataset = LocalDataset(
            folder, replace(manifest, sfreq=SOME_RATE if findings.lacks_rate else None)
        )
    except InputError as error:
        faults.append(str(error))
    else:
        said = _load(dataset, {entry.path for entry in looked_at}, faults)
    if not findings.cues:
        faults = [each for each in faults if "no trials" not in each and "no labels" not in each]
    causes: dict[str, list[str]] = {}
    for fault in dict.fromkeys(each.replace(f"{folder.resolve()}{os.sep}", "") for each in faults):
        where, _, cause = fault.partition(": ")
        causes.setdefault(cause, []).append(where)
    needs += [f"{listing(files, 3)}: {cause}" for cause, files in causes.items()]
    if not needs:
        return said
    if findings.unnamed:
        needs.append("channels, the names of the electrodes")
    then = (
        [said[0].replace("The draft below", f"At {SOME_RATE} Hz it")]
        if said and findings.lacks_rate
        else []
    )
    return ["The draft below needs more before it loads:", *(f"  - {n}" for n in needs), *then]


def _load(dataset: LocalDataset, paths: set[str], faults: list[str]) -> list[str]:
    subjects = dataset.subjects()
    entries = [entry for its in dataset.entries.values() for entry in its]
    sessions = sorted({entry.session for entry in entries}, key=natural)
    try:
        domains = dataset.load(subjects[0], entries[0].task, _SETTINGS)
    except InputError as error:
        faults.append(str(error))
        domains = []
    for entry in entries:
        if entry.path in paths and not (domains and entry.subject == subjects[0]):
            try:
                dataset.read(entry, _SETTINGS)
            except InputError as error:
                faults.append(str(error))
    if not domains:
        return []
    return [
        f"The draft below gives {counted(len(subjects), 'subject')} ({listing(subjects, 6)}), "
        f"{counted(len(sessions), 'session')} ({listing(sessions, 4)}) and "
        f"{counted(len(dataset.tasks), 'task')}; subject {subjects[0]} loads with "
        f"{counted(sum(len(domain.y) for domain in domains), 'trial')}.",
        *dict.fromkeys(f"Warning: {each}" for domain in domains for each in domain.warnings),
    ]
