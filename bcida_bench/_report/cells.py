"""A table before it takes any format."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple

import pandas as pd

from bcida_bench._report.wording import MISSING


class TableCell(NamedTuple):
    text: str
    #: Numbers are "", "best", "good", "bad" or "faint". Text is "name", "twin" (a name under its
    #: method's), "remark" or "group" (the title of the rows below).
    style: str = ""
    #: A sign of significance that follows the text in a paper's table.
    mark: str = ""

    @property
    def is_text(self) -> bool:
        return self.style in ("name", "twin") or self.spans

    @property
    def spans(self) -> bool:
        """Whether it fills the rest of its row."""
        return self.style in ("remark", "group")

    @property
    def typeset(self) -> str:
        """The text, with a real minus sign if it is a number."""
        if self.is_text:
            return self.text
        return "–" if self.text == MISSING else self.text.replace("-", "−")


@dataclass(frozen=True, eq=False)
class Table:
    """Text in rows and columns, with the words that go around it.

    Attributes
    ----------
    name : the end of its file name.
    scope : what it is about, with the mark of simulated data.
    note : how to read it.
    rows : the last cell of a short row fills the rest of that row.
    data : the same at full precision, for CSV.
    breaks : the columns before which a printed page may start again with the first.
    """

    name: str
    title: str
    scope: str
    note: str
    headers: list[TableCell]
    rows: list[list[TableCell]]
    data: pd.DataFrame = field(default_factory=pd.DataFrame)
    breaks: tuple[int, ...] = ()

    def blocks(self) -> list["Table"]:
        """The table cut at its ``breaks``. Only the first block has the rows that are remarks."""
        ends = [1, *self.breaks, len(self.headers)]
        first, *rest = (self._only([0, *range(*pair)]) for pair in pairwise(ends))
        return [first, *(replace(b, rows=[row for row in b.rows if row[1:]]) for b in rest)]

    def in_parts(self, n_rows: int) -> list["Table"]:
        starts = range(0, len(self.rows), n_rows)
        return [replace(self, rows=self.rows[start : start + n_rows]) for start in starts]

    def without(self, header: str) -> "Table":
        return self._only([i for i, cell in enumerate(self.headers) if cell.text != header])

    def without_empty_columns(self, first: int = 0) -> "Table":
        """Leave out the columns, from ``first`` on, in which no row has a value."""
        kept = [
            i
            for i in range(len(self.headers))
            if i < first or any(i < len(row) and row[i] != TableCell(MISSING) for row in self.rows)
        ]
        return self._only(kept)

    def _only(self, kept: list[int]) -> "Table":
        headers, *rows = ([r[i] for i in kept if i < len(r)] for r in [self.headers, *self.rows])
        return replace(self, headers=headers, rows=rows)


def header_cells(names: list[str], *text_columns: str) -> list[TableCell]:
    return [TableCell(name, "name" if name in text_columns else "") for name in names]
