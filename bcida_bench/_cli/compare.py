"""``bcida-bench compare``."""

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bcida_bench._cli import options
from bcida_bench._contract.conditions import USUAL
from bcida_bench._contract.protocol import ACCESS_LEVELS, EVALUATIONS
from bcida_bench._engine.runtime import Runtime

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

    how = parser.add_argument_group("protocol").add_argument
    listed = partial(how, action="extend", default=[], type=options.names)
    whole = options.numbers(int)
    listed("--evaluation", metavar="E", help=", ".join(EVALUATIONS))
    listed("--access", metavar="A", help=", ".join(ACCESS_LEVELS))
    listed("--calibration", type=whole, metavar="K[,K...]", help="labelled target trials per class")
    how("--draws", type=int, metavar="N", help="average over N random choices of those trials")
    usual = ", ".join(f"{name}={value}" for name, value in USUAL.items())
    listed("--condition", metavar="NAME=VALUE", help=f"add boards under {usual}, or all")
    how("--folds", type=int, metavar="N", help="hold out subjects in N groups, not one by one")
    listed("--subjects", metavar="1,2,5", help="use only these subjects, as source and as target")
    how("--task", metavar="T", help="the task of cross-subject and cross-session")
    how("--source-task", metavar="T", help="the task to learn from")
    how("--target-task", metavar="T", help="the task to be tested on")
    how("--source-dataset", metavar="NAME_OR_FOLDER", help="what cross-dataset learns from")
    how("--label-map", type=_pairs, default={}, metavar="SOURCE=TARGET,...", help="pair classes")
    how("--leave-one-out", action="store_true", help="cross-session learns from later sessions too")
    listed("--seed", type=whole, metavar="N[,N...]", help="one run per seed (default: 0)")
    options.add_preprocessing(parser)

    where = parser.add_argument_group("running").add_argument
    where(
        "--jobs",
        type=int,
        metavar="N",
        help="processes (default: one per core, as memory allows; 0: none, to debug)",
    )
    where("--timeout", type=float, metavar="SECONDS", help="fail a fold that takes longer")
    where("--scheduler", metavar="ADDRESS", help="run folds on this Dask cluster")
    where("--out", type=Path, metavar="DIR", help="the run folder (default: under bcida-runs/)")
    where("--overwrite", action="store_true", help="replace a different run in that folder")
    where("--dry-run", action="store_true", help="print the plan and what it needs; run nothing")
    where("--full", action="store_true", help="print every board's whole table")


def _pairs(text: str) -> dict[str, str]:
    pairs = [[name.strip() for name in item.split("=")] for item in options.names(text)]
    if not all(len(pair) == 2 and all(pair) for pair in pairs):
        raise argparse.ArgumentTypeError(f"expected SOURCE=TARGET,SOURCE=TARGET, got {text!r}")
    if len({pair[0] for pair in pairs}) < len(pairs):
        raise argparse.ArgumentTypeError(f"a source class is mapped twice in {text!r}")
    return {pair[0]: pair[1] for pair in pairs}


def _run(arguments: argparse.Namespace) -> int:
    runtime = Runtime(
        jobs=arguments.jobs, timeout=arguments.timeout, scheduler=arguments.scheduler, progress=True
    )
    if arguments.dry_run:
        from bcida_bench._cli.dry_run import dry_run

        dry_run(arguments.suite, arguments.dataset, lambda: _resolve(arguments), runtime)
        return 0
    return _compare(arguments, runtime)


def _resolve(arguments: argparse.Namespace) -> "Resolved":
    from bcida_bench._study.request import Design, resolve, several

    design = Design(
        evaluation=several(arguments.evaluation),
        access=several(arguments.access),
        calibration=several(arguments.calibration),
        condition=several(arguments.condition),
        draws=arguments.draws,
        folds=arguments.folds,
        subjects=several(arguments.subjects),
        task=arguments.task,
        source_task=arguments.source_task,
        target_task=arguments.target_task,
        source_dataset=arguments.source_dataset,
        label_map=arguments.label_map,
        leave_one_out=arguments.leave_one_out,
        preprocessing=options.preprocessing(arguments),
    )
    seeds, twins = several(arguments.seed), not arguments.no_twins
    return resolve(arguments.dataset, arguments.method, arguments.suite, design, seeds, twins)


def _compare(arguments: argparse.Namespace, runtime: Runtime) -> int:
    from bcida_bench._compare import default_folder, run_comparison
    from bcida_bench._leaderboard.rivals import where_it_stands
    from bcida_bench._registry.installed import load_registry
    from bcida_bench._report.cached import terminal

    resolved = _resolve(arguments)
    for problem in load_registry().problems:
        print(f"warning: {problem}", file=sys.stderr)
    folder = (arguments.out or default_folder(resolved)).expanduser()

    def show(results: Any) -> None:
        print(terminal(results, full=arguments.full, folder=folder).rstrip(), flush=True)
        if standing := where_it_stands(results):
            print(f"\n{standing}", flush=True)

    command = arguments.command_line
    results = run_comparison(resolved, runtime, command, folder, arguments.overwrite, show)
    print(f"\nReport: {folder / 'report.html'}")
    return int(results.scores["status"].eq("failed").any())
