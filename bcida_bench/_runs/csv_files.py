"""A run's tables as CSV: safe to open in a spreadsheet, and readable after one has saved them."""

from __future__ import annotations

import io
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bcida_bench._contract.errors import InputError
from bcida_bench._contract.metrics import METRICS
from bcida_bench._runs.record import AUDIT_NUMBERS, PROBABILITY_PREFIX

_INTEGERS = ("calibration", "seed", "draw", "trial", "n_source", "n_test")
_FLAG = "flagged"
#: Text that a spreadsheet would run as a formula gets an apostrophe; so does text that has one.
_NEEDS_APOSTROPHE = r"^(?=\s*['=+\-@＝＋－＠])"


def encode_table(table: pd.DataFrame) -> bytes:
    safe = {}
    for column in (column for column in table if not _is_number(column) and column != _FLAG):
        names = pd.Series(table[column].unique(), dtype=str)
        guarded = names.str.replace(_NEEDS_APOSTROPHE, "'", regex=True)
        if not guarded.equals(names):
            safe[column] = table[column].map(dict(zip(names, guarded, strict=True)))
    return str(table.assign(**safe).to_csv(index=False, lineterminator="\n")).encode()


def read_table(path: Path, required: list[str], lacking: Mapping[str, Any]) -> pd.DataFrame:
    """``lacking`` gives the values of columns that the file's format did not have."""
    try:
        table = _cells(path.read_bytes())
        table = table.assign(
            **{key: str(value) for key, value in lacking.items() if key not in table}
        )
        if missing := [column for column in required if column not in table]:
            raise ValueError(f"it lacks the columns {', '.join(missing)}")
        chances = [column for column in table if column.startswith(PROBABILITY_PREFIX)]
        table = table[required + chances]
        for column in table:
            text = table[column]
            if column == _FLAG:
                table[column] = _flags(text)
            elif _is_number(column):
                table[column] = _numbers(text)
            else:
                table[column] = text.str.removeprefix("'")
    except UnicodeDecodeError:
        raise InputError(f"cannot read {path}: it is not UTF-8. Save it as CSV UTF-8.") from None
    except (OSError, ValueError, OverflowError) as error:
        raise InputError(f"cannot read {path}: {str(error).strip()}") from None
    return table.reset_index(drop=True)


def _is_number(column: str) -> bool:
    named = *_INTEGERS, *METRICS, *AUDIT_NUMBERS, "seconds"
    return column in named or column.startswith(PROBABILITY_PREFIX)


def _flags(text: pd.Series) -> pd.Series:
    meanings = {"true": True, "false": False, "": None}
    words = text.str.strip().str.lower()
    for row in words.index[~words.isin(meanings)]:
        raise ValueError(f"row {row + 1} has {text.name} {text[row][:40]!r}, not True or False")
    return words.map(meanings).astype("boolean")


def _cells(raw: bytes) -> pd.DataFrame:
    text = re.sub(r"\Asep=.\s+", "", raw.decode(json.detect_encoding(raw)))
    separator = max(",;\t", key=text[: text.find("\n")].count)
    table = pd.read_csv(
        io.StringIO(text), sep=separator, dtype=str, na_filter=False, index_col=False
    )
    table.columns = table.columns.str.strip()
    blank = table.iloc[:, 0].eq("")
    return table[~table.eq("").all(axis=1)] if blank.any() else table


def _numbers(text: pd.Series) -> np.ndarray:
    whole = text.name in _INTEGERS
    try:
        numbers = (text if whole else text.replace("", "nan")).to_numpy(object).astype(float)
    except ValueError:
        numbers = np.array([_number(cell, text, row) for row, cell in text.items()])
    wrong = (
        ~(np.abs(numbers) < 2**53) | (numbers != np.rint(numbers)) if whole else np.isinf(numbers)
    )
    if wrong.any():
        row = text.index[wrong.argmax()]
        raise ValueError(f"row {row + 1} has the {text.name} {text[row]!r}. Is it cut short?")
    return numbers.astype("int64") if whole else numbers


def _number(cell: str, column: pd.Series, row: int) -> float:
    """With a decimal comma, or as a percentage."""
    plain = cell.strip().replace(",", ".")
    try:
        return float(plain[:-1]) / 100 if plain.endswith("%") else float(plain or "nan")
    except ValueError:
        raise ValueError(
            f"row {row + 1} has the {column.name} {cell[:40]!r}, not a number"
        ) from None
