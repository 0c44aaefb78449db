"""``bcida-bench leaderboard``: enter the built-in methods, verify entries, and publish them."""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bcida_bench._cli.options import LEADERBOARD, add_suites, say
from bcida_bench._contract.errors import InputError, count

if TYPE_CHECKING:
    from bcida_bench._leaderboard.answer_keys import AnswerKeys
    from bcida_bench._leaderboard.folder import Rejection
    from bcida_bench._study.suites import Suite


def add_parsers(commands: Any) -> None:
    actions = commands.add_parser(
        "leaderboard", help="verify submissions, build the site, or enter the built-in methods"
    ).add_subparsers(title="actions", metavar="ACTION", required=True)
    for add_action in (_add_verify, _add_build, _add_enter, _add_record):
        parser = add_action(actions.add_parser)
        parser.add_argument(
            "--dataset",
            action="append",
            default=[],
            metavar="FOLDER",
            help="a suite's local copy, or the folder that holds several; may be repeated",
        )
        parser.add_argument("--jobs", type=int, help="worker processes (default: one per core)")


def _add_folder(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", nargs="?", type=Path, default=Path(LEADERBOARD), help=f"(default: {LEADERBOARD})"
    )


def _add_verify(add: Callable[..., argparse.ArgumentParser]) -> argparse.ArgumentParser:
    parser = add(
        "verify",
        help="recompute every score from its predictions",
        description="Recompute every score from the predictions and the dataset's own labels. "
        "Exits with 1 if a submission is rejected or could not be checked.",
    )
    parser.set_defaults(run=_verify)
    parser.add_argument(
        "places",
        nargs="*",
        type=Path,
        default=[Path(LEADERBOARD)],
        metavar="FOLDER",
        help=f"a leaderboard, one suite's folder in it, or single files (default: {LEADERBOARD})",
    )
    add_suites(parser)
    again = parser.add_argument_group("running methods again").add_argument
    flag, repeated = (
        partial(again, action="store_true"),
        partial(again, action="append", default=[]),
    )
    flag("--rerun", help="run each installed method again; only this earns the mark 'reproduced'")
    flag("--new-only", help="skip entries that a rerun has confirmed")
    flag("--no-networks", help="skip the neural networks")
    repeated("--method", metavar="LABEL", help="only this method's entries; may be repeated")
    repeated("--allow", metavar="METHOD", help="code that you have read, such as idea.py:Net")
    again("--timeout", type=float, metavar="SECONDS", help="for one fold")
    return parser


def _add_build(add: Callable[..., argparse.ArgumentParser]) -> argparse.ArgumentParser:
    parser = add(
        "build",
        help="write the static site",
        description="Write a static site. An entry bears the mark that verify gave it here, or the "
        "maintainers'. Others are recomputed if their data is at hand, or shown as 'not verified'. "
        "Rejected submissions are left out, and the command then exits with 1.",
    )
    parser.set_defaults(run=_build)
    _add_folder(parser)
    parser.add_argument(
        "--out", type=Path, default=Path("site"), metavar="DIR", help="(default: site)"
    )
    parser.add_argument("--manual", default="", metavar="LINK", help="a built manual's first page")
    parser.add_argument(
        "--repository",
        default="",
        metavar="URL",
        help="where entries are sent, for a leaderboard of your own (default: the project's)",
    )
    add_suites(parser)
    return parser


def _add_enter(add: Callable[..., argparse.ArgumentParser]) -> argparse.ArgumentParser:
    parser = add(
        "enter",
        help="run and submit every built-in method on a suite",
        description="Run the built-in methods and the chains worth knowing on suites, and write "
        "an entry for each. Repeat the command to carry on after an interruption. Exits with 1 if "
        "a method failed.",
    )
    parser.set_defaults(run=_enter)
    _add_folder(parser)
    option = parser.add_argument
    flag, repeated = (
        partial(option, action="store_true"),
        partial(option, action="append", default=[]),
    )
    repeated("--suite", required=True, metavar="NAME_OR_FILE", help="may be repeated")
    repeated("--method", metavar="NAME", help="only this method or chain; may be repeated")
    repeated("--without", metavar="NAME", help="leave this one out; may be repeated")
    flag("--no-networks", help="leave out the neural networks")
    flag("--no-extra-seeds", help="give a network the suite's usual seeds only")
    flag("--again", help="also run those that have an entry from this release, and replace it")
    flag("--dry-run", help="say what would run; write nothing")
    option("--suite-version", type=int, metavar="N", help="an earlier version of the suites")
    option("--author", metavar="NAME", help="(default: the project's developers)")
    option("--timeout", type=float, metavar="SECONDS", help="fail a fold that takes longer")
    option("--scheduler", metavar="ADDRESS", help="run folds on this Dask cluster")
    return parser


def _add_record(add: Callable[..., argparse.ArgumentParser]) -> argparse.ArgumentParser:
    parser = add(
        "record",
        help="for maintainers: update the package's scores and marks, and the page of results",
        description="In a checkout, write what follows from the verified entries: their marks and "
        "their scores by subject, which ship with the package, docs/results.md and the README's "
        "table.",
    )
    parser.set_defaults(run=_record)
    _add_folder(parser)
    add_suites(parser)
    return parser


