"""Lay out plain text in 80 columns or more, without losing any of it."""

import re
import textwrap
from collections.abc import Sequence
from itertools import zip_longest

from bcida_bench._report.cells import TableCell
from bcida_bench._report.escaping import printable

WIDTH = 80
_GAP = "  "
_NARROWEST_NAME = 16


def paragraph(text: str, indent: str = "", width: int = WIDTH) -> list[str]:
    """Lines after the first get ``indent``. An interval is not split."""
    text = re.sub(r"(\[-?[\d.]+,) (?=-?[\d.]+\])", "\\1\0", printable(text))
    lines = textwrap.wrap(text, width, subsequent_indent=indent, break_on_hyphens=False)
    return [line.replace("\0", " ") for line in lines]


def heading(text: str, width: int = WIDTH) -> list[str]:
    lines = paragraph(text, width=width)
    return [*lines, "=" * max(map(len, lines))]


def listing(
    kind: str, items: Sequence[str], limit: int | None = None, width: int = WIDTH
) -> list[str]:
    """The first ``limit`` items, each after its kind."""
    items = list(dict.fromkeys(items))
    shown = items if limit is None or len(items) <= limit + 1 else items[:limit]
    lines = [line for item in shown for line in paragraph(f"{kind}: {item}", "  ", width)]
    if len(shown) < len(items):
        lines.append(f"... and {len(items) - len(shown)} more {kind.lower()}s in the report")
    return lines


def grid(headers: list[TableCell], rows: list[list[TableCell]], width: int = WIDTH) -> list[str]:
    """A table whose first text column holds names. Headers break into lines at their commas.

    A name too long for that column gets a line to itself, and columns that still do not fit
    continue in a second table.
    """
    parts = zip_longest(*(cell.text.split(", ")[::-1] for cell in headers), fillvalue="")
    head = [[TableCell(text) for text in line] for line in parts][::-1]
    cells = [[_indented(cell) for cell in row] for row in [*head, *rows]]
    full = [row for row in cells if not row[-1].spans]
    widths = [max(len(row[i].text) for row in full) for i in range(len(headers))]
    name = next(i for i, cell in enumerate(headers) if cell.is_text)
    longest = max(len(row[name].text) for row in cells if not row[0].spans)

    def room(n_columns: int) -> int:
        return width - sum(widths[:n_columns]) + widths[name] - len(_GAP) * (n_columns - 1)

    n = len(headers)
    while n > name + 2 and room(n) < min(longest, _NARROWEST_NAME):
        n -= 1
    widths[name] = max(min(longest, room(n)), 1)
    lines = [line for row in cells for line in _row(row[:n], headers, widths, name)]
    lines = [line[start : start + width] for line in lines for start in range(0, len(line), width)]
    if n < len(headers):
        header, *body = ([*row[: name + 1], *row[n:]] for row in [headers, *rows])
        lines += [
            "",
            *grid(header, [row for row in body if row[name + 1 :] or row[0].spans], width),
        ]
    return lines


def _indented(cell: TableCell) -> TableCell:
    return cell._replace(text=f"{_GAP if cell.style == 'twin' else ''}{printable(cell.text)}")


def _row(
    cells: list[TableCell], headers: list[TableCell], widths: list[int], name: int
) -> list[str]:
    if cells[0].spans:
        return [cells[0].text]
    texts = [
        cell.text.ljust(width) if header.is_text or cell.is_text else cell.text.rjust(width)
        for cell, header, width in zip(cells, headers, widths, strict=False)
    ]
    rows = [texts]
    if len(texts[name]) > widths[name]:
        blanks = [" " * width for width in widths[: name + 1]]
        rows = [texts[: name + 1], [*blanks, *texts[name + 1 :]]]
    return [_GAP.join(row).rstrip() for row in rows]
