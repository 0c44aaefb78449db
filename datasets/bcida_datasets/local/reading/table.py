"""Delimited text as recorders, people and spreadsheets write it.

pandas is not used: it fills up a cut-off row with NaN, and cannot name the line of a bad value.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

import numpy as np

from bcida_bench import InputError
from bcida_datasets.local.limits import MAX_CHANNELS, MAX_TABLE_BYTES
from bcida_datasets.local.reading.clock import parse_times
from bcida_datasets.local.reading.dialect import (
    COMMENT,
    cell_value,
    column_key,
    decimal_mark,
    find_delimiter,
    find_header,
    is_footer,
    is_settings,
    is_units_above,
    split_rows,
    stated_names,
)
from bcida_datasets.local.text import CountedNote, choose, code, counted, read_text

#: How many rows at each end of a file decide its dialect, and how many are converted at once.
_SAMPLE, _CHUNK = 200, 4096


@dataclass
class TextTable:
    """Columns of numbers, with the cells that hold something else kept aside.

    Attributes
    ----------
    header : the names of the columns, if there are any.
    units : a row of units under the header, if there is one.
    values : (columns, rows), NaN where a cell is empty or holds text.
    texts : for each column, the text by row.
    lines : the line of the file that each row comes from.
    above : the title and comment lines.
    hollow : lines between the rows that have separators but no values.
    unsure_of_text : whether the code page is a guess, which is harmless only for numbers.
    """

    header: list[str] | None
    units: list[str] | None
    values: np.ndarray
    texts: list[dict[int, str]]
    lines: list[int]
    above: str = ""
    hollow: list[int] = field(default_factory=list)
    unsure_of_text: bool = False
    notes: list[str] = field(default_factory=list)

    def column(self, name: str) -> int:
        """A column by its name or, failing that, its number from 1."""
        header = self.header or []
        if name not in header and name.isdecimal() and 0 < int(name) <= len(self.values):
            return int(name) - 1
        return header.index(choose("column", name, header))

    def find(self, names: Iterable[str]) -> list[int]:
        """The columns that have one of these names, in the order of the names."""
        keys = [column_key(name) for name in self.header or []]
        return [keys.index(name) for name in names if name in keys]

    def times(self, column: int, strict: bool = False) -> np.ndarray:
        """Numbers; or seconds, if most cells hold dates or times of day.

        A column of other text gives NaN, unless ``strict``.
        """
        if not self.is_wordy(column):
            return self.numbers(column)
        times = parse_times([self.texts[column].get(row, "") for row in range(len(self.lines))])
        slips = [row for row in self.texts[column] if np.isnan(times[row])]
        if slips and (strict or len(slips) < len(times) / 2):
            text = self.texts[column][slips[0]][:40]
            raise InputError(
                f"line {self.lines[slips[0]]}: {text!r} in {self.name(column)} is no time"
            )
        return times

    def is_wordy(self, column: int) -> bool:
        return len(self.texts[column]) > np.isfinite(self.values[column]).sum()

    def codes(self, column: int) -> np.ndarray:
        """Numbers with NaN for an empty cell; or text, if any cell holds some."""
        return np.array(self.strings(column)) if self.texts[column] else self.values[column]

    def name(self, column: int) -> str:
        return (self.header[column] if self.header else "") or f"column {column + 1}"

    def numbers(self, column: int) -> np.ndarray:
        for row, text in self.texts[column].items():
            raise InputError(
                f"line {self.lines[row]}: {text[:40]!r} in {self.name(column)} is not a number"
            )
        return self.values[column]

    def strings(self, column: int) -> list[str]:
        """Codes; an empty cell gives an empty string."""
        numbers, rows = np.unique(self.values[column], return_inverse=True)
        spelled = ["" if math.isnan(number) else code(number) for number in numbers.tolist()]
        cells = [spelled[i] for i in rows.tolist()]
        codes = {text: code(text) for text in set(self.texts[column].values())}
        for row, text in self.texts[column].items():
            if self.unsure_of_text and not text.isascii():
                raise InputError(
                    f"line {self.lines[row]}: {text[:40]!r} is not UTF-8. Save the file as UTF-8, "
                    'or name its code page in dataset.toml, like encoding = "cp1252"'
                )
            cells[row] = codes[text]
        return cells


def read_table(
    path: Path, encoding: str | None = None, decimal: str | None = None, known: Collection[str] = ()
) -> TextTable:
    try:
        text = read_text(path, MAX_TABLE_BYTES, encoding)
    except InputError as error:
        if "valid UTF-8" not in str(error):
            raise
        text = read_text(path, MAX_TABLE_BYTES, "cp1252")
        return replace(parse_table(text, decimal, known), unsure_of_text=True)
    return parse_table(text, decimal, known)


def parse_table(text: str, decimal: str | None = None, known: Collection[str] = ()) -> TextTable:
    """``known`` holds keys of columns that show a header where no column has numbers."""
    lines = text.split("\n")
    declared = re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE)
    content = [
        number
        for number, line in enumerate(lines, start=1)
        if line.strip() and not COMMENT.match(line) and not (declared and number == 1)
    ]
    filled = [number for number in content if lines[number - 1].strip(',;|"\t \xa0')]
    if not filled:
        raise InputError("it has no rows")
    sampled = filled if len(filled) < 2 * _SAMPLE else filled[:_SAMPLE] + filled[-_SAMPLE:]
    delimiter = declared[1] if declared else find_delimiter([lines[n - 1] for n in sampled])

    def rows(numbers: list[int]) -> Iterator[tuple[int, list[str]]]:
        return split_rows(lines, numbers, delimiter)

    sample = [(number, [cell.strip() for cell in row]) for number, row in rows(sampled)]
    start, header = find_header(sample, known)
    body = [(number, row) for number, row in sample if number >= start]
    units = None
    if header and len(body) > 1 and is_units_above(body[0][1], [row for _, row in body[1:]]):
        units, start, body = body[0][1], body[1][0], body[1:]
    while len(body) > 2 and is_footer(body[0][1], body[1][1]):  # a title below the header
        start, body = body[1][0], body[1:]
    while len(body) > 2 and is_footer(body[-1][1], body[0][1]):
        filled = filled[: filled.index(body.pop()[0])]
    usual = Counter(len(row) for _, row in body).most_common(1)[0][0] if body else 0
    title = "\n".join(lines[: start - 1])
    used = max((i + 1 for _, row in body for i, cell in enumerate(row) if cell), default=0)
    if header is None or is_settings(header) or stated_names(delimiter.join(header), used):
        fitting = header if header and len(header) == usual else None
        header = stated_names(title, usual) or stated_names(title, used) or fitting
    if header is None:  # NumPy and MNE write the header as a comment.
        above = COMMENT.sub("", lines[start - 2], count=1) if start > 1 else ""
        names = next(split_rows([above], [1], delimiter))[1] if above.strip() else []
        if len(names) == usual > 1 and COMMENT.match(lines[start - 2]) and delimiter != " ":
            header = [name.strip() for name in names]
    width = len(header) if header else usual
    if width > 2 * MAX_CHANNELS:
        raise InputError(
            f"it has {width:,} columns; the limit is {2 * MAX_CHANNELS:,}. Save one row per sample"
        )
    data = [number for number in filled if number >= start]
    mark, grouping = (decimal, True) if decimal else decimal_mark(body, delimiter)
    table = TextTable(header, units, np.empty((width, 0)), [{} for _ in range(width)], [])
    table.above = title
    if not _fill_plain(table, lines, data, delimiter, mark):
        _fill(table, rows(data), min(usual, width), mark, grouping)
    if data and len(filled) < len(content):
        table.hollow = [n for n in sorted({*content} - {*filled}) if data[0] < n < data[-1]]
    n_lines = len(lines) - (lines[-1] == "")
    if skipped := n_lines - len(data) - (header is not None):
        table.notes.append(CountedNote(skipped, "skipped", "blank, title or comment line"))
    return table


def _fill_plain(
    table: TextTable, lines: list[str], numbers: list[int], delimiter: str, mark: str
) -> bool:
    """Fill a table that has nothing but numbers with NumPy's parser, which is much faster."""
    chosen = [lines[number - 1] for number in numbers]
    if mark == ",":
        if delimiter == "," or any("." in line for line in chosen):
            return False
        chosen = [line.replace(",", ".") for line in chosen]
    try:
        separator = None if delimiter == " " else delimiter
        values = np.loadtxt(chosen, delimiter=separator, comments=None, ndmin=2).T if chosen else ()
    except ValueError:
        return False
    if np.shape(values) != (len(table.values), len(numbers)):
        return False
    table.values, table.lines = np.asarray(values), numbers
    return True


