"""Turns a run's record back into what was run, so that it can be repeated."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bcida_bench._contract.errors import InputError
from bcida_bench._registry.datasets import resolve_dataset
from bcida_bench._registry.method import Method
from bcida_bench._registry.resolve import resolve_methods
from bcida_bench._runs.record import BoardRecord, RunRecord
from bcida_bench._study.experiment import Experiment, origin_of
from bcida_bench._study.request import Resolved
from bcida_bench._study.settings import Settings, listed
from bcida_bench._study.suite_files import load_suite, shipped_suites, suite_version
from bcida_bench._study.suites import Suite


def as_table(experiment: Experiment) -> dict[str, Any]:
    """An experiment as ``run.json`` records it."""
    table = {"dataset": experiment.origin, "label": experiment.label, **experiment.settings.table()}
    if experiment.sources:
        table["source_dataset"] = list(map(origin_of, experiment.settings.source_dataset))
    extras = {name: getattr(experiment, name) for name in ("without", "caveat", "optional")}
    return table | {name: value for name, value in extras.items() if value}


def as_recorded(run: RunRecord, folders: Sequence[Path], suite_file: Path | None) -> Resolved:
    """What the run ran. Its ``notes`` say what cannot be repeated.

    ``folders`` say where its data lies now, and ``suite_file`` where a suite of one's own does.
    """
    if "merged" in run["settings"]:
        raise InputError("it was merged from several runs; rerun each of those")
    methods, notes = _methods(run)
    suite = _suite(run, suite_file)
    if suite is not None:
        experiments = suite.experiments([str(folder) for folder in folders])
    else:
        tables = run["request"]["experiments"] if run["request"] else _from_boards(run)
        experiments = _experiments(tables, folders)
    return Resolved(
        experiments,
        methods,
        run["seeds"],
        suite,
        notes,
        run["settings"].get("folders", ()),
        audit=bool(run["audit"]),
        sweep=run["sweep"],
    )


def _methods(run: RunRecord) -> tuple[list[Method], list[str]]:
    """Twins that only their method can name are found through it, as they were at first."""
    recorded = {method["label"]: method for method in run["methods"]}
    named = {label: m["argument"] for label, m in recorded.items() if m["argument"]}
    requested = {label: named[label] for label in named if recorded[label]["requested"]}
    if not requested:
        raise InputError(
            "its methods were Python objects, which a record cannot hold. Run that script again; "
            "a method that is named as FILE.py:OBJECT can be rerun."
        )
    found = {method.label: method for method in resolve_methods(requested)}
    others = {label: argument for label, argument in named.items() if label not in found}
    found |= {method.label: method for method in resolve_methods(others, twins=False)}
    methods = [
        replace(found[label], requested=record["requested"], twin=record["twin"])
        for label, record in recorded.items()
        if label in found
    ]
    lost = [label for label in recorded if label not in found]
    return methods, [f"{label} was a Python object, so it is not repeated" for label in lost]


def _suite(run: RunRecord, file: Path | None) -> Suite | None:
    """A shipped suite finds its own data on any machine. Any other is in the record, if recent."""
    recorded = run["suite"]
    if recorded is None:
        if file is not None:
            raise InputError("it was not run on a suite; leave out --suite")
        return None
    name = recorded["name"]
    in_command = re.findall(r"[^\s'\"=]+\.toml", run["command"])
    candidates = [file] if file else [*filter(lambda text: Path(text).is_file(), in_command)]
    for candidate in [*candidates, *({name} & shipped_suites().keys())]:
        suite = suite_version(load_suite(candidate), recorded["version"])
        if suite is not None and suite.record()["digest"] == recorded["digest"]:
            return replace(suite, name=name)
    if file is not None:
        raise InputError(f"{file} does not have the settings of the suite {name} that it ran on")
    if run["request"] is None:
        raise InputError(
            f"it was run on a suite of your own, {name}, and its format records neither that file "
            "nor its datasets. Name the file with --suite."
        )
    return None


def _experiments(tables: Sequence[Mapping[str, Any]], folders: Sequence[Path]) -> list[Experiment]:
    origins = [o for t in tables for o in (t["dataset"], *listed(t.get("source_dataset")))]
    if not all(origins):
        raise InputError(
            "its dataset was a Python object, which a record cannot hold. Run that script again; a "
            "dataset that is a name or a folder can be rerun."
        )
    places = _moved(list(dict.fromkeys(origins)), folders)
    datasets = {origin: resolve_dataset(place) for origin, place in places.items()}
    experiments = []
    for table in tables:
        sources = listed(table.get("source_dataset"))
        settings = Settings.of({**table, "source_dataset": [places[name] for name in sources]})
        experiments.append(
            Experiment(
                table["label"],
                settings,
                dataset=datasets[table["dataset"]],
                sources=tuple(datasets[name] for name in sources),
                origin=places[table["dataset"]],
                without=tuple(table.get("without", ())),
                caveat=table.get("caveat", ""),
                optional=table.get("optional", False),
            )
        )
    return experiments


def _moved(origins: Sequence[str], folders: Sequence[Path]) -> dict[str, str]:
    """Each folder stands for the recorded one of its name, or for the only one."""
    places = {origin: origin for origin in origins}
    for folder in folders:
        namesakes = [origin for origin in origins if Path(origin).name == folder.name]
        if len(namesakes or origins) > 1:
            raise InputError(
                f"--dataset {folder} must be named like one of its datasets: {', '.join(origins)}"
            )
        places[(namesakes or origins)[0]] = str(folder)
    for origin, place in places.items():
        if Path(place).is_absolute() and not Path(place).exists():
            raise InputError(f"its data was in {origin}. Say where it is now with --dataset.")
    return places


def _from_boards(run: RunRecord) -> list[dict[str, Any]]:
    """Formats 1 and 2 record no experiments, but their boards hold the settings in force."""
    folders = {
        resolve_dataset(folder).name if Path(folder).exists() else Path(folder).name: folder
        for folder in run["settings"].get("folders", ())
    }
    # A band that was left open let each method have its own.
    band_was_open = not any(asked.get("band") for asked in run["settings"].get("data settings", ()))
    groups: dict[str, list[BoardRecord]] = {}
    for board in run["boards"]:
        shared = [board["dataset"], board["evaluation"], board["variant"], board["settings"]]
        groups.setdefault(json.dumps(shared), []).append(board)
    tables = []
    for first, *rest in groups.values():
        table = {key: value for key, value in first["settings"].items() if value}
        for part in filter(None, first["variant"].split(",")):
            name, _, number = part.partition("=")
            table[name] = int(number) if number else True
        for key in ("access", "calibration", "condition"):
            table[key] = [dict(b)[key] for b in (first, *rest) if dict(b)[key] != ""]
        name = first["dataset"]
        if source := table.get("source_dataset"):
            name = name.removeprefix(f"{source} to ")
            table["source_dataset"] = folders.get(source, source)
        if band_was_open:
            table.pop("band", None)
        table |= {"label": first["dataset"], "dataset": folders.get(name, name)}
        tables.append(table | {"evaluation": first["evaluation"], "metric": first["metric"]})
    return tables
