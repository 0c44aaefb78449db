"""Figures and tables as files for a paper."""

from collections.abc import Iterator, Sequence

import pandas as pd
from matplotlib.figure import Figure

from bcida_bench._report.canvas import Plot
from bcida_bench._report.cells import Cell, Table
from bcida_bench._report.escaping import csv_text, latex_text, markdown_text
from bcida_bench._report.overview import lay_out, overview_table
from bcida_bench._report.sections import build_sections
from bcida_bench._runs.tables import RunTables
from bcida_bench._stats.analysis import analyse
from bcida_bench._stats.summary import summarise_study

FIGURE_FORMATS = ("svg", "pdf")
#: A float cannot break across pages, so a longer table becomes several.
LATEX_ROWS = 40
#: Characters of a row that fit the width of a page.
LATEX_WIDTH = 72
_BOLD = ("best", "good", "bad")


def export_files(results: RunTables, formats: Sequence[str]) -> dict[str, bytes]:
    """The contents of ``figures/`` and ``tables/``, by path."""
    analysis = analyse(results.scores, results.labels, results.run)
    files: dict[str, bytes] = {}
    for section in build_sections(results, analysis):
        tables = [*section.tables, *section.details]
        files.update(_files(section.name, section.every_plot, tables, formats))
    if len(analysis.boards) > 1:
        stem = "simulated-boards" if any(b.simulated for b in analysis.boards) else "boards"
        files.update(_files(stem, [], [overview_table(lay_out(analysis.boards))], formats))
    if "csv" in formats:
        summary = summarise_study(analysis.every_board, analysis.study)
        files["tables/summary.csv"] = _csv(summary).encode()
    return files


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
        texts = {"tex": latex(table, name), "md": markdown(table), "csv": _csv(table.data)}
        yield from ((f"tables/{name}.{k}", t.encode()) for k, t in texts.items() if k in formats)


def markdown(table: Table) -> str:
    def line(cells: list[str]) -> str:
        return f"| {' | '.join(cells + [''] * (len(table.headers) - len(cells)))} |"

    def text(cell: Cell) -> str:
        mark = "**" if cell.style in _BOLD else "*" * (cell.style in ("faint", "group"))
        plain = markdown_text(cell.text) if cell.is_text else cell.typeset.replace("*", r"\*")
        return "&emsp;" * (cell.style == "twin") + f"{mark}{plain}{mark}"

    lines = [
        f"**{markdown_text(table.title)}.** {markdown_text(table.scope)}",
        "",
        line([markdown_text(cell.text) for cell in table.headers]),
        line([":--" if cell.is_text else "--:" for cell in table.headers]),
        *(line([text(cell) for cell in row]) for row in table.rows),
        "",
        markdown_text(table.note),
    ]
    return "\n".join(lines) + "\n"


def latex(table: Table, label: str) -> str:
    """``table`` floats that need the packages booktabs and graphicx."""
    n = len(table.headers)

    def text(cell: Cell, column: int) -> str:
        plain = latex_text(cell.typeset)
        if cell.spans:
            return rf"\multicolumn{{{n - column}}}{{l}}{{\textit{{{plain}}}}}"
        if cell.style == "twin":
            return rf"\quad {plain}"
        if cell.style in _BOLD:
            return rf"\textbf{{{plain}}}"
        return rf"\textit{{{plain}}}" if cell.style == "faint" else plain

    full = [row for row in [table.headers, *table.rows] if len(row) == n]
    wide = sum(max(len(row[i].text) for row in full) + 2 for i in range(n)) > LATEX_WIDTH
    lines = [r"% Needs \usepackage{booktabs,graphicx}"]
    for start in range(0, len(table.rows), LATEX_ROWS):
        caption = f"{table.title}{' (continued)' * bool(start)}. {table.scope}. {table.note}"
        rows = table.rows[start : start + LATEX_ROWS]
        lines += [
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{latex_text(caption)}}}",
            *[rf"\label{{tab:{label}}}"] * (not start),
            *[r"\resizebox{\linewidth}{!}{%"] * wide,
            rf"\begin{{tabular}}{{{''.join('l' if c.is_text else 'r' for c in table.headers)}}}",
            r"\toprule",
            " & ".join(latex_text(cell.text) for cell in table.headers) + r" \\",
            r"\midrule",
            *(" & ".join(text(cell, i) for i, cell in enumerate(row)) + r" \\" for row in rows),
            r"\bottomrule",
            r"\end{tabular}" + "}" * wide,
            r"\end{table}",
        ]
    return "\n".join(lines) + "\n"


def _csv(frame: pd.DataFrame) -> str:
    cells = frame.astype(object).where(frame.notna(), None)
    return csv_text([list(frame.columns), *cells.to_numpy().tolist()])
