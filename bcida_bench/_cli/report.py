"""``bcida-bench report``: rebuild a report, merge runs, export figures and tables."""

import argparse
from pathlib import Path
from typing import Any

from bcida_bench._contract.errors import InputError, count, unknown

FORMATS = ("svg", "pdf", "tex", "md", "csv")
_SPELLINGS = {"latex": "tex", "markdown": "md"}
_MERGED = Path("merged-report")


def add_parsers(commands: Any) -> None:
    parser = commands.add_parser(
        "report",
        help="rebuild a report, merge runs, export a paper's figures, tables and text",
        description="Write report.html, its figures in figures/ and its tables in tables/, and a "
        "methods section for a paper: methods.md, methods.tex and references.bib. "
        "Several runs are merged, unless their scores are not comparable.",
    )
    parser.add_argument("runs", nargs="+", type=Path, metavar="RUN", help="a folder from compare")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help=f"where to write (default: the run's folder, or {_MERGED} for several); "
        "a name that ends in .html gets the page alone",
    )
    parser.add_argument(
        "--export",
        metavar="FORMATS",
        help=f"some of {','.join(FORMATS)}, or none (default: all)",
    )
    parser.add_argument(
        "--order",
        action="append",
        default=[],
        metavar="METHOD,...",
        help="these methods come first in the paper's table and text, in this order",
    )
    parser.add_argument(
        "--name",
        action="append",
        default=[],
        metavar="METHOD=NAME",
        help="what the exported files call a method, such as 'ea-csp-lda=EA'; may be repeated",
    )
    parser.add_argument("--full", action="store_true", help="print every board's own table")
    parser.add_argument(
        "--overwrite", action="store_true", help="also replace files that report did not write"
    )
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    runs = [folder.expanduser() for folder in arguments.runs]
    folders = list({folder.resolve(): folder for folder in runs}.values())
    out = (arguments.out or (folders[0] if len(folders) == 1 else _MERGED)).expanduser()
    page_only = out.suffix.lower() == ".html" and not out.is_dir()
    page = out if page_only else out / "report.html"
    formats = _formats(arguments.export, default=() if page_only else FORMATS)
    in_a_run = page.name == "report.html" and page.with_name("run.json").exists()
    if in_a_run and [page.parent.resolve()] != [folder.resolve() for folder in folders]:
        raise InputError(f"{page.parent} is a run folder with its own report; choose another --out")

    from bcida_bench._cache.entries import write_atomically
    from bcida_bench._report import cached, ownership
    from bcida_bench._report.paper.naming import display_names, method_order
    from bcida_bench._results import Results
    from bcida_bench._runs.folder import claimed
    from bcida_bench._runs.merge import merge_runs

    with claimed(page.parent):
        if not arguments.overwrite:
            ownership.check_page(page)
        results = merge_runs({str(folder): Results.load(folder) for folder in folders})
        order = method_order(results.run, arguments.order)
        names = display_names(results.run, arguments.name)
        print(cached.terminal(results, full=arguments.full), flush=True)
        written = []
        if formats:
            from bcida_bench._report.export import export_files

            files = export_files(results, formats, order, names)
            written = ownership.write_exports(page.parent, files, arguments.overwrite)
        write_atomically(page, [cached.page(results).encode()])
    print(f"report: {page}")
    _list_exports(written, page.parent)
    return 0


def _list_exports(written: list[Path], out: Path) -> None:
    for folder in dict.fromkeys(path.parent for path in written if path.parent != out):
        n_files = sum(path.parent == folder for path in written)
        print(f"{folder.name}: {count(n_files, 'file')} in {folder}")
    if tables := [path for path in written if path.stem.endswith("-paper")]:
        n_more = len({path.stem for path in tables}) - 1
        more = f", and {count(n_more, 'more board')}" if n_more else ""
        print(f"the table for a paper: {tables[0]}{more}")
    if texts := [str(path) for path in written if path.parent == out]:
        print(f"the methods section: {', '.join(texts)}")


def _formats(text: str | None, default: tuple[str, ...]) -> tuple[str, ...]:
    if text is None:
        return default
    names = [name.strip().lower() for name in text.split(",")]
    formats = tuple(_SPELLINGS.get(name, name) for name in names if name != "none")
    for name in formats:
        if name not in FORMATS:
            raise unknown("export format", name, [*FORMATS, "none"])
    return formats
