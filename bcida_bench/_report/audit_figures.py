"""An audit's figures: the controls beside the methods, and the map of scalp by time."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bcida_bench._audit.record import RUN, Audit, AuditRecord, ScalpMap
from bcida_bench._report import canvas
from bcida_bench._report.audit import classifier_name
from bcida_bench._report.canvas import BLUE, GREY, VERMILION, WIDTH, Plot
from bcida_bench._report.wording import metric_label

#: The leading methods that are drawn beside the controls.
MOST_METHODS = 5
#: In per cent. The colours reach at least this far, so that noise alone stays pale.
LEAST_SCALE = 3.0
_COLOURS = "Oranges"


def controls_plot(audit: Audit, scores: pd.Series) -> Plot | None:
    """``audit`` is one board's, and ``scores`` its methods' in the same metric, the best first."""
    rows = pd.concat([audit.controls, audit.cleaned])
    rows = rows[rows["status"] == RUN]
    if rows.empty:
        return None
    note = (
        "A control is given only what should not hold the class. Its grey bar shows how far "
        "luck reaches."
    )
    draw = partial(_controls, rows, audit.remainders, scores.iloc[:MOST_METHODS])
    return Plot("audit", "Controls beside the methods", note, audit.records[0]["simulated"], draw)


def map_plot(record: AuditRecord) -> Plot | None:
    scalp = record["map"]
    if scalp is None:
        return None
    title = f"Where {'and when ' if scalp['edges'] else ''}the classes differ"
    note = (
        "The share of each electrode's variance that the class explains in the same way in "
        f"different {scalp['units']}. It describes the trials, and is no test."
    )
    return Plot("audit-map", title, note, record["simulated"], partial(_map, scalp))


def _controls(rows: pd.DataFrame, remainders: pd.DataFrame, scores: pd.Series) -> Figure:
    names = [
        control if (reader := classifier_name(method)) == control else f"{control}, {reader}"
        for control, method in zip(rows["control"], rows["method"], strict=True)
    ]
    left = remainders.set_index("method")["score"].reindex(scores.index)
    is_flagged = rows["flagged"].to_numpy(dtype=bool)
    places = len(scores) + np.arange(len(rows))
    series = {
        "method": (scores, np.arange(len(scores)), {"color": BLUE}),
        "without what is flagged": (left, np.arange(len(scores)), {"color": BLUE, "mfc": "white"}),
        "control": (rows["score"][~is_flagged], places[~is_flagged], {"color": GREY}),
        "flagged": (rows["score"][is_flagged], places[is_flagged], {"color": VERMILION}),
    }
    series = {name: each for name, each in series.items() if each[0].count()}
    axes = canvas.row_frame([*scores.index, *names], 0.2, canvas.key_height(list(series)))
    axes.hlines(places, 100 * rows["chance"], 100 * rows["limit"], "#d3d8de", lw=6, zorder=1.5)
    axes.axvline(100 * rows["chance"].mean(), color=GREY, lw=0.8)
    axes.axhline(len(scores) - 0.5, color=canvas.PALE, lw=0.8)
    handles: list[Line2D] = []
    for name, (values, at, style) in series.items():
        marker = "D" if name == "flagged" else "o"
        handles += axes.plot(100 * values, at, ls="", marker=marker, **style)
    axes.set_xlabel(metric_label(rows["metric"].iloc[0]))
    canvas.key(axes, handles, list(series))
    return axes.figure


def _map(scalp: ScalpMap) -> Figure:
    from bcida_bench._report.scalp import can_map

    shares = {name: 100 * np.array(values).clip(min=0) for name, values in scalp["shares"].items()}
    top = max(LEAST_SCALE, *(values.max() for values in shares.values()))
    draw = _heads if can_map(scalp["ch_names"]) else _grids
    return draw(scalp, shares, top)


def _heads(scalp: ScalpMap, shares: dict[str, np.ndarray], top: float) -> Figure:
    """A row of heads for each measure, with the times that each lies between beneath them."""
    from bcida_bench._report.scalp import draw_head

    n_heads = max(len(scalp["edges"]) - 1, 1)
    size = min((WIDTH - 0.36) / n_heads, 1.4)
    pitch, below = size + 0.2, 0.68
    height = 0.1 + len(shares) * pitch + below
    figure, left = canvas.blank(height), (WIDTH - n_heads * size) / 2
    for row, (name, values) in enumerate(shares.items()):
        bottom = height - 0.1 - (row + 1) * pitch
        figure.text(left / WIDTH, (bottom + size + 0.04) / height, name)
        for column in range(n_heads):
            box = ((left + column * size) / WIDTH, bottom / height, size / WIDTH, size / height)
            axes = figure.add_axes(box)
            # Colour stays near the electrodes, or a small cap would seem to reach the rim.
            image = draw_head(
                axes, values[:, column], scalp["ch_names"], (0, top), _COLOURS, "local"
            )
    for column, edge in enumerate(scalp["edges"]):
        place = (left + column * size) / WIDTH, (below - 0.12) / height
        figure.text(
            *place, f"{edge:g} s" if column == n_heads else f"{edge:g}", ha="center", size=7
        )
    bar = figure.add_axes((0.25, 0.36 / height, 0.5, 0.07 / height))
    label = "Variance explained (%)"
    figure.colorbar(image, cax=bar, orientation="horizontal", label=label).outline.set_visible(
        False
    )
    return figure


def _grids(scalp: ScalpMap, shares: dict[str, np.ndarray], top: float) -> Figure:
    """For too few known electrodes to draw a head: electrodes down, time across."""
    names, edges = scalp["ch_names"], scalp["edges"]
    panels = canvas.stack(len(shares), float(np.clip(0.13 * len(names), 0.5, 1.6)), right=0.62)
    shown = range(0, len(names), -(-len(names) // 12))
    for axes, (name, values) in zip(panels, shares.items(), strict=True):
        rows = np.arange(len(names) + 1) - 0.5
        image = axes.pcolormesh(edges or [0, 1], rows, values, vmin=0, vmax=top, cmap=_COLOURS)
        axes.set_yticks(shown, [canvas.shorten(names[row], 6) for row in shown])
        axes.set_title(name, loc="left", pad=3)
        axes.invert_yaxis()
    canvas.colour_bar(panels[-1], image, "Explained (%)")
    if edges:
        panels[-1].set_xlabel("Time after the event (s)")
    else:
        panels[-1].set_xticks([])
    return panels[-1].figure
