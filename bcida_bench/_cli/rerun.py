"""``bcida-bench rerun``."""

import argparse
import contextlib
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bcida_bench._cli import options
from bcida_bench._contract.errors import InputError, count

if TYPE_CHECKING:
    from bcida_bench._runs.differences import MethodChange
    from bcida_bench._runs.tables import RunTables


def add_parsers(commands: Any) -> None:
    parser = commands.add_parser(
        "rerun",
        help="repeat a run from its record, and say whether the predictions are equal",
        description="Repeat a run from its run.json alone, with nothing taken from the cache. If "
        "the predictions differ, say whether the data, the code or the libraries do, and exit "
        "with 1.",
    )
    parser.set_defaults(run=_run)
    add = parser.add_argument
    add("folder", type=Path, metavar="RUN", help="the run folder to repeat")
    add("--out", type=Path, required=True, metavar="NEW", help="where to write the repeat")
    add("--overwrite", action="store_true", help="replace a different run in that folder")
    add(
        "--dataset",
        type=Path,
        action="append",
        default=[],
        metavar="FOLDER",
        help="where a folder of its data lies now; may be repeated",
    )
    add("--suite", type=Path, metavar="FILE", help="where a suite file of your own lies now")
    options.add_running(parser)


def _run(arguments: argparse.Namespace) -> int:
    from bcida_bench._cache.entries import Cache, digest
    from bcida_bench._compare import run_comparison
    from bcida_bench._engine.run import cache_in
    from bcida_bench._runs.differences import changes
    from bcida_bench._runs.folder import open_run
    from bcida_bench._study.recorded import as_recorded

    folder, out = (path.expanduser().resolve() for path in (arguments.folder, arguments.out))
    if folder == out:
        raise InputError("--out must be another folder, or the repeat would replace the run")
    first, runtime = open_run(arguments.folder.expanduser()), options.runtime(arguments)
    moved = [path.expanduser().resolve() for path in arguments.dataset]
    suite_file = arguments.suite and arguments.suite.expanduser().resolve()
    # The usual cache would serve the very run that is being checked. This one starts empty, and
    # outlives an interruption.
    own_cache = Cache().path(f"reruns/{digest(folder, out)}").absolute()
    with contextlib.chdir(_directory(first, folder)), cache_in(own_cache):
        try:
            resolved = as_recorded(first.run, moved, suite_file)
        except InputError as error:
            raise InputError(f"cannot repeat {arguments.folder}: {error}") from None
        again = run_comparison(resolved, runtime, arguments.command_line, out, arguments.overwrite)
    shutil.rmtree(own_cache, ignore_errors=True)
    found = changes(first, again)
    for line in (*_lines(first, again, found), *(f"Note: {note}." for note in resolved.notes)):
        options.say(line)
    print(f"\nReport: {arguments.out / 'report.html'}")
    return int(not all(change.is_equal for change in found))


def _directory(first: "RunTables", folder: Path) -> Path:
    """Where the files that its command names are sought.

    That is where it was run; but if it has been moved together with them, here or beside it.
    """
    request = first.run["request"]
    places = [*([Path(request["directory"])] if request else []), Path.cwd(), *folder.parents]
    texts = [first.run["command"], *(method["argument"] for method in first.run["methods"])]
    names = re.findall(r"[\w./~-]+\.(?:py|toml|ya?ml)\b", " ".join(texts))
    existing = [place for place in places if place.is_dir()]
    return max(existing, key=lambda place: sum((place / name).is_file() for name in names))


def _lines(first: "RunTables", again: "RunTables", found: list["MethodChange"]) -> Iterator[str]:
    from bcida_bench._runs.differences import causes

    total, different = sum(c.n_shared for c in found), [c for c in found if not c.is_equal]
    if different:
        yield f"The predictions differ for {len(different)} of {count(len(found), 'method')}."
        yield from (f"  {change.label}: {_in_words(change)}" for change in different)
    else:
        yield f"The predictions are equal: all {total:,} of {count(len(found), 'method')}."
    differing = causes(first.run, again.run)
    for kind, reasons in differing.items():
        yield f"  {kind}: {'differs: ' + '; '.join(reasons) if reasons else 'the same'}"
    if different and not any(differing.values()):
        yield (
            "Nothing in the record differs. That leaves another processor or device, a method that "
            "draws random numbers without its seed, or something outside the record that it reads."
        )
    if earlier := first.run.get("made_in_format"):
        yield (
            f"This folder is of format {earlier}, which does not record the band, window, rate and "
            "default parameters that each method got, the trials that were dropped, or the working "
            "directory. Its settings were read off its boards, and today's defaults were used."
        )


def _in_words(change: "MethodChange") -> str:
    parts = []
    if change.n_changed:
        parts.append(f"{change.n_changed:,} of {count(change.n_shared, 'trial')} got another class")
    elif change.largest_shift:
        parts.append(f"the same classes, but probabilities differ by {change.largest_shift:.2g}")
    if change.n_unmatched:
        parts.append(f"{count(change.n_unmatched, 'trial')} predicted in only one of the runs")
    return "; ".join(parts)
