"""Figures, tables and a methods section, as files for a paper."""

from collections.abc import Iterator, Mapping, Sequence

from matplotlib.figure import Figure

from bcida_bench._report import markup
from bcida_bench._report.canvas import Plot
from bcida_bench._report.cells import Table
from bcida_bench._report.overview import lay_out, overview_table
from bcida_bench._report.paper.methods_section import methods_section
from bcida_bench._report.paper.naming import method_order, renamed
from bcida_bench._report.paper.table import subjects_across
from bcida_bench._report.sections import build_sections
from bcida_bench._runs.tables import RunTables
from bcida_bench._stats.analysis import analyse
from bcida_bench._stats.summary import summarise_study

FIGURE_FORMATS = ("svg", "pdf")


def export_files(
    results: RunTables,
    formats: Sequence[str],
    order: Sequence[str] = (),
    names: Mapping[str, str] | None = None,
) -> dict[str, bytes]:
    """The contents of each file, by its path.

    ``order`` is that of the paper's table and text, as ``method_order`` takes it. ``names`` replace
    the labels of methods throughout.
    """
    names = names or {}
    order = [names.get(label, label) for label in method_order(results.run, order)]
    results = renamed(results, names)
    analysis = analyse(results.scores, results.labels, results.run)
    files: dict[str, bytes] = {}
    for section in build_sections(results, analysis):
        tables = section.every_table
        for board in (board for board in section.boards if len(board.scores)):
            tables.append(subjects_across(board, analysis.study, order))
        files.update(_files(section.name, section.every_plot, tables, formats))
    if len(analysis.boards) > 1:
        stem = "simulated-boards" if any(b.simulated for b in analysis.boards) else "boards"
        files.update(_files(stem, [], [overview_table(lay_out(analysis.boards))], formats))

    texts = {}
    if "csv" in formats:
        texts["tables/summary.csv"] = markup.csv(
            summarise_study(analysis.every_board, analysis.study)
        )
    if "md" in formats or "tex" in formats:
        prose = methods_section(results, analysis, order)
        written = {"md": prose.markdown(), "tex": prose.latex()}
        texts |= {f"methods.{kind}": text for kind, text in written.items() if kind in formats}
        texts["references.bib"] = prose.bibliography.bibtex()
    return files | {name: text.encode() for name, text in texts.items()}


def figure_objects(results: RunTables) -> dict[str, Figure]:
    """Every figure, under the name of its exported file."""
    sections = build_sections(results, analyse(results.scores, results.labels, results.run))
    return {f"{s.name}-{plot.name}": plot.figure() for s in sections for plot in s.every_plot}


def _files(
    stem: str, plots: list[Plot], tables: list[Table], formats: Sequence[str]
) -> Iterator[tuple[str, bytes]]:
    drawn = [kind for kind in FIGURE_FORMATS if kind in formats]
    for plot in plots if drawn else []:
        for kind, contents in zip(drawn, plot.file(drawn), strict=True):
            yield f"figures/{stem}-{plot.name}.{kind}", contents
    for table in tables:
        name = f"{stem}-{table.name}"
        texts = {
            "tex": markup.latex(table, name),
            "md": markup.markdown(table),
            "csv": markup.csv(table.data),
        }
        yield from ((f"tables/{name}.{k}", t.encode()) for k, t in texts.items() if k in formats)
