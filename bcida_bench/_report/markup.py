"""A table as Markdown, LaTeX or CSV."""

from collections.abc import Iterator

import pandas as pd

from bcida_bench._report.cells import Table, TableCell
from bcida_bench._report.escaping import csv_text, latex_text, markdown_text

#: A float cannot break across pages, so a longer table becomes several.
LATEX_ROWS = 40
#: Characters of a row that fit one of a page's two columns.
LATEX_WIDTH = 50
#: Fits what is too wide to the line, and stretches nothing.
_SHRINK = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
_BOLD, _ITALIC = ("best", "good", "bad"), ("faint", "group")


def markdown(table: Table) -> str:
    def line(cells: list[str]) -> str:
        return f"| {' | '.join(cells + [''] * (len(table.headers) - len(cells)))} |"

    def text(cell: TableCell) -> str:
        stress = "**" if cell.style in _BOLD else "*" if cell.style in _ITALIC else ""
        plain = markdown_text(cell.text) if cell.is_text else cell.typeset.replace("*", r"\*")
        indent = "&emsp;" if cell.style == "twin" else ""
        return f"{indent}{stress}{plain}{stress}{markdown_text(cell.mark)}"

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
    """Floats that need the packages booktabs and graphicx. Wide ones span a page's columns."""
    lines = [r"% Needs \usepackage{booktabs,graphicx}"]
    for i, blocks in enumerate(_floats(table)):
        n = max(len(block.headers) for block in blocks)
        kind = "table*" if max(map(_width, blocks)) > LATEX_WIDTH else "table"
        caption = f"{table.title}{' (continued)' if i else ''}. {table.scope}. {table.note}"
        alignment = "".join("l" if cell.is_text else "r" for cell in blocks[0].headers).ljust(
            n, "r"
        )
        tabular = [rf"\begin{{tabular}}{{{alignment}}}"]
        for place, block in enumerate(blocks):
            tabular += [
                r"\midrule" if place else r"\toprule",
                " & ".join(latex_text(cell.text) for cell in block.headers) + r" \\",
                r"\midrule",
                *(_latex_row(row, n) for row in block.rows),
            ]
        tabular += [r"\bottomrule", r"\end{tabular}}"]
        lines += [rf"\begin{{{kind}}}", r"\centering", rf"\caption{{{latex_text(caption)}}}"]
        if not i:
            lines.append(rf"\label{{tab:{label}}}")
        lines += [r"\smallskip\setlength{\tabcolsep}{5pt}", _SHRINK, *tabular, rf"\end{{{kind}}}"]
    return "\n".join(lines) + "\n"


def _floats(table: Table) -> Iterator[list[Table]]:
    """The blocks of columns and of rows that each float holds, one below the other."""
    blocks = [part for block in table.blocks() for part in block.in_parts(LATEX_ROWS)]
    together = max(1, LATEX_ROWS // (len(table.rows) + 2))
    for start in range(0, len(blocks), together):
        yield blocks[start : start + together]


def _width(table: Table) -> int:
    full = [row for row in [table.headers, *table.rows] if not row[-1].spans]
    return sum(max(len(row[i].text) for row in full) + 2 for i in range(len(table.headers)))


def _latex_row(row: list[TableCell], n_columns: int) -> str:
    def text(cell: TableCell, column: int) -> str:
        plain = latex_text(cell.typeset)
        if cell.spans:
            return rf"\multicolumn{{{n_columns - column}}}{{l}}{{\textit{{{plain}}}}}"
        if cell.style == "twin":
            return rf"\quad {plain}"
        if cell.style in _BOLD or cell.style in _ITALIC:
            plain = rf"\text{'bf' if cell.style in _BOLD else 'it'}{{{plain}}}"
        # A mark hangs into the gap between columns, so that digits stay in line.
        mark = {"": "", "*": r"\rlap{$^{*}$}"}.get(cell.mark, rf"\rlap{{{latex_text(cell.mark)}}}")
        return plain + mark

    return " & ".join(text(cell, column) for column, cell in enumerate(row)) + r" \\"


def csv(frame: pd.DataFrame) -> str:
    cells = frame.astype(object).where(frame.notna(), None)
    return csv_text([list(frame.columns), *cells.to_numpy().tolist()])
