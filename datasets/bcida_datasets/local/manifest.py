"""``dataset.toml``: its keys, and how each is checked. docs/manifest.md says what they mean."""

# ruff: noqa: RUF009 (`_key` returns a dataclass field)

from __future__ import annotations

import codecs
import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import MISSING, asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Literal

from bcida_bench import InputError, read_toml
from bcida_datasets.local.limits import MAX_SFREQ
from bcida_datasets.local.text import choose, code, fold, identifier

FORMAT = 3
#: The axes that an array of signals may have, in the order in which they are read.
AXES = ("block", "trial", "class", "channel", "time")
MICROVOLTS_PER = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}
_UNIT_WORDS = {"volt": "V", "millivolt": "mV", "microvolt": "uV", "nanovolt": "nV", "μv": "uV"}
_UNIT_WORDS |= {"uvolt": "uV", "μvolt": "uV", "mvolt": "mV"}
#: What other tools call our keys, where the spelling is too far off to be matched.
_SYNONYMS = {
    "sfreq": ("fs", "srate", "rate", "sampling_rate", "sample_rate", "sampling_frequency"),
    "interval": ("window", "epoch", "tmax"),
    "window_length": ("window", "length", "window_size", "epoch_length"),
    "window_step": ("step", "stride", "hop", "overlap"),
    "classes": ("event_id", "codes", "conditions"),
    "channels": ("ch_names", "electrodes"),
    "files": ("pattern", "path", "glob"),
    "event_source": ("stim_channel", "stim", "trigger"),
    "format": ("version",),
    "signal": ("x", "data"),
    "labels": ("y",),
}

_OF_STATES = ("window_length", "window_step", "block_ends")

#: Class name to its event codes.
Classes = dict[str, tuple[str, ...]]
Check = Callable[[str, Any], Any]


def unit_name(text: object) -> str | None:
    """The key of ``MICROVOLTS_PER`` that a unit stands for."""
    names = {fold(name): name for name in MICROVOLTS_PER} | _UNIT_WORDS
    return names.get(re.sub(r"[\s\[\]()-]", "", fold(text)).removesuffix("s"))


def _wrong(key: str, wanted: str, value: Any) -> InputError:
    return InputError(f"{key} must be {wanted}, got {repr(value)[:80]}")


def _text(key: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise _wrong(key, "text in quotes", value)
    return value.strip()


def _column(key: str, value: Any) -> str:
    return str(value) if type(value) is int else _text(key, value)


def _time(key: str, value: Any) -> str | Literal[False]:
    return False if value is False else _column(key, value)


def _number(key: str, value: Any) -> float:
    if type(value) not in (int, float) or abs(value) > 1e15 or not math.isfinite(value):
        raise _wrong(key, "a number, without quotes", value)
    return float(value)


def _rate(key: str, value: Any) -> float:
    if not 0 < _number(key, value) <= MAX_SFREQ:
        raise _wrong(key, f"a rate above 0 and up to {MAX_SFREQ:,} Hz", value)
    return float(value)


def _seconds(key: str, value: Any) -> float:
    if not 0 < _number(key, value) <= 1e6:
        raise _wrong(key, "a number of seconds above 0", value)
    return float(value)


def _interval(key: str, value: Any) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2:
        raise _wrong(key, "a start and an end with decimal points, like [0.5, 2.5]", value)
    start, end = (_number(key, edge) for edge in value)
    if start >= end:
        raise _wrong(key, "a start and a later end", value)
    return start, end


def _list_of(convert: Callable[[Any], str]) -> Check:
    def check(key: str, value: Any) -> tuple[str, ...]:
        items = value if isinstance(value, list) else [value]
        if not items or any(isinstance(item, list | dict | bool) or item == "" for item in items):
            raise _wrong(key, "a name or number, or a list of them", value)
        names = tuple(map(convert, items))
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"{key} lists {twice!r} twice")
        return names

    return check


def _block_ends(key: str, value: Any) -> tuple[str, ...]:
    return () if value == [] else _list_of(code)(key, value)


def _one_of(*options: str) -> Check:
    return lambda key, value: choose(key, _text(key, value), options)


def _unit(key: str, value: Any) -> str:
    return unit_name(value) or choose(key, value, MICROVOLTS_PER)


def _path(key: str, value: Any) -> str:
    if re.search(r"[\x00-\x1f]", _text(key, value)):
        raise _wrong(key, "written with / and not \\ between folders", value)
    return value.strip().replace("\\", "/").removeprefix("./")


def _paths(key: str, value: Any) -> tuple[str, ...]:
    items = value if isinstance(value, list) and value else [value]
    return tuple(_path(key, item) for item in items)


def _encoding(key: str, value: Any) -> str:
    try:
        b"\xff".decode(_text(key, value), errors="replace")
    except (LookupError, ValueError):
        raise _wrong(key, 'the name of a code page, like "cp1252"', value) from None
    return codecs.lookup(value.strip()).name


def _first_sample(key: str, value: Any) -> int:
    if type(value) is not int or value not in (0, 1):
        raise _wrong(key, "0 or 1", value)
    return value


