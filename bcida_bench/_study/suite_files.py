"""Finds, reads and checks the TOML files of suites."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, Required, TypedDict

import bcida_suites
from bcida_bench._contract.errors import InputError, unknown
from bcida_bench._contract.schema import check_shape
from bcida_bench._contract.toml import read_toml
from bcida_bench._study.conditions import conditions_named
from bcida_bench._study.experiment import Design
from bcida_bench._study.settings import (
    OPTIONS,
    PREPROCESSING_OPTIONS,
    Form,
    Settings,
    preprocessing_of,
)
from bcida_bench._study.suite_copies import Copy, CopyTable
from bcida_bench._study.suites import Setup, Suite

#: Each format only adds keys, so a file of an earlier one is read as it is.
SUITE_FORMAT = 3
SHIPPED = Path(bcida_suites.__file__).parent

_WRITTEN_AS = {
    Form.SWITCH: bool,
    Form.TEXT: str,
    Form.COUNT: int,
    Form.NUMBER: float,
    Form.INTERVAL: list[float],
    Form.COUNTS: list[int] | int,
    Form.WORDS: list[str] | str,
    Form.NAMES: list[str | int],
    Form.PAIRS: dict[str, str],
    Form.DATASETS: list[str] | str,
}
_EXPERIMENT_KEYS = {
    **{name: _WRITTEN_AS[each.form] for name, each in (OPTIONS | PREPROCESSING_OPTIONS).items()},
    "evaluation": str,  # an experiment has only one
    "dataset": str,
    "label": str,
    "without": list[str],
    "data_digest": str,
}
_ExperimentTable = TypedDict("_ExperimentTable", _EXPERIMENT_KEYS, total=False)  # type: ignore[misc]


class _SuiteFile(TypedDict, total=False):
    format: Required[int]
    version: Required[int]
    summary: str
    description: str
    caveat: str
    official: bool
    simulated: bool
    seeds: list[int] | int
    extra_seeds: list[int]
    methods: list[str] | str
    data_from: str
    copies: dict[str, str | CopyTable]
    aliases: dict[str, str]
    defaults: _ExperimentTable
    experiments: Required[list[_ExperimentTable]]


def shipped_suites() -> dict[str, Path]:
    return {path.stem: path for path in sorted(SHIPPED.glob("*.toml"), key=lambda path: path.stem)}


def list_suites() -> list[Suite]:
    """The suites that ship with the package, by name."""
    return [_read(path) for path in shipped_suites().values()]


def load_suite(name: str | os.PathLike[str]) -> Suite:
    """A shipped suite by its name, or any other by the path of its file."""
    return _read(_locate(os.fspath(name), Path()))


def suite_version(suite: Suite, version: int) -> Suite | None:
    """The suite as it was at this version, if that is today's or one that had boards."""
    if version == suite.version:
        return suite
    path = SHIPPED / "released" / f"{suite.name}-v{version:d}.toml"
    if suite.path.parent != SHIPPED or not os.path.isfile(path):  # noqa: PTH113 (any length)
        return None
    return replace(_read(path), name=suite.name)


def _locate(text: str, base: Path) -> Path:
    shipped, path = shipped_suites(), base / Path(text).expanduser()
    if text in shipped:
        return shipped[text]
    if path.suffix.lower() == ".toml" or os.sep in text or os.path.isfile(path):  # noqa: PTH113
        return path
    raise unknown("suite", text, shipped)


