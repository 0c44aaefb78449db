"""What ``inspect`` shows of a folder that is no dataset yet, with a manifest to start from."""

from __future__ import annotations

import random
import textwrap
from collections import Counter
from pathlib import Path

from bcida_bench import InputError
from bcida_datasets.local.dataset import find_manifest
from bcida_datasets.local.drafting.classes import MOST_CLASSES
from bcida_datasets.local.drafting.draft import draft_manifest
from bcida_datasets.local.drafting.findings import FolderFindings, look_at
from bcida_datasets.local.drafting.patterns import class_patterns, guess_patterns
from bcida_datasets.local.drafting.sessions import with_whole_sessions
from bcida_datasets.local.drafting.trial_run import try_out
from bcida_datasets.local.finding import bids, layout
from bcida_datasets.local.finding.kinds import sort_files
from bcida_datasets.local.finding.layout import FileEntry, suffix
from bcida_datasets.local.manifest import FORMAT, Manifest
from bcida_datasets.local.text import code, counted, listing, natural

#: Reading a file takes a moment, so only this many are read, from all over the folder.
_MOST_READ = 12


def survey(folder: Path) -> str | None:
    folder = folder.expanduser()
    if not folder.is_dir() or find_manifest(folder):
        return None
    files = layout.list_files(folder)
    if layout.plain_entries(files) or bids.bids_entries(files):
        return None
    recordings, tables = sort_files(folder, files)
    earlier = layout.earlier_takes(recordings)
    recordings = [path for path in recordings if path not in earlier]
    roots = [path.rpartition("/")[0] for path in files if path.endswith(f"/{bids.DESCRIPTION}")]
    keys: dict[str, object] = {"format": FORMAT, "name": folder.resolve().name}
    events = None
    if roots and (entries := bids.bids_entries(layout.list_files(folder / roots[0]))):
        root, keys["root"] = folder / roots[0], roots[0]
    else:
        root, patterns = folder, guess_patterns(recordings)
        keys["files"] = patterns[0] if len(patterns) == 1 else patterns
        entries = layout.matching_entries(recordings, patterns, None)
        if events := _events_pattern(files, patterns, tables):
            keys["events"] = events
            entries = layout.matching_entries([*recordings, *tables], patterns, events)
    findings = look_at(root, _some(entries), Manifest(events=events))
    if (
        len(findings.cues) < 2
        and not events
        and "files" in keys
        and (named := class_patterns(recordings))
    ):
        named = [with_whole_sessions(pattern, recordings) for pattern in named]
        keys["files"] = named[0] if len(named) == 1 else named
        entries = layout.matching_entries(recordings, named, None)
        findings = look_at(root, _some(entries), Manifest(files=tuple(named)))
        findings.cues = findings.codes["the names"] = Counter(code(each.label) for each in entries)
    elif findings.most_classes == 1 < len(findings.cues) and not events and "files" in keys:
        patterns = [with_whole_sessions(pattern, recordings) for pattern in patterns]
        keys["files"] = patterns[0] if len(patterns) == 1 else patterns
        entries = layout.matching_entries(recordings, patterns, None)
    if earlier and "files" in keys:
        keys["exclude"] = earlier
    starter = draft_manifest(keys, findings)
    kinds = Counter(suffix(entry.path) for entry in entries)
    lines = [
        f"{folder} has no dataset.toml. It holds "
        f"{', '.join(counted(n, f'{kind} file') for kind, n in kinds.items())}.",
        "",
        f"Files ({len(findings.rows)} of {len(entries)} read)",
        *findings.rows,
        "",
        *_contents(findings),
        "",
    ]
    if "exclude" in keys:
        lines += [*_wrapped(f"Left out, as earlier takes or copies: {listing(earlier, 4)}"), ""]
    for said in try_out(folder, starter, findings, _some(entries)):
        lines += _wrapped(said, "    " if said.startswith("  ") else "")
    lines += ["", "Check the guesses. --save writes this draft to dataset.toml in the folder:"]
    return "\n".join([*lines, "", starter])


def _some(entries: list[FileEntry]) -> list[FileEntry]:
    """Not at even steps, which could meet the files of one class only."""
    later = random.Random(0).sample(range(1, len(entries)), min(len(entries), _MOST_READ) - 1)
    return [entries[index] for index in [0, *sorted(later)]]


def _contents(findings: FolderFindings) -> list[str]:
    said = [
        f"EEG channels ({len(findings.eeg)}): {listing(findings.eeg, 300)}",
        f"Other channels: {listing(findings.others, 40)}",
    ]
    if findings.flat:
        said.append(f"Flat or railed: {listing(findings.flat, 40)}")
    if findings.variables:
        said.append(f"Variables: {listing(findings.variables, 24)}")
    for source, counts in findings.codes.items():
        tally = (f"{name} ({counts[name]})" for name in sorted(counts, key=natural))
        said.append(f"Event codes in {source}: {listing(tally, 2 * MOST_CLASSES)}")
    if not findings.codes:
        said.append("Event codes: none")
    return [line for each in said for line in _wrapped(each)]


def _wrapped(text: str, indent: str = "  ") -> list[str]:
    return textwrap.wrap(
        text, 100, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _events_pattern(files: list[str], patterns: list[str], tables: list[str]) -> str | None:
    """A pattern that pairs most recordings with one of the tables."""
    for candidate in guess_patterns(tables) if tables else ():
        try:
            entries = layout.matching_entries(files, patterns, candidate)
        except InputError:
            continue
        paired = {entry.events for entry in entries} & {*tables}
        if len(paired) > len(entries) / 2:
            return candidate
    return None