def _fill(
    table: TextTable, rows: Iterator[tuple[int, list[str]]], least: int, mark: str, grouping: bool
) -> None:
    """Convert the rows a chunk at a time, as cells take far more memory than numbers."""
    width, blocks = len(table.values), [table.values]
    while chunk := list(islice(rows, _CHUNK)):
        for number, row in chunk:
            if len(row) != width:
                if len(row) < least or any(cell.strip() for cell in row[width:]):
                    last = number == chunk[-1][0] and next(rows, None) is None and len(row) < least
                    raise InputError(
                        f"{'it is cut off: ' if last else ''}line {number} has "
                        f"{counted(len(row), 'value')}, not {width}"
                    )
                row[:] = [*row, *[""] * width][:width]
        block = np.empty((width, len(chunk)))
        for column, cells in enumerate(zip(*(row for _, row in chunk), strict=True)):
            try:
                if "_" in (joined := "\0".join(cells)) or (
                    grouping and mark == "," and "." in joined
                ):
                    raise ValueError
                plain = joined.replace(",", ".").split("\0") if mark == "," else cells
                block[column] = np.array(plain, dtype=float)
            except ValueError:
                for row_index, cell in enumerate(cells):
                    value = cell_value(cell.strip(), mark, grouping)
                    block[column, row_index] = np.nan if value is None else value
                    if value is None:
                        table.texts[column][len(table.lines) + row_index] = cell.strip()
        blocks.append(block)
        table.lines += [number for number, _ in chunk]
    table.values = np.concatenate(blocks, axis=1)