def _axes(key: str, value: Any) -> tuple[str, ...]:
    spelled = {"epoch": "trial", "sample": "time", "target": "class", "run": "block"}
    names = [re.sub("(?<=ss)es$|(?<!s)s$", "", fold(name)) for name in _list_of(str)(key, value)]
    axes = tuple(choose("axis", spelled.get(name, name), AXES) for name in names)
    if len(set(axes)) < len(axes) or not {"channel", "time"} <= set(axes):
        wanted = '"channel", "time" and, for epochs, "trial", "class" or "block", in any order'
        raise _wrong(key, wanted, value)
    return axes


def _classes(key: str, value: Any) -> Classes:
    if isinstance(value, list):
        value = {name: name for name in _list_of(code)(key, value)}
    if not isinstance(value, dict) or not value or not all(name.strip() for name in value):
        raise _wrong(key, "names with their event codes, like { left = 1, right = 2 }", value)
    classes: Classes = {}
    owners: dict[str, str] = {}
    for name, codes in value.items():
        if isinstance(codes, dict):
            raise InputError(f'{key}: a class name with a dot needs quotes, like "8.5" = 1')
        if name in (
            "files",
            "interval",
            "sfreq",
            "channels",
            "event_source",
            "class_source",
            "cues",
            *_OF_STATES,
        ):
            raise InputError(f"{name} belongs at the top of the file, above [{key}]")
        classes[name.strip()] = _list_of(code)(f"{key}.{name}", codes)
        for each in classes[name.strip()]:
            if owners.setdefault(fold(each), name) != name:
                raise InputError(f"{key} gives the code {each} to {owners[fold(each)]} and {name}")
    return classes


def _section(kind: type) -> Check:
    return lambda key, value: _build(kind, value, key)


def _tasks(key: str, value: Any) -> dict[str, TaskKeys]:
    if isinstance(value, list):
        value = {name: {} for name in _list_of(str)(key, value)}
    if not isinstance(value, dict) or not value:
        raise _wrong(key, "a list of names, or a table like imagined = { runs = [4, 8] }", value)
    for name, settings in value.items():
        if not isinstance(settings, dict) and fold(name) in _keys(Manifest):
            raise InputError(f"{name} belongs at the top of the file, above [{key}]")
    return {name: _build(TaskKeys, settings, f"{key}.{name}") for name, settings in value.items()}


def _key(check: Check, default: Any = None, factory: Any = MISSING) -> Any:
    value = {"default": default} if factory is MISSING else {"default_factory": factory}
    return field(metadata={"check": check}, **value)


@dataclass(frozen=True)
class Arrays:
    """Which variables of a MATLAB or NumPy file hold what."""

    signal: str | None = _key(_text)
    covariances: str | None = _key(_text)
    axes: tuple[str, ...] | None = _key(_axes)
    labels: str | None = _key(_text)
    onsets: str | None = _key(_text)
    durations: str | None = _key(_text)
    marker: str | None = _key(_text)
    time: str | Literal[False] | None = _key(_time)
    sfreq: str | None = _key(_text)
    channels: str | None = _key(_text)


@dataclass(frozen=True)
class SignalColumns:
    """The columns of a signal saved as text."""

    marker: str | None = _key(_column)
    time: str | Literal[False] | None = _key(_time)
    decimal: str | None = _key(_one_of(".", ","))


@dataclass(frozen=True)
class EventTable:
    """The columns of a table of events beside a recording."""

    onset: str | None = _key(_column)
    label: str | None = _key(_column)
    duration: str | None = _key(_column)
    end: str | None = _key(_column)


@dataclass(frozen=True)
class TaskKeys:
    """Which files belong to a task, and what differs in them."""

    runs: tuple[str, ...] | None = _key(_list_of(identifier))
    sessions: tuple[str, ...] | None = _key(_list_of(identifier))
    files: tuple[str, ...] | None = _key(_paths)
    events: str | None = _key(_path)
    classes: Classes | None = _key(_classes)
    interval: tuple[float, float] | None = _key(_interval)


