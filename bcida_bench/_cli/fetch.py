"""``bcida-bench fetch``."""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING, Any

from bcida_bench._contract.errors import InputError, unknown

if TYPE_CHECKING:
    from bcida_bench._data.load_request import LoadRequest
    from bcida_bench._study.suites import Suite


def add_parsers(commands: Any) -> None:
    parser = commands.add_parser(
        "fetch",
        help="download the data of suites or datasets ahead of time",
        description="`compare` downloads what it needs on first use; this does only that. A "
        "suite's own copy goes to BCIDA_DATA_DIR or else your data folder, and MOABB's datasets "
        "to MNE_DATA. After an interruption, the same command carries on.",
    )
    parser.add_argument("names", nargs="+", metavar="SUITE_OR_DATASET")
    parser.add_argument("--subjects", metavar="A,B", help="of a dataset; default: all")
    parser.add_argument(
        "--list",
        action="store_true",
        help="download nothing; print the address and the place of each missing file",
    )
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    subjects = arguments.subjects and [name.strip() for name in arguments.subjects.split(",")]
    wanted = {name: _resolve(name, subjects) for name in arguments.names}
    for name, item in wanted.items():
        (_list if arguments.list else _fetch)(name, item)
    return 0


def _resolve(name: str, subjects: list[str] | None) -> Suite | list[LoadRequest]:
    from bcida_bench._contract.dataset import Preprocessing
    from bcida_bench._data.load_request import LoadRequest
    from bcida_bench._data.loading import chosen_subjects
    from bcida_bench._registry.datasets import resolve_dataset
    from bcida_bench._registry.installed import load_registry
    from bcida_bench._study.suite_files import load_suite, shipped_suites

    if name in shipped_suites() or name.lower().endswith(".toml"):
        if subjects:
            raise InputError(f"the suite {name} fixes its own subjects; leave out --subjects")
        return load_suite(name)
    datasets = load_registry().datasets
    if not any(entry.answers_to(name.partition(":")[0]) for entry in datasets):
        raise unknown(
            "suite or dataset", name, [*shipped_suites(), *(e.spec.name for e in datasets)]
        )
    dataset = resolve_dataset(name)
    return [
        LoadRequest(dataset, subject, task, Preprocessing())
        for subject in chosen_subjects(dataset, subjects)
        for task in dataset.tasks
    ]


def _list(name: str, item: Suite | list[LoadRequest]) -> None:
    from bcida_bench._data.downloads import Shortfall
    from bcida_bench._engine.needs import suite_shortfall

    lacking = Shortfall.of(item) if isinstance(item, list) else suite_shortfall(item)
    for file in lacking.files:
        print(file.url, file.path, sep="\t")
    print(f"{name}: to download: {lacking}", file=sys.stderr)
    if lacking.unknown:
        print("  MOABB tells their files only as it downloads them", file=sys.stderr)


def _fetch(name: str, item: Suite | list[LoadRequest]) -> None:
    from bcida_bench._data.downloads import Shortfall, download
    from bcida_bench._engine.needs import load_requests

    requests = item if isinstance(item, list) else load_requests(item.experiments())
    download(requests, progress=True)
    for request in requests:
        if Shortfall.of([request]).unknown:
            request.dataset.fetch(request.subject, request.task, request.preprocessing)
    folders = {} if isinstance(item, list) else item.folders()
    print(f"{name}: its data is here" + "".join(f", in {place}" for place in folders.values()))
