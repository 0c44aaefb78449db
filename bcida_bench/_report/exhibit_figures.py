"""Curves, scalp maps and clouds of points that methods show of themselves."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bcida_bench._contract.errors import count
from bcida_bench._report import canvas
from bcida_bench._report.canvas import COLOURS, GREY, LINE, WIDTH
from bcida_bench._report.exhibits import Panel

#: Scalp maps in a row, and the rows that further folds may fill.
ACROSS, ROWS = 4, 2
MAX_CLOUDS = 4


def chosen(panels: list[Panel]) -> list[Panel]:
    """The folds that a figure has room for."""
    if panels[0].kind == "scalp":
        return panels[: max(1, ROWS // _rows(panels))]
    return panels[:MAX_CLOUDS] if panels[0].kind == "points" else panels


def note(panels: list[Panel]) -> str:
    first, shown = panels[0], chosen(panels)
    is_shared = all(panel.caption == first.caption for panel in shown)
    parts = [first.caption if is_shared else f"For {first.fold}: {first.caption}"]
    if first.side and not is_shared:
        parts = [f"{panel.side.capitalize()}: {panel.caption}" for panel in shown[:2]]
    if first.kind == "curves":
        lines = "A line is a fold, and a bold one their mean as far as they all go."
        parts.append(lines if panels[1:] else f"Of {first.fold}.")
    elif len(shown) < len(panels):
        parts.append(f"The first {count(len({panel.fold for panel in shown}), 'fold')}.")
    if first.kind == "scalp":
        parts.append("Red is above zero and blue below; each map has its own scale.")
    if len(first.series) < first.n_series:
        parts.append(f"{len(first.series)} of {first.n_series} series are drawn.")
    return " ".join(filter(None, parts))


def draw(panels: list[Panel]) -> Figure:
    return {"curves": _curves, "scalp": _scalps, "points": _clouds}[panels[0].kind](chosen(panels))


def _labels(panels: list[Panel]) -> list[str]:
    return list(dict.fromkeys(label for panel in panels for label in panel.series))[:12]


def _curves(panels: list[Panel]) -> Figure:
    labels = _labels(panels)
    axes = canvas.frame(1.7, left=0.66, bottom=0.42 + canvas.key_height(labels))
    axes.grid(axis="y")
    handles = []
    for i, label in enumerate(labels):
        style = {"color": COLOURS[i % len(COLOURS)], "ls": canvas.DASHES[i // len(COLOURS)]}
        lines = [panel.series[label] for panel in panels if label in panel.series]
        joined = np.concatenate([np.vstack([line, [np.nan, np.nan]]) for line in lines])
        shortest = min(map(len, lines))
        common = np.array([line[:shortest] for line in lines])
        is_aligned = (common[..., 0] == common[0, :, 0]).all()
        marker = "o" if shortest < 3 else ""
        if lines[1:] and is_aligned:
            axes.plot(*joined.T, lw=0.5, alpha=0.3, **style)
            handles += axes.plot(*common.mean(axis=0).T, lw=1.6, marker=marker, zorder=3, **style)
        else:
            handles += axes.plot(*joined.T, lw=0.7 if lines[1:] else 1.3, marker=marker, **style)
    at = np.concatenate([line[:, 0] for panel in panels for line in panel.series.values()])
    axes.xaxis.get_major_locator().set_params(integer=bool((np.nan_to_num(at) % 1 == 0).all()))
    axes.set_xlabel(canvas.shorten(panels[0].xlabel, 40))
    axes.set_ylabel(canvas.shorten(panels[0].ylabel, 26))
    canvas.key(axes, handles, labels)
    return axes.figure


def _clouds(panels: list[Panel]) -> Figure:
    labels, across = _labels(panels), min(len(panels), 2)
    pitch, foot = (WIDTH - 0.3) / across, canvas.key_height(labels) + 0.22
    tall, head = min(pitch, 2.2), 0.32 if panels[0].side else 0.12
    height = -(-len(panels) // across) * (tall + 0.1) + foot + head
    figure = canvas.blank(height)
    styles = {
        label: canvas.series_style(i) | {"ls": "", "mew": 0} for i, label in enumerate(labels)
    }
    for i, panel in enumerate(panels):
        x, y = 0.26 + pitch * (i % across), height - head - (tall + 0.1) * (i // across + 1)
        box = (x / WIDTH, y / height, (pitch - 0.1) / WIDTH, (tall - 0.08) / height)
        axes = figure.add_axes(box, xticks=[], yticks=[])
        if not (panel.side and i % across):  # a pair has one fold, whose name runs over both
            fold = canvas.shorten(panel.fold, 52 if panel.side else 26)
            axes.text(0, 1.02, fold, transform=axes.transAxes, **_FOLD)
        if panel.side and i < across:
            axes.set_title(f"{panel.side.capitalize()} adaptation", pad=12)
        many = sum(map(len, panel.series.values())) > 600
        for label in (label for label in labels if label in panel.series):
            axes.plot(*panel.series[label].T, ms=2.6, alpha=0.65, rasterized=many, **styles[label])
    middle = {"ha": "center", "va": "center"}
    figure.text(0.53, (foot - 0.11) / height, canvas.shorten(panels[0].xlabel, 44), **middle)
    turned = middle | {"rotation": 90, "rotation_mode": "anchor"}
    figure.text(0.035, (1 + foot / height) / 2, canvas.shorten(panels[0].ylabel, 28), **turned)
    canvas.key(axes, [Line2D([], [], **style) for style in styles.values()], labels)
    return figure


_FOLD = {"size": 6.5, "color": GREY, "va": "bottom"}


def _rows(panels: list[Panel]) -> int:
    return -(-max(len(panel.series) for panel in panels) // ACROSS)


def _scalps(panels: list[Panel]) -> Figure:
    from bcida_bench._report.scalp import draw_weights  # imports MNE

    pitch = WIDTH / max(min(max(len(panel.series) for panel in panels), ACROSS), 2)
    titles = {
        label: canvas.name_lines(label, int(pitch / 0.06), 2) for p in panels for label in p.series
    }
    head = LINE * max(map(len, titles.values()))
    step = pitch - 0.1 + head + 0.04
    height = len(panels) * (_rows(panels) * step + 0.18) + 0.04
    figure = canvas.blank(height)
    for i, panel in enumerate(panels):
        top = height - 0.18 - i * (_rows(panels) * step + 0.18)
        figure.text(0.01, (top + 0.03) / height, canvas.shorten(panel.fold, 36), **_FOLD)
        for j, (label, values) in enumerate(panel.series.items()):
            x, y, side = pitch * (j % ACROSS), top - step * (j // ACROSS), pitch - 0.1
            for down, line in enumerate(titles[label]):
                at = (x + pitch / 2) / WIDTH, (y - LINE * (down + 0.5)) / height
                figure.text(*at, line, size=6.5, ha="center", va="center")
            box = ((x + 0.05) / WIDTH, (y - head - side) / height, side / WIDTH, side / height)
            known = {n: v for n, v in zip(panel.ch_names, values, strict=True) if np.isfinite(v)}
            draw_weights(figure.add_axes(box), np.array(list(known.values())), list(known))
    return figure
