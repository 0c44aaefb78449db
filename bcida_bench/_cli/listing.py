"""``bcida-bench list``."""

import argparse
import json
import shutil
import sys
import textwrap
from typing import Any

from bcida_bench._contract.paradigms import PARADIGMS

_KINDS = ("methods", "steps", "conditions", "datasets", "suites")
_CALIBRATION = {
    "optional": "uses calibration trials if given",
    "required": "needs calibration trials",
    "or-target-task": "needs calibration trials, or cross-task-subject",
}
_INPUT = {
    "epochs": "time series",
    "mne": "time series as mne.Epochs",
    "covariances": "covariances",
    "any": "time series or covariances",
}

Row = dict[str, Any]


def add_parsers(commands: Any) -> None:
    parser = commands.add_parser(
        "list", help="show the installed methods, steps, conditions, datasets and suites"
    )
    parser.add_argument("kind", nargs="?", choices=_KINDS, help="default: all")
    parser.add_argument("--json", action="store_true", help="for programs")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    from bcida_bench._registry.installed import load_registry

    registry = load_registry()
    makers = {
        "methods": _methods,
        "steps": _steps,
        "conditions": _conditions,
        "datasets": _datasets,
        "suites": _suites,
    }
    kinds = [arguments.kind] if arguments.kind else _KINDS
    rows = {kind: makers[kind](registry) for kind in kinds}
    if arguments.json:
        print(json.dumps(rows[arguments.kind] if arguments.kind else rows, indent=1))
    else:
        print("\n\n".join(_section(kind, rows[kind], brief=not arguments.kind) for kind in kinds))
    for problem in registry.problems + registry.conflicts():
        print(f"warning: {problem}", file=sys.stderr)
    return 0


def _methods(registry: Any) -> list[Row]:
    from bcida_bench._registry.method import missing_requirement

    keys = ("name", "summary", "access", "calibration", "input", "paradigms", "twin", "citation")
    return [_row(e, keys) | {"missing": missing_requirement(e.spec)} for e in registry.methods]


def _steps(registry: Any) -> list[Row]:
    keys = ("name", "summary", "acts_on", "access", "paradigms", "citation")
    return [_row(entry, keys) for entry in registry.steps]


def _conditions(registry: Any) -> list[Row]:
    keys = ("name", "summary", "usual", "evaluations", "access")
    return [_row(entry, keys) for entry in registry.conditions]


def _datasets(registry: Any) -> list[Row]:
    return [_row(entry, ("name", "summary", "paradigm", "needs")) for entry in registry.datasets]


def _suites(registry: Any) -> list[Row]:
    from bcida_bench._study.suite_files import list_suites

    keys = ("name", "summary", "version", "official", "simulated")
    return [{key: getattr(suite, key) for key in keys} for suite in list_suites()]


def _row(entry: Any, keys: tuple[str, ...]) -> Row:
    origin = {"package": entry.package, "version": entry.version}
    return {key: getattr(entry.spec, key) for key in keys} | origin


def _facts(kind: str, row: Row) -> str:
    if kind == "suites":
        facts = [f"version {row['version']}", row["official"] and "has a leaderboard"]
        return "; ".join(filter(None, facts))
    if kind == "conditions":
        facts = [
            f"usually {row['name']}={row['usual']:g}",
            row["evaluations"] and f"under {' or '.join(row['evaluations'])}",
            row["access"] and f"access {' or '.join(row['access'])}",
        ]
    elif kind == "datasets":
        facts = [row["paradigm"], row["needs"] and f"needs {row['needs']}"]
    elif kind == "steps":
        facts = [
            f"before any {'network' if row['acts_on'] == 'network' else 'classifier'}",
            f"access {' or '.join(row['access'])}",
            row["paradigms"] != PARADIGMS and ", ".join(row["paradigms"]),
        ]
    else:
        facts = [
            f"access {' or '.join(row['access'])}",
            _CALIBRATION.get(row["calibration"]),
            _INPUT[row["input"]],
            row["paradigms"] != PARADIGMS and ", ".join(row["paradigms"]),
            row["twin"] and f"twin {row['twin']}",
            row["missing"],
        ]
    return "; ".join(filter(None, [*facts, f"from {row['package']} {row['version']}"]))


def _section(kind: str, rows: list[Row], brief: bool) -> str:
    """In the overview, a long run of entries with the same facts becomes one paragraph of names."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(_facts(kind, row), []).append(row)
    lines = [kind.capitalize()]
    for row in rows:
        facts = _facts(kind, row)
        if not (brief and len(groups[facts]) > 10):
            lines += _wrapped(row["name"], row["summary"]) if row["summary"] else []
            lines += _wrapped("" if row["summary"] else row["name"], f"({facts})")
        elif row is groups[facts][0]:
            names = ", ".join(other["name"] for other in groups[facts])
            lines += _wrapped(f"{len(groups[facts])} more", names) + _wrapped("", f"({facts})")
    return "\n".join(lines)


def _wrapped(name: str, text: str) -> list[str]:
    width = min(max(shutil.get_terminal_size().columns, 60), 120)
    if len(name) > 18:
        return [f"  {name}", *_wrapped("", text)]
    first = f"  {name:<18} "
    return textwrap.wrap(
        text, width, initial_indent=first, subsequent_indent=" " * 21, break_on_hyphens=False
    )