def _open(arguments: argparse.Namespace, download: bool) -> tuple[Mapping[str, Suite], AnswerKeys]:
    from bcida_bench._engine.runtime import Runtime
    from bcida_bench._leaderboard.answer_keys import AnswerKeys
    from bcida_bench._leaderboard.boards import official_suites

    settings = {key: getattr(arguments, key, None) for key in ("jobs", "timeout", "scheduler")}
    runtime = Runtime(**settings, progress=sys.stderr.isatty())
    suites = official_suites(arguments.suite)
    return suites, AnswerKeys(suites, runtime, arguments.dataset, download)


def _verify(arguments: argparse.Namespace) -> int:
    for name in ("new_only", "no_networks", "method", "allow", "timeout"):
        if getattr(arguments, name) and not arguments.rerun:
            raise InputError(f"--{name.replace('_', '-')} goes with --rerun")

    from bcida_bench._leaderboard import verdicts
    from bcida_bench._leaderboard.folder import find_files
    from bcida_bench._leaderboard.verify import Rerun, verify

    rerun = Rerun(
        labels=arguments.method,
        new_only=arguments.new_only,
        networks=not arguments.no_networks,
        allowed=arguments.allow,
    )
    suites, keys = _open(arguments, download=True)
    files = find_files(arguments.places)
    marks: Counter[str] = Counter()
    said, flagged = set(), 0
    for found in verify(files, suites, keys, rerun if arguments.rerun else None):
        verdict = found.verdict
        marks[verdict.mark] += 1
        flagged += bool(found.flags)
        say(f"{verdict.mark:<13} {found.path}")
        # Data that is missing for one entry is missing for all of its suite.
        is_news = verdict.mark != verdicts.UNVERIFIED or verdict.detail not in said
        said.add(verdict.detail)
        flags = (f"flagged, {kind}: {text}" for kind, text in found.flags.items())
        for line in filter(None, [verdict.detail if is_news else "", found.note, *flags]):
            say(f"  {line}")
    warning = f"; {flagged} flagged" if flagged else ""
    say(f"{count(len(files), 'submission')}{_tally(marks)}{warning}")
    return 1 if marks.keys() - {verdicts.RECOMPUTED, verdicts.REPRODUCED, verdicts.AGREES} else 0


def _tally(marks: Counter[str]) -> str:
    return ": " + ", ".join(f"{n:,} {mark}" for mark, n in marks.most_common()) if marks else ""


def _say_left_out(rejections: list[Rejection]) -> None:
    for rejection in rejections:
        say(f"left out {rejection.path}")
        say(f"  {rejection.cause}")


def _build(arguments: argparse.Namespace) -> int:
    from bcida_bench._leaderboard.folder import find_files
    from bcida_bench._leaderboard.links import Links
    from bcida_bench._leaderboard.listings import packaged_rivals
    from bcida_bench._leaderboard.records import is_checkout
    from bcida_bench._leaderboard.site import Site, check_destination, write_site
    from bcida_bench._leaderboard.standings import standings
    from bcida_bench._leaderboard.verify import survey

    check_destination(arguments.out)
    links = Links.of(arguments.repository, arguments.manual)
    suites, keys = _open(arguments, download=False)
    listings, left_out = survey(find_files([arguments.folder]), suites, keys)
    rivals = [] if is_checkout(arguments.folder) else list(packaged_rivals(listings))
    boards = standings(suites.values(), listings + rivals)
    write_site(arguments.out, Site(boards, listings + rivals, left_out, links))
    _say_left_out(left_out)
    marks = Counter(listing.verdict.mark for listing in listings)
    say(f"{count(len(listings), 'entry', 'entries')}{_tally(marks)}")
    if rivals:
        say(f"placed among {count(len(rivals), 'entry', 'entries')} that came with the package")
    say(f"site: {arguments.out / 'index.html'}")
    return 1 if left_out else 0


def _enter(arguments: argparse.Namespace) -> int:
    from bcida_bench._leaderboard.boards import at_version
    from bcida_bench._leaderboard.enter import FAILED, EntryRequest, enter
    from bcida_bench._study.suite_files import load_suite

    suites, keys = _open(arguments, download=True)
    request = EntryRequest(
        folder=arguments.folder.expanduser(),
        author=arguments.author,
        methods=arguments.method,
        without=arguments.without,
        networks=not arguments.no_networks,
        extra_seeds=not arguments.no_extra_seeds,
        again=arguments.again,
        dry_run=arguments.dry_run,
    )
    names = dict.fromkeys(load_suite(name).name for name in arguments.suite)
    chosen = [at_version(suites[name], arguments.suite_version) for name in names]
    outcomes: Counter[str] = Counter()
    causes = set()
    for step in enter(chosen, keys, request):
        outcomes[step.outcome] += 1
        is_repeat = step.outcome == FAILED and step.detail in causes
        causes.add(step.detail)
        detail = "as above" if is_repeat else step.detail
        say(f"{step.outcome:<9} {step.label} on {step.suite.name}: {detail}")
    say(f"{count(outcomes.total(), 'entry', 'entries')}{_tally(outcomes)}")
    return 1 if outcomes[FAILED] else 0


def _record(arguments: argparse.Namespace) -> int:
    from bcida_bench._leaderboard.records import update_records

    suites, keys = _open(arguments, download=False)
    changed, left_out = update_records(arguments.folder, suites, keys)
    _say_left_out(left_out)
    for path, outcome in changed.items():
        say(f"{outcome} {path}")
    if not changed:
        say("the records are current")
    return 1 if left_out else 0
