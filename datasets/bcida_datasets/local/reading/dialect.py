"""How a text table is written: its separator, header, footer and numbers."""

from __future__ import annotations

import csv
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator

from bcida_bench import InputError
from bcida_datasets.local.text import fold

COMMENT = re.compile(r'\s*"?(#(?!N/?[AV]|NUM|DIV|VALUE)|%|//)\s*')
_NUMBER = re.compile(
    r"[-+−]?(\d[\d.,]*|\d{1,3}(\s\d{3})+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?|(?i:[-+]?(nan|inf))"
)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_UNIT = re.compile(r"[\[(]?([nuμm]?v|(micro|milli)?volts?|m?s|sec(onds)?|samples)[\])]?")
_LIST_OF_NAMES = re.compile(
    r"\b(?:labels|channels|columns|electrodes|ch(?:annel)?[ _]?(?:names|labels))\s*[:=](?=(.*))",
    re.I,
)
_MISSING = frozenset(("", "na", "n/a", "nan", "null", "none", "#n/a", "#nv", "-"))


def column_key(name: str) -> str:
    """ "Trial Type" and "onset (s)" give "trial_type" and "onset_s"."""
    return "_".join(re.findall(r"[^\W_]+", fold(name)))


def split_rows(
    lines: list[str], numbers: list[int], delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    chosen = (lines[number - 1] for number in numbers)
    if delimiter == " ":
        chosen = (line.strip() for line in chosen)
    reader = csv.reader(
        (f"{line}\n" for line in chosen), delimiter=delimiter, skipinitialspace=True
    )
    done = 0
    try:
        for row in reader:
            if reader.line_num - done > 1 and sum(cell.count(delimiter) for cell in row) > len(row):
                raise csv.Error("a quote is not closed")
            yield numbers[done], row
            done = reader.line_num
    except csv.Error as error:
        raise InputError(f"line {numbers[done]}: {error}") from None


def find_delimiter(lines: list[str]) -> str:
    """The separator that gives the most lines the same number of cells."""
    bare = [re.sub(r'"[^"]*"', "_", line) for line in lines]

    def agreement(counts: Iterable[int]) -> int:
        return max(Counter(count for count in counts if count).values(), default=0)

    # A line that lacks only trailing empty cells still speaks for its separator.
    scores = {
        each: (sum(each in line for line in bare), agreement(line.count(each) for line in bare))
        for each in "\t;,|"
    }
    best = max(scores, key=lambda each: sum(scores[each]))
    if scores[best][0] > len(lines) / 2 or (scores[best][0] and best in bare[-1]):
        return best
    spaced = [line.split() for line in bare]
    numeric = sum(len(cells) > 1 and bool(_NUMBER.fullmatch(cells[0])) for cells in spaced)
    return " " if numeric >= len(lines) / 2 else "\t"


def _is_text(cell: str) -> bool:
    return cell.lower() not in _MISSING and not _NUMBER.fullmatch(cell)


def is_units(row: list[str]) -> bool:
    signs = (_UNIT.fullmatch(fold(cell)) or re.fullmatch(r"[\[(].*[\])]|-+", cell) for cell in row)
    return any(signs) and not any(map(_NUMBER.fullmatch, row))


def is_units_above(row: list[str], body: list[list[str]]) -> bool:
    """Whether the row holds the units of the numbers below it. A list of channels has none."""
    numeric = {i for each in body for i, cell in enumerate(each) if _NUMBER.fullmatch(cell)}
    return is_units(row) and is_units([row[i] for i in numeric if i < len(row)])


def stated_names(text: str, count: int) -> list[str] | None:
    """The names of so many columns, if a title line lists them, as Emotiv's ``labels:`` does."""
    for found in _LIST_OF_NAMES.finditer(text):
        for listed in (re.split(r"[,;\t]\s*[\w ]+[:=]", found[1])[0], found[1].partition(",")[0]):
            for separator in (r"[,;\t|]", r"[\s,;|]"):
                names = [name.strip(" \"'[]") for name in re.split(separator, listed)]
                if len(names := list(filter(None, names))) == count:
                    return names
    return None


def is_settings(row: list[str]) -> bool:
    """Whether a line is like "title:test, sampling:128"."""
    return sum(bool(re.match(r"[\w ]+[:=]", cell)) for cell in row) > len(row) / 2


def is_footer(row: list[str], first: list[str]) -> bool:
    alone = _is_text(row[0]) and not any(row[1:])
    total = re.fullmatch(r"(grand )?(total|sum|summe|mean|average)s?:?", fold(row[0])) is not None
    return (
        (alone or total) and len(first) > 1 and (first[0][:1].isdigit() or not _is_text(first[0]))
    )


def find_header(
    sample: list[tuple[int, list[str]]], known: Collection[str]
) -> tuple[int, list[str] | None]:
    """The line on which the data starts, and the names above it."""
    rows = [row for _, row in sample]
    late = rows[len(rows) // 2 :]
    votes = Counter(i for row in late for i, cell in enumerate(row) if _NUMBER.fullmatch(cell))
    numeric = [i for i, count in votes.items() if count > len(late) / 2]

    def is_data(row: list[str]) -> bool:
        cells = [row[i] for i in numeric if i < len(row)]
        # A spreadsheet fills up a title's row with empty cells.
        title = (
            _is_text(row[0])
            and 2 * sum(map(bool, cells)) <= len(numeric)
            and not row[0][0].isdigit()
        )
        return (
            2 * len(cells) > len(numeric)
            and any(cells)
            and not (title or any(map(_is_text, cells)))
        )

    above = rows[: next((i for i, row in enumerate(rows) if is_data(row)), len(rows))]
    scores = {
        i: (any(column_key(cell) in known for cell in row), len({*filter(_is_text, row)}), i)
        for i, row in enumerate(above)
        if not is_units(row) or i == 0
    }
    at = max(scores, key=scores.__getitem__, default=None)
    if at is None:
        counting = [str(n) for n in range(len(rows[0]))]  # pandas' names for unnamed columns
        skip = rows[0] == counting and len(counting) > 2 and len(rows) > 1
        return sample[skip][0], None
    if not scores[at][0] and not numeric:
        return sample[0][0], None
    if not scores[at][0] and sum(map(bool, rows[at])) <= len(numeric) / 2:  # only a title
        return sample[len(above)][0] if len(above) < len(rows) else sample[0][0], None
    if not scores[at][0] and sum(bool(re.fullmatch(r"-?\d+[.,]\d+", c)) for c in rows[at]) > 1:
        return sample[at][0], None  # a slip in the first row of numbers
    return sample[at + 1][0] if at + 1 < len(rows) else sample[at][0] + 1, rows[at]


def decimal_mark(body: list[tuple[int, list[str]]], delimiter: str) -> tuple[str, bool]:
    """The decimal mark, and whether the other one is seen to separate thousands."""
    numbers = [(n, cell) for n, row in body for cell in row if _NUMBER.fullmatch(cell)]
    commas = [(n, cell) for n, cell in numbers if "," in cell]
    if not commas:
        pointed = any("." in cell for _, cell in numbers)
        return "," if delimiter == ";" and not pointed else ".", False
    if both := [cell for _, cell in commas if "." in cell]:
        return max(".,", key=both[0].rindex), True
    if delimiter != ";" and all(_GROUPED["."].fullmatch(cell) for _, cell in commas):
        raise InputError(
            f"line {commas[0][0]}: {commas[0][1]} may have a decimal comma or a thousands "
            'separator. Set decimal = "," or "." under [table] in dataset.toml'
        )
    return ",", False


def cell_value(cell: str, mark: str, grouping: bool) -> float | None:
    if cell.lower() in _MISSING - {"none"}:
        return math.nan
    if not _NUMBER.fullmatch(cell):
        return None
    cell = "".join(cell.split())
    if grouping and _GROUPED[mark].fullmatch(cell):
        cell = cell.replace("," if mark == "." else ".", "")
    try:
        return float(cell.replace(mark, ".").replace("−", "-"))
    except ValueError:
        return None
