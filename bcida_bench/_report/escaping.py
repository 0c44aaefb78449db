"""Keep names that users chose as plain text, in every format that we write."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

#: Control characters, direction overrides, and what is not valid in UTF-8 or XML.
_UNPRINTABLE = re.compile(
    "[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufdd0-\ufdef\ufffe\uffff]"
)
#: The letters that turn up in the names of methods, and that LaTeX has only in formulas.
_GREEK = "alpha beta gamma delta epsilon eta theta kappa lambda mu nu pi rho sigma tau phi omega"
_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # \\ would take them as arguments
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "−": "$-$",
    "–": "--",
    "\u00a0": "~",
    "→": r"$\rightarrow$",
    "±": r"$\pm$",
    "†": r"$^{\dagger}$",
    "‡": r"$^{\ddagger}$",
    **{
        unicodedata.lookup(f"GREEK SMALL LETTER {name.replace('lambda', 'lamda')}"): f"$\\{name}$"
        for name in _GREEK.split()
    },
}


def printable(text: object) -> str:
    """One line with nothing that a terminal would act on."""
    return _UNPRINTABLE.sub(" ", str(text))


def latex_text(text: str) -> str:
    return printable(text).translate(str.maketrans(_LATEX))


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", printable(text))


def csv_cell(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    Numbers stay numbers, and a missing value becomes an empty cell.
    """
    if value is None or (isinstance(value, float) and value != value):
        return ""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@＝＋－＠")) else text


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """Rows, the header among them, as CSV that is safe to open in a spreadsheet.

    Text is always quoted, for spreadsheets that would also split it at a semicolon.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([csv_cell(value) for value in row] for row in rows)
    return text.getvalue()


def file_stem(text: str) -> str:
    """Letters, digits and hyphens that are a valid file name or anchor everywhere."""
    return re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")[:100]
