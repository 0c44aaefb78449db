"""The audits that ship with the official suites. ``python -m`` of this module makes them anew."""

from __future__ import annotations

import json
import sys
from dataclasses import replace
from pathlib import Path

import pandas as pd

from bcida_bench._audit.record import Audit
from bcida_bench._cache.entries import write_atomically
from bcida_bench._contract.boards import ALIGNMENT_REFERENCE
from bcida_bench._contract.errors import InputError
from bcida_bench._runs.record import AUDIT_COLUMNS, AUDIT_NUMBERS
from bcida_bench._study.suite_files import SHIPPED, load_suite, suite_version
from bcida_bench._study.suites import Suite

AUDITS = SHIPPED / "audits"
AUDIT_FORMAT = 1


def shipped_audit(suite: Suite) -> Audit | None:
    """The audit of exactly this version of a suite, if its data was at hand for one."""
    if not _path(suite).is_file():
        return None
    stored = json.loads(_path(suite).read_text(encoding="utf-8"))
    if stored["format"] != AUDIT_FORMAT or stored["suite"] != suite.record():
        return None
    table = pd.DataFrame(stored["rows"], columns=stored["columns"])
    kinds = {**dict.fromkeys(AUDIT_NUMBERS, "float"), "flagged": "boolean"}
    return Audit(table.astype(kinds), stored["records"])


def ship_audit(suite: Suite, jobs: int | None = None) -> Path:
    """Audit a suite's clean boards, each with its plain baseline, and store the result."""
    from bcida_bench._audit.run import audit_run
    from bcida_bench._engine.run import run_experiments
    from bcida_bench._engine.runtime import Runtime
    from bcida_bench._registry.resolve import resolve_methods

    experiments = [each.with_settings(condition=()) for each in suite.experiments()]
    methods = [replace(method, requested=False) for method in resolve_methods(ALIGNMENT_REFERENCE)]
    runtime = Runtime(jobs=jobs, progress=True)
    results = run_experiments(experiments, methods, suite.seeds[:1], runtime, audit_run)
    rows = json.loads(results.audit.to_json(orient="values", double_precision=4))
    lines = [
        f'{{"format": {AUDIT_FORMAT}, "suite": {json.dumps(suite.record())},',
        f'"columns": {json.dumps(AUDIT_COLUMNS)},',
        '"rows": [\n' + ",\n".join(map(json.dumps, rows)) + "\n],",
        '"records": [\n' + ",\n".join(map(json.dumps, results.run["audit"])) + "\n]}\n",
    ]
    write_atomically(_path(suite), ["\n".join(lines).encode()])
    return _path(suite)


def _path(suite: Suite) -> Path:
    return AUDITS / f"{suite.name}-v{suite.version}.json"


def _main(arguments: list[str]) -> None:
    """Each argument is a suite's name, or NAME:VERSION for an earlier version."""
    for argument in arguments:
        name, _, version = argument.partition(":")
        current = load_suite(name)
        suite = suite_version(current, int(version or current.version))
        if suite is None:
            raise InputError(f"{name} has no version {version}")
        sys.stdout.write(f"{ship_audit(suite)}\n")


if __name__ == "__main__":
    _main(sys.argv[1:])