@dataclass(frozen=True)
class Manifest:
    """A checked ``dataset.toml``."""

    format: int = _key(lambda key, value: value, FORMAT)
    name: str | None = _key(_text)
    paradigm: str | None = _key(_one_of("imagery", "p300", "errp", "ssvep", "state"))
    citation: str = _key(_text, "")
    license: str = _key(_text, "")
    root: str = _key(_path, ".")
    files: tuple[str, ...] | None = _key(_paths)
    only: tuple[str, ...] = _key(_paths, ())
    exclude: tuple[str, ...] = _key(_paths, ())
    sessions: tuple[str, ...] | None = _key(_list_of(identifier))
    events: str | None = _key(_path)
    event_source: str | None = _key(_text)
    class_source: str | None = _key(_text)
    cues: tuple[str, ...] | None = _key(_list_of(code))
    onset_unit: str | None = _key(_one_of("s", "ms", "samples"))
    first_sample: int | None = _key(_first_sample)
    classes: Classes | None = _key(_classes)
    interval: tuple[float, float] | None = _key(_interval)
    window_length: float | None = _key(_seconds)
    window_step: float | None = _key(_seconds)
    block_ends: tuple[str, ...] | None = _key(_block_ends)
    tmin: float | None = _key(_number)
    sfreq: float | None = _key(_rate)
    channels: tuple[str, ...] | None = _key(_list_of(str))
    unit: str | None = _key(_unit)
    stream: str | None = _key(_text)
    encoding: str | None = _key(_encoding)
    default_task: str | None = _key(_text)
    tasks: dict[str, TaskKeys] = _key(_tasks, factory=dict)
    arrays: Arrays = _key(_section(Arrays), factory=Arrays)
    table: SignalColumns = _key(_section(SignalColumns), factory=SignalColumns)
    event_table: EventTable = _key(_section(EventTable), factory=EventTable)

    @property
    def codes(self) -> set[str]:
        """The event codes of the classes, or of the cues if the classes come from elsewhere."""
        return {*(self.cues or (each for its in (self.classes or {}).values() for each in its))}

    @property
    def classes_elsewhere(self) -> bool:
        """Whether the events only say when a trial begins."""
        return bool(self.class_source) or any(
            re.search(r"[{,] ?class", fold(each)) for each in self.files or ()
        )


def read_manifest(path: Path) -> Manifest:
    table = read_toml(path)
    try:
        return check_manifest(table)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def check_manifest(table: dict[str, Any]) -> Manifest:
    """Each format only adds keys, so every format is read alike."""
    version = next((value for key, value in table.items() if fold(key) == "format"), FORMAT)
    if type(version) is not int or version < 1:
        raise _wrong("format", f"{FORMAT}, the version of the manifest format", version)
    if version > FORMAT:
        raise InputError(
            f"it has format {version}, and this bcida-bench reads up to {FORMAT}; upgrade it"
        )
    return _check_state(_build(Manifest, _plain(table), ""))


def _check_state(manifest: Manifest) -> Manifest:
    """The keys of windows imply their paradigm."""
    for key in _OF_STATES:
        if getattr(manifest, key) is not None:
            manifest = replace(manifest, paradigm=manifest.paradigm or "state")
            if manifest.paradigm != "state":
                raise InputError(
                    f'{key} is for paradigm = "state". A trial of {manifest.paradigm} is set by '
                    "interval"
                )
    intervals = [manifest.interval, *(task.interval for task in manifest.tasks.values())]
    for start, end in filter(None, intervals) if manifest.paradigm == "state" else ():
        if start < 0 or end - start < (manifest.window_length or 0) - 1e-9:
            wanted = "a part of each block, from 0 s or later, that holds one window_length"
            raise _wrong("interval", wanted, [start, end])
    return manifest


def reading_keys(manifest: Manifest) -> dict[str, Any]:
    """A manifest's table, without what is only true of its own folder."""

    def written(value: Any) -> Any:
        if isinstance(value, dict):
            table = {key: written(item) for key, item in value.items() if item is not None}
            return {key: item for key, item in table.items() if item != {}}
        return list(value) if isinstance(value, tuple) else value

    own = ("name", "citation", "license", "root", "only", "exclude", "sessions", "default_task")
    return written(asdict(manifest) | dict.fromkeys([*own, "tasks"]) | {"format": FORMAT})


def _plain(value: Any) -> Any:
    """Texts with ordinary spaces and composed accents, as the names of files are compared."""
    if isinstance(value, dict):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, str):
        return unicodedata.normalize("NFC", value.replace("\xa0", " "))
    return list(map(_plain, value)) if isinstance(value, list) else value


def _keys(kind: type) -> dict[str, Check]:
    return {each.name: each.metadata["check"] for each in fields(kind)}


def _build(kind: type, table: Any, section: str) -> Any:
    checks = _keys(kind)
    if not isinstance(table, dict):
        raise _wrong(section, f"a table with some of the keys {', '.join(checks)}", table)
    values = {}
    for written, value in table.items():
        key = fold(written).replace("-", "_")
        if key not in checks:
            key = _right_key(key, checks, section)
        if key in values:
            raise InputError(f"{key} is given twice")
        values[key] = checks[key](f"{section}.{key}".lstrip("."), value)
    return kind(**values)


def _right_key(key: str, checks: dict[str, Check], section: str) -> str:
    kind = f"[{section}] key" if section else "key"
    if section and key in _keys(Manifest):
        raise InputError(f"{key} belongs at the top of the file, above [{section}]")
    if meant := [right for right in checks if key in _SYNONYMS.get(right, ())]:
        raise InputError(f"unknown {kind} {key!r}. Did you mean {' or '.join(meant)}?")
    sections = {
        "arrays": Arrays,
        "table": SignalColumns,
        "event_table": EventTable,
        "tasks": TaskKeys,
    }
    if homes := [f"[{name}]" for name, home in sections.items() if key in _keys(home)]:
        raise InputError(f"unknown {kind} {key!r}. It belongs under {' or '.join(homes)}.")
    return choose(kind, key, checks)
