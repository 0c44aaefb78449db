"""``bcida-bench check``: run the conformance checks on methods and datasets."""

from __future__ import annotations

import argparse
import textwrap
from collections import Counter
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bcida_bench._contract.errors import InputError, count, unknown
from bcida_bench._registry.arguments import split_argument

if TYPE_CHECKING:
    from bcida_bench._checks.verdict import Verdict

_WIDTH = 80
_TIMEOUT = 60


def add_parsers(commands: Any) -> None:
    parser = commands.add_parser(
        "check",
        help="test that a method or dataset keeps the rules",
        description="Run small conformance checks. Each failure says how to fix it.",
    )
    parser.add_argument(
        "names", nargs="+", metavar="NAME", help="anything that --method or --dataset takes"
    )
    parser.add_argument("--subjects", metavar="1,2,5", help="check only these of a dataset")
    parser.add_argument(
        "--timeout",
        type=float,
        default=_TIMEOUT,
        metavar="SECONDS",
        help=f"fail a method if one small fit takes longer (default: {_TIMEOUT})",
    )
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    targets = [(kind, name) for name in arguments.names for kind in _kinds(name)]
    subjects = [s.strip() for s in arguments.subjects.split(",")] if arguments.subjects else None

    from bcida_bench._checks import judge_dataset
    from bcida_bench._checks.apart import Examiner

    with closing(Examiner(arguments.timeout)) as examiner:
        judged = [
            examiner.judge(name) if kind == "method" else judge_dataset(name, subjects=subjects)
            for kind, name in targets
        ]
        passed = [_report(*target, each) for target, each in zip(targets, judged, strict=True)]
    return 0 if all(passed) else 1


def _kinds(argument: str) -> list[str]:
    """Whether it names a method or a dataset; a plugin may use one name for both."""
    from bcida_bench._registry.chain_text import is_chain
    from bcida_bench._registry.installed import load_registry
    from bcida_bench._registry.unpackaged import is_unpackaged

    registry = load_registry()
    name, path = argument.partition(":")[0], Path(argument).expanduser()
    installed: dict[str, list[Any]] = {"method": registry.methods, "dataset": registry.datasets}
    kinds = [
        kind
        for kind, entries in installed.items()
        if any(entry.answers_to(name) for entry in entries)
    ]
    if kinds:
        return kinds
    notes = [f"Note: {problem}." for problem in registry.problems]
    if (path / "pyproject.toml").is_file():
        hint = f"{argument} is a package. Install it (pip install -e {path.absolute()}), then"
        raise InputError(" ".join([hint, "check the name that `bcida-bench list` shows.", *notes]))
    if path.is_dir() or path.suffix == ".toml":
        return ["dataset"]
    if is_chain(argument, registry) or is_unpackaged(split_argument(argument)[0]):
        return ["method"]
    if "/" in argument:
        return ["dataset"]
    known = [entry.spec.name for entries in installed.values() for entry in entries]
    raise InputError(" ".join([str(unknown("method or dataset", name, known)), *notes]))


def _report(kind: str, name: str, verdicts: Iterable[Verdict]) -> bool:
    print(f"{kind} {name}", flush=True)
    counts: Counter[str] = Counter()
    stopped = ""
    for verdict in verdicts:
        counts[verdict.status] += 1
        check, failed = verdict.check, verdict.status == "failed"
        heading = f"  {'FAILED' if failed else verdict.status:8}{check.name:16}"
        if failed:
            paragraphs = [verdict.detail, f"Fix: {check.fix}"]
            stopped = "; the later checks need that mended first" if check.gate else ""
        elif verdict.status == "ok":
            paragraphs = [check.claim + (f" ({verdict.detail})" if verdict.detail else "")]
        else:
            paragraphs = [verdict.detail]
        for paragraph in paragraphs:
            print(_wrapped(heading, paragraph), flush=True)
            heading = " " * len(heading)
    tally = f"{counts['ok']} passed, {counts['failed']} failed, {counts['skipped']} skipped"
    if counts["warning"]:
        tally += f", {count(counts['warning'], 'warning')}"
    print(f"{tally}{stopped}\n")
    return not counts["failed"]


def _wrapped(heading: str, text: str) -> str:
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=heading,
        subsequent_indent=" " * len(heading),
        break_long_words=False,
        break_on_hyphens=False,
    )
