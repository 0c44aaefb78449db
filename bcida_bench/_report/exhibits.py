"""Sorts what methods showed of themselves into what can be drawn, and a table of the rest.

An exhibit is anyone's data, in any shape. What does not fit a form is shown as text.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bcida_bench._contract.errors import count
from bcida_bench._report import findings
from bcida_bench._report.cells import Table, TableCell
from bcida_bench._report.escaping import printable
from bcida_bench._report.tables import keyed
from bcida_bench._report.wording import MISSING
from bcida_bench._runs.record import DOMAIN_KEYS, ExhibitRecord
from bcida_bench._stats.board import Board

#: For each kind, the key that holds its series, and how many of them a figure has room for.
SERIES = {"curves": ("lines", 8), "scalp": ("maps", 16), "points": ("groups", 8)}
MAX_FIGURES = 8
MAX_COLUMNS = 12
#: Beyond this an axis cannot be scaled, so the value counts as missing.
_LARGEST = 1e100


@dataclass(frozen=True, eq=False)
class Panel:
    """One exhibit of one fold.

    Attributes
    ----------
    series : by label, rows of (x, y), or one value for each of ``ch_names``. NaN is a gap.
    n_series : how many there were, before those with no room or no values were left out.
    side : "before" or "after", if it is one of a pair.
    """

    kind: str
    fold: str
    series: dict[str, np.ndarray]
    n_series: int
    ch_names: list[str]
    xlabel: str
    ylabel: str
    caption: str
    side: str = ""


@dataclass(eq=False)
class Display:
    """What one method showed on one board: panels by title and kind, and values by fold."""

    panels: dict[tuple[str, str], list[Panel]] = field(default_factory=dict)
    values: dict[str, dict[str, Any]] = field(default_factory=dict)


def displays(board: Board, records: list[ExhibitRecord]) -> dict[str, Display]:
    """By method, in the order of the board."""
    key = board.key._asdict()
    own = [r for r in records if all(r["fold"].get(name) == key[name] for name in key)]
    found = {}
    for method in board.table.index:
        shown = [r for r in own if r["fold"].get("method") == method and r["items"]]
        parts = [k for k in DOMAIN_KEYS[1:] if len({str(r["fold"].get(k)) for r in shown}) > 1]
        display = Display()
        for record in shown:
            fold = ", ".join(f"{k} {record['fold'].get(k)}" for k in ["subject", *parts])
            for title, value in record["items"].items():
                panel, place = _panel(value, fold), display.panels
                if panel and (len(place) < MAX_FIGURES or (title, panel.kind) in place):
                    place.setdefault((title, panel.kind), []).append(panel)
                else:
                    display.values.setdefault(fold, {}).update(_columns(title, value))
        _pair_features(display.panels)
        if shown:
            found[method] = display
    return found


def _pair_features(panels: dict[tuple[str, str], list[Panel]]) -> None:
    """Features before and after adaptation become one figure, with a row for each fold."""
    sides = {side: (f"Features {side} adaptation", "points") for side in ("before", "after")}
    if all(key in panels for key in sides.values()):
        before, after = ({panel.fold: panel for panel in panels.pop(key)} for key in sides.values())
        rows = [
            replace(own[fold], side=side)
            for fold in before
            if fold in after
            for side, own in zip(sides, (before, after), strict=True)
        ]
        if rows:
            panels["Features before and after adaptation", "points"] = rows


def _panel(value: Any, fold: str) -> Panel | None:
    if not isinstance(value, dict) or value.get("kind") not in list(SERIES):
        return None
    kind, names = value["kind"], value.get("ch_names")
    given, room = value.get(SERIES[kind][0]), SERIES[kind][1]
    if not isinstance(given, dict):
        return None
    ch_names = [_text(name) for name in names] if isinstance(names, list) else []
    series: dict[str, np.ndarray] = {}
    for label, numbers in given.items():
        array = _numbers(numbers)
        if kind == "curves" and array.ndim == 1:
            x = np.arange(1, len(array) + 1) if value.get("x") is None else _numbers(value["x"])
            array = np.column_stack([x, array]) if x.shape == array.shape else np.empty(0)
        if kind == "scalp":
            fits = array.shape == (len(ch_names),) and np.isfinite(array).any()
        else:
            fits = array.shape[1:] == (2,) and np.isfinite(array).all(axis=1).any()
        if fits and len(series) < room:
            series[_text(label) or MISSING] = array
    texts = [_text(value.get(key) or "", 500) for key in ("xlabel", "ylabel", "caption")]
    return Panel(kind, fold, series, len(given), ch_names, *texts) if series else None


def _numbers(value: Any) -> np.ndarray:
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return np.empty(0)
    array = np.where(np.abs(array) < 1 / _LARGEST, 0.0, array)
    return np.where(np.abs(array) < _LARGEST, array, np.nan)


def _columns(title: str, value: Any) -> Iterator[tuple[str, Any]]:
    """A dict of values gets a column for each."""
    if isinstance(value, dict) and "kind" in value:
        yield _text(title), f"not drawn: {_text(value)}"
    elif isinstance(value, dict) and value:
        yield from ((_text(f"{title}: {key}"), _value(item)) for key, item in value.items())
    else:
        yield _text(title), _value(value)


def _value(value: Any) -> float | str | None:
    if type(value) in (int, float):
        return value if abs(value) < _LARGEST else None
    return None if value is None else _text(value, 200)


def _text(value: Any, limit: int = 80) -> str:
    try:
        text = value if isinstance(value, str) else json.dumps(value, default=str)
    except (TypeError, ValueError, RecursionError):
        text = "..."
    text = printable(text).strip()
    return text if len(text) <= limit else f"{text[: limit - 3]}..."


def value_table(board: Board, method: str, display: Display, name: str) -> Table:
    """A row for each fold. The CSV has every column."""
    titles = list(dict.fromkeys(title for row in display.values.values() for title in row))
    shown = titles[:MAX_COLUMNS]

    def cell(value: float | str | None) -> TableCell:
        if isinstance(value, str):
            return TableCell(value, "name")
        return TableCell(
            MISSING if value is None else f"{value:{'d' if type(value) is int else '.4g'}}"
        )

    rows = [
        [TableCell(fold, "name"), *(cell(row.get(title)) for title in shown)]
        for fold, row in display.values.items()
    ]
    headers = [
        TableCell(title, "name" if any(row[i].is_text for row in rows) else "")
        for i, title in enumerate(["fold", *shown])
    ]
    long = [(method, fold, *item) for fold, row in display.values.items() for item in row.items()]
    n_more = len(titles) - len(shown)
    more = f" The exported CSV has {count(n_more, 'more value')}." if n_more else ""
    return Table(
        name=name,
        title=f"What {method} reports",
        scope=findings.board_name(board),
        note=f"As the method gives them; they are not checked.{more}",
        headers=headers,
        rows=rows,
        data=keyed(pd.DataFrame(long, columns=["method", "fold", "title", "value"]), board),
    )
