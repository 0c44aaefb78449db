"""Adds to a method's record what it used as it ran, in terms that fit any machine."""

from __future__ import annotations

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from importlib.metadata import entry_points
from pathlib import Path

from bcida_bench._cache.entries import digest
from bcida_bench._cache.installed import ABSENT, OURS, top_of
from bcida_bench._cache.portable_code import Code
from bcida_bench._cache.provenance import Fact
from bcida_bench._registry.files import named_files
from bcida_bench._runs.record import MethodRecord

#: Where the system and libraries keep their own settings.
_OF_THE_MACHINE = re.compile(r"^/(etc|usr/(share|lib\w*))/|[/\\](\.mne|\.?matplotlib)[/\\]")
_QUOTED_FILE = re.compile(r"""["']([^"'\n\0]{1,200}\.\w{1,12})["']""")


def with_ingredients(
    record: MethodRecord, codes: Sequence[Code], facts: set[Fact], started: float
) -> MethodRecord:
    """``files`` gains the files that it read, by name. ``code_digest`` gains the rest."""
    if others := sorted({*_unnamed_code(codes, facts), *_settings(facts)}):
        record["code_digest"] = digest(record["code_digest"], others)
    paths = {Path(fact.subject) for fact in facts if fact.kind == "file"}
    if any(fact.kind == "run" for fact in facts):
        paths.update(_quoted_files(codes, started))
    by_name: dict[str, dict[str, Path]] = defaultdict(dict)
    for path in paths:
        if path.is_file() and not _OF_THE_MACHINE.search(str(path)):
            (checksum,) = named_files({"": path}).values()
            if checksum not in record["files"].values():
                by_name[f"opened {path.name}"][checksum] = path
    opened = {name: [found[key] for key in sorted(found)] for name, found in by_name.items()}
    record["files"] = record["files"] | named_files(opened)
    return record


def _unnamed_code(codes: Sequence[Code], facts: set[Fact]) -> set[str]:
    """The user's source files that ran, though no import statement names them.

    Those of plugins are left out, since they are seen only in an editable install.
    """
    named = {path for code in codes for path in code.sources}
    others = [fact for fact in facts if fact.is_code and fact.subject not in named]
    points = entry_points(group="bcida_bench") if others else ()
    plugins = {top_of(point.module) for point in points}
    return {fact.version for fact in others if top_of(fact.name) not in plugins}


def _settings(facts: set[Fact]) -> Iterator[str]:
    """Those of the caller's session and environment. A variable that holds a path is none."""
    reads_all = any(fact.kind == "variable" and not fact.subject for fact in facts)
    for fact in facts:
        is_variable = fact.kind == "variable" and os.sep not in os.environ.get(fact.subject, "")
        if fact.version != ABSENT and (fact.kind == "setting" or (is_variable and not reads_all)):
            yield f"{fact.subject} {fact.version}"


def _quoted_files(codes: Sequence[Code], started: float) -> Iterator[Path]:
    """Where nothing watched the method, the older files that its source names stand in."""
    texts = {script.path: script.text for code in codes for script in code.scripts}
    for code in codes:
        texts |= {Path(path): text.decode(errors="replace") for path, text in code.sources.items()}
    for source, text in texts.items():
        for name in _QUOTED_FILE.findall(text) if set(source.parts).isdisjoint(OURS) else ():
            for path in (Path(name), source.parent / name):
                is_file = path.suffix != ".py" and os.path.isfile(path)  # noqa: PTH113 (any text)
                if is_file and path.stat().st_mtime < started:
                    yield path
