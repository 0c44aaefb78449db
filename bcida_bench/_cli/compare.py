"""``bcida-bench compare``."""

import argparse
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bcida_bench._cli import options
from bcida_bench._contract.logs import logger
from bcida_bench._engine.runtime import Runtime
from bcida_bench._study.settings import OPTIONS, Settings, several

if TYPE_CHECKING:
    from bcida_bench._study.request import Resolved


def add_parsers(commands: Any) -> None:
    parser = commands.add_parser(
        "compare",
        help="run methods on datasets and say which is better",
        description="Run methods on datasets and write a run folder with a report. With no "
        "arguments, run a demonstration on simulated data. Protocols that are left open are the "
        "strictest in which every method can run.",
    )
    parser.set_defaults(run=_run)
    what = parser.add_argument_group("what to compare").add_argument
    repeated = partial(what, action="append", default=[])
    repeated("--dataset", metavar="NAME_OR_FOLDER", help="see `list datasets`; may be repeated")
    repeated(
        "--method",
        metavar="NAME",
        help="a name from `list methods`, file.py:Object, module:Object or pipeline.yml, with any "
        "parameters (ot:reg=0.5) or a grid to tune on ('ts-lr:C=0.1|1'); may be repeated",
    )
    what("--suite", metavar="NAME", help="fixed data and protocols; see `list suites`")
    what("--no-twins", action="store_true", help="do not add each method's twin to the run")
    what(
        "--sweep",
        action=options.Once,
        metavar="PARAMETER=V,V...",
        help="run each value of a parameter as a method of its own, and draw score against value",
    )
    what("--audit", action="store_true", help="look for shortcuts to the labels, such as the eyes")

    protocol = parser.add_argument_group("protocol")
    options.add_options(protocol, OPTIONS)
    protocol.add_argument(
        "--seed",
        action="extend",
        type=options.numbers(int),
        metavar="N[,N...]",
        help="one run per seed (default: 0)",
    )
    options.add_preprocessing(parser)

    where = options.add_running(parser).add_argument
    where("--out", type=Path, metavar="DIR", help="the run folder (default: under bcida-runs/)")
    where("--overwrite", action="store_true", help="replace a different run in that folder")
    where("--dry-run", action="store_true", help="print the plan and what it needs; run nothing")
    where("--full", action="store_true", help="print every board's whole table")


def _run(arguments: argparse.Namespace) -> int:
    runtime = options.runtime(arguments)
    if arguments.dry_run:
        from bcida_bench._cli.dry_run import dry_run

        dry_run(arguments.suite, arguments.dataset, lambda: _resolve(arguments), runtime)
        return 0
    return _compare(arguments, runtime)


def _resolve(arguments: argparse.Namespace) -> "Resolved":
    from bcida_bench._study.request import Request, resolve

    request = Request(
        datasets=arguments.dataset,
        methods=arguments.method,
        suite=arguments.suite,
        settings=Settings.of(vars(arguments)),
        seeds=several(arguments.seed),
        twins=not arguments.no_twins,
        audit=arguments.audit,
        sweep=arguments.sweep,
    )
    return resolve(request)


def _compare(arguments: argparse.Namespace, runtime: Runtime) -> int:
    from bcida_bench._compare import default_folder, run_comparison
    from bcida_bench._leaderboard.rivals import where_it_stands
    from bcida_bench._registry.installed import load_registry
    from bcida_bench._report.cached import terminal

    resolved = _resolve(arguments)
    for problem in load_registry().problems:
        logger.warning(problem)
    folder = (arguments.out or default_folder(resolved)).expanduser()

    def show(results: Any) -> None:
        print(terminal(results, full=arguments.full, folder=folder).rstrip(), flush=True)
        if standing := where_it_stands(results):
            print(f"\n{standing}", flush=True)

    command = arguments.command_line
    results = run_comparison(resolved, runtime, command, folder, arguments.overwrite, show)
    print(f"\nReport: {folder / 'report.html'}")
    return int(results.scores["status"].eq("failed").any())
