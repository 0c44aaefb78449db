"""``bcida-bench submit``."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bcida_bench._cli.options import LEADERBOARD, add_suites, say

if TYPE_CHECKING:
    from bcida_bench._leaderboard.submission import Submission

_SAID = {
    "new": "wrote",
    "updated": "updated",
    "there": "already submitted:",
    "taken": "already submitted, by another author:",
}
_WOULD = {"new": "would write", "updated": "would update"}


def add_parsers(commands: Any) -> None:
    parser = commands.add_parser(
        "submit",
        help="enter a run of a suite on a leaderboard",
        description="Write a submission for each method of a run of compare --suite. It holds "
        "predictions and settings, and neither signals nor true labels.",
    )
    parser.add_argument("folder", type=Path, metavar="RUN", help="a folder from compare --suite")
    parser.add_argument("--author", required=True, metavar="NAME", help="who is entering it")
    parser.add_argument(
        "--tuning",
        default="not stated",
        metavar="TEXT",
        help="how the method's settings were chosen; say so if it was on these test scores",
    )
    parser.add_argument(
        "--pretrained-on",
        default="",
        metavar="TEXT",
        help="the data that its weights were trained on before this run; needed if it reads a file",
    )
    parser.add_argument(
        "--developed-on",
        action="append",
        default=[],
        metavar="SUITE",
        help="a suite whose test scores you saw while designing it; may be repeated",
    )
    parser.add_argument("--url", default="", help="an http(s) link to the code or the paper")
    parser.add_argument(
        "--method",
        action="append",
        default=[],
        metavar="LABEL",
        help="a method of the run; may be repeated (default: all but added twins and controls)",
    )
    parser.add_argument(
        "--leaderboard",
        default=LEADERBOARD,
        metavar="FOLDER_OR_GIT_URL",
        help=f"a folder to write to, or a repository to push a branch to (default: {LEADERBOARD})",
    )
    parser.add_argument("--dry-run", action="store_true", help="show what would go; write nothing")
    add_suites(parser)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    from bcida_bench._leaderboard import git
    from bcida_bench._leaderboard.boards import official_suites
    from bcida_bench._leaderboard.folder import path_in, store
    from bcida_bench._leaderboard.submission import Credit
    from bcida_bench._leaderboard.submit import prepare
    from bcida_bench._results import Results

    tuning, pretrained = (" ".join(t.split()) for t in (arguments.tuning, arguments.pretrained_on))
    credit = Credit(
        arguments.author.strip(), tuning, arguments.url, pretrained, tuple(arguments.developed_on)
    )
    suites, results = official_suites(arguments.suite), Results.load(arguments.folder)
    submissions, notes = prepare(results, suites, credit, arguments.method)
    for submission in submissions:
        _describe(submission, fully=arguments.dry_run)
    for note in notes:
        say(f"note: {note}")

    destination = arguments.leaderboard
    if not git.is_git_url(destination):
        folder = Path(destination).expanduser()
        said = _SAID | _WOULD if arguments.dry_run else _SAID
        for submission in submissions:
            outcome = store(submission, folder, arguments.dry_run)
            say(f"{said[outcome]} {path_in(folder, submission)}")
    elif arguments.dry_run:
        say(f"would push {git.branch_name(submissions)} to {git.without_secrets(destination)}")
    else:
        push = git.push(submissions, destination)
        for path, outcome in push.outcomes:
            say(f"{'pushed' if outcome == 'new' else _SAID[outcome]} {path}")
        if push.branch:
            say(git.pull_request_advice(destination, push.branch))
    return 0


def _describe(submission: Submission, fully: bool) -> None:
    from bcida_bench._contract.boards import BoardKey
    from bcida_bench._contract.errors import count
    from bcida_bench._leaderboard.submission import dump

    method, boards = submission["method"], submission["boards"]
    total = len(boards) + len(submission["skipped"])
    say(
        f"{method['label']} on {submission['suite']['name']}: {len(boards)} of "
        f"{count(total, 'board')}, {len(dump(submission)) / 1000:.0f} kB"
    )
    if not fully:
        return
    facts = {
        "author": submission["author"],
        "tuning": submission["tuning"],
        "url": submission["url"],
        "package": f"{method['package']} {method['version']}".strip(),
        "code digest": method["code_digest"],
        "pretrained on": method.get("pretrained_on"),
        "files": method.get("files"),
        "developed on": ", ".join(method.get("developed_on", [])),
        "parameters": method["params"],
        "grid": method["grid"],
        "twin": submission["twin"] and submission["twin"]["label"],
        "libraries": ", ".join(map(" ".join, submission["versions"].items())),
    }
    for name, value in facts.items():
        if value:
            say(f"  {name}: {value}")
    for board in boards:
        stored = [submission["predictions"][fold["predictions"]] for fold in board["folds"]]
        n_trials = sum(len(each["predicted"]) for each in stored)
        say(f"  {BoardKey.of(board)}: {n_trials:,} predictions, {count(len(stored), 'fold')}")
    for skipped in submission["skipped"]:
        say(f"  {BoardKey.of(skipped)}: skipped, {skipped['reason']}")