def _read(path: Path) -> Suite:
    table = _table(path)
    try:
        return _parse(_with_data(table, path), path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _table(path: Path) -> dict[str, Any]:
    table = read_toml(path)
    try:
        if type(table.get("format")) is int and not 1 <= table["format"] <= SUITE_FORMAT:
            raise InputError(
                f"it has suite format {table['format']}, and this bcida-bench reads formats 1 to "
                f"{SUITE_FORMAT}. A newer file needs a newer bcida-bench."
            )
        check_shape(table, _SuiteFile)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return table


def _with_data(table: dict[str, Any], path: Path) -> dict[str, Any]:
    """With the copies and defaults of the suite that ``data_from`` names, beneath its own."""
    if "data_from" not in table:
        return table
    other = _table(_locate(table["data_from"], path.parent))
    if "data_from" in other:
        raise InputError(f"data_from names a suite that takes its data from {other['data_from']}")
    shared = ("copies", "aliases", "defaults")
    return table | {key: other.get(key, {}) | table.get(key, {}) for key in shared}


def _parse(table: dict[str, Any], path: Path) -> Suite:
    seeds = _distinct("seeds", table.get("seeds", 0))
    extra_seeds = table.get("extra_seeds", [])
    every = _distinct("seeds with extra_seeds", seeds + extra_seeds)
    if not all(0 <= seed < 2**32 for seed in every):
        raise InputError(f"seeds must lie between 0 and {2**32 - 1}, got {every}")
    if not table["experiments"]:
        raise InputError("it has no [[experiments]]")
    setups: list[Setup] = []
    for number, own in enumerate(table["experiments"], 1):
        try:
            setup = _setup({**table.get("defaults", {}), **own}, table.get("official", False))
            _check_no_repeat(setup, setups)
        except InputError as error:
            raise InputError(f"experiments[{number}]: {error}") from None
        setups.append(setup)
    methods = table.get("methods", [])
    return Suite(
        name=path.stem,
        path=path,
        version=table["version"],
        summary=table.get("summary", ""),
        description=table.get("description", "").strip(),
        caveat=" ".join(table.get("caveat", "").split()),
        official=table.get("official", False),
        simulated=table.get("simulated", False),
        seeds=tuple(seeds),
        extra_seeds=tuple(extra_seeds),
        methods=(methods,) if isinstance(methods, str) else tuple(methods),
        copies={
            name: Copy(name, copy) if isinstance(copy, str) else Copy(name, table=copy)
            for name, copy in table.get("copies", {}).items()
        },
        aliases=table.get("aliases", {}),
        setups=tuple(setups),
    )


def _setup(settings: dict[str, Any], official: bool) -> Setup:
    """Check an experiment and spell it in one way, so that equal settings get one digest."""
    for key in ("dataset", "evaluation", *(("band", "metric") if official else ())):
        if not settings.get(key):
            raise InputError(f"the key {key!r} is missing")
    pinned = settings.pop("data_digest", None)
    name = settings["dataset"].partition(":")[0]
    settings["label"] = settings.get("label") or Path(name).name or settings["dataset"]
    settings["access"] = _distinct("access", settings.get("access", "none"))
    settings["calibration"] = _distinct("calibration", settings.get("calibration", 0))
    for key, option in OPTIONS.items():
        if key in settings and option.form is Form.NAMES:
            settings[key] = _distinct(key, [str(name) for name in settings[key]])
    if "condition" in settings:
        named = conditions_named(_distinct("condition", settings["condition"]))
        settings["condition"] = list(map(str, named))
    if (settings["evaluation"] == "cross-dataset") != ("source_dataset" in settings):
        raise InputError("cross-dataset needs a source_dataset, and no other evaluation takes one")
    Design(settings["label"], Settings.of(settings))  # refuses what makes no sense
    settings |= vars(preprocessing_of(settings))
    return Setup({key: value for key, value in settings.items() if value}, pinned)


def _distinct(key: str, value: Any) -> list[Any]:
    values = value if isinstance(value, list) else [value]
    if not values or len(set(values)) < len(values):
        raise InputError(f"{key} must list some values, each once; got {value!r}")
    return values


def _check_no_repeat(setup: Setup, earlier: list[Setup]) -> None:
    for board in (board for other in earlier for board in other.boards):
        if board in setup.boards:
            raise InputError(
                f"an earlier experiment already runs {board.dataset} under "
                f"{board.label(without=['dataset'])}. Give this one another label."
            )
