"""The figures of a report. Scores are drawn in per cent."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, FuncFormatter, NullLocator

from bcida_bench._report import canvas
from bcida_bench._report.canvas import BLUE, GREY, INK, LINE, PALE, VERMILION
from bcida_bench._report.paper.sweep import Sweep
from bcida_bench._report.wording import metric_label, setting
from bcida_bench._stats.board import Board
from bcida_bench._stats.inference import TOLERANCE

#: With more subjects than this, they are points without names.
MAX_NAMED_SUBJECTS = 16
#: With more classes than this, a confusion matrix has no room for numbers.
MAX_NUMBERED_CLASSES = 6
#: Values of which the largest is this many times the smallest get a logarithmic axis.
_WIDE_RANGE = 16


def ranking(board: Board, chance: float | None) -> Figure:
    table = 100 * board.table.loc[board.scores.index, ["score", "score_low", "score_high"]]
    axes = canvas.row_frame(list(table.index), pitch=np.clip(1.5 / len(table), 0.22, 0.4))
    _swarm(axes, 100 * board.scores.to_numpy(), "#a9b1bc")
    _estimates(axes, table.to_numpy(), BLUE)
    if chance is not None:
        _chance(axes, chance)
    axes.set_xlabel(metric_label(board.metric))
    return axes.figure


def differences(board: Board, others: dict[str, str], label: str) -> Figure:
    """Each of these methods less its other one: a dot for each subject, and the paired interval."""
    rows, columns = (board.scores.index.get_indexer(m) for m in ([*others], [*others.values()]))
    table = 100 * np.column_stack([matrix[rows, columns] for matrix in board.pairs[:3]])
    values = 100 * (board.scores.to_numpy()[rows] - board.scores.to_numpy()[columns])
    axes = canvas.row_frame(list(others), pitch=np.clip(1.5 / len(others), 0.22, 0.4))
    axes.axvline(0, color=GREY, lw=0.8)
    _swarm(axes, np.where(values >= -TOLERANCE, values, np.nan), "#7db7d8")
    _swarm(axes, np.where(values < -TOLERANCE, values, np.nan), "#e39a68")
    _estimates(axes, table, INK)
    axes.set_xlabel(f"{label} (points)")
    return axes.figure


def conditions(table: pd.DataFrame) -> Figure:
    """Each method's gain under each condition, from ``Stress.table``."""
    table = table[table["gain"].notna()]
    methods, kinds = (list(dict.fromkeys(table[column])) for column in ("method", "condition"))
    names = [kind or "clean" for kind in kinds]
    axes = canvas.row_frame(methods, 0.085 * len(kinds) + 0.12, canvas.key_height(names))
    axes.axvline(0, color=GREY, lw=0.8)
    axes.hlines(
        np.arange(len(methods) - 1) + 0.5, 0, 1, PALE, lw=0.6, transform=axes.get_yaxis_transform()
    )
    handles: list[Line2D] = []
    for i, kind in enumerate(kinds):
        own = table[table["condition"] == kind]
        gain, low, high = 100 * own[["gain", "gain_low", "gain_high"]].to_numpy().T
        rows = np.array([methods.index(method) for method in own["method"]], dtype=float)
        rows += 0.75 * ((i + 0.5) / len(kinds) - 0.5)
        style = canvas.series_style(i - 1) if kind else {"color": INK, "marker": "P"}
        axes.hlines(rows, low, high, style["color"], lw=1, alpha=0.7)
        handles += axes.plot(gain, rows, ls="", ms=4, mew=0, **style)
    left, right = axes.get_xlim()
    axes.axvspan(left, 0, color="#fcf2ea", lw=0, zorder=0)
    axes.set(xlim=(left, right), xlabel="Gain over twin (points)")
    canvas.key(axes, handles, names)
    return axes.figure


def by_session(board: Board) -> bool:
    """Whether sessions take the place of subjects in ``with_and_without``."""
    return board.n_subjects == 1 and board.domains.index.unique("session").size > 1


def with_and_without(board: Board, method: str, chance: float | None) -> Figure:
    twin = board.table.loc[method, "twin"]
    scores = board.scores.T.rename(lambda name: f"subject {name}" if len(name) < 5 else name)
    if by_session(board):
        scores = board.domains.groupby("session").mean().rename(lambda name: f"session {name}")
    order = (scores[method] - scores[twin]).sort_values(ascending=False, kind="stable")
    before, after = 100 * scores.loc[order.index, [twin, method]].to_numpy().T
    worse = order.to_numpy() < -TOLERANCE
    if len(order) > MAX_NAMED_SUBJECTS:
        return _against_twin(before, after, worse, method, twin, board.metric)
    names = [f"without: {twin}", f"with: {method}"]
    if worse.any():
        names.append("with, and harmed")
    axes = canvas.row_frame(
        list(order.index),
        pitch=0.17,
        below=canvas.key_height(names),
    )
    rows = np.arange(len(order))
    axes.hlines(rows, before, after, np.where(worse, VERMILION, BLUE), lw=1.3)
    handles = [
        *axes.plot(before, rows, "o", mfc="white", mec=GREY, ms=5.5),
        *axes.plot(after[~worse], rows[~worse], "o", color=BLUE),
        *axes.plot(after[worse], rows[worse], "D", color=VERMILION, ms=4),
    ]
    if chance is not None:
        _chance(axes, chance)
    axes.set_xlabel(metric_label(board.metric))
    canvas.key(axes, handles[: len(names)], names)
    return axes.figure


def _against_twin(
    before: np.ndarray, after: np.ndarray, worse: np.ndarray, method: str, twin: str, metric: str
) -> Figure:
    names = ["helped or level", "harmed"]
    axes = canvas.frame(2.4, left=0.6, right=0.5, bottom=0.42 + canvas.key_height(names))
    limits = min(before.min(), after.min()) - 2, max(before.max(), after.max()) + 2
    axes.plot(limits, limits, color=GREY, lw=0.8)
    style = {"mew": 0, "alpha": 0.8}
    handles = [
        *axes.plot(before[~worse], after[~worse], "o", color=BLUE, ms=4, **style),
        *axes.plot(before[worse], after[worse], "D", color=VERMILION, ms=3.5, **style),
    ]
    axes.set(xlim=limits, ylim=limits)
    axes.text(0.03, 0.97, metric_label(metric), va="top", color=GREY, transform=axes.transAxes)
    axes.set_xlabel(f"Without: {canvas.shorten(twin, 30)}")
    axes.set_ylabel(f"With: {canvas.shorten(method, 30)}")
    canvas.key(axes, handles, names)
    return axes.figure


def cost(board: Board) -> Figure:
    """Score against time, with the names in a column at the right so that none can collide."""
    table = board.table.loc[board.scores.index]
    scores, seconds = 100 * table["score"].to_numpy(), np.maximum(table["seconds"].to_numpy(), 1e-4)
    labels = [canvas.name_lines(name) for name in table.index]
    pitch = LINE * max(map(len, labels)) + 0.02
    height = max(1.6, pitch * len(labels))
    axes = canvas.frame(height, right=canvas.text_width(labels) + 0.12)
    margin = max(0.12 * np.ptp(scores), 1.0)
    low, high = scores.min() - margin, scores.max() + margin
    first, last = np.floor(np.log10(seconds.min() / 1.3)), np.ceil(np.log10(seconds.max() * 1.3))
    edge = last + 0.15 * (last - first)
    axes.set(xscale="log", xlim=(10**first, 10**edge), ylim=(low, high))
    axes.xaxis.set_major_locator(FixedLocator(10 ** np.arange(first, last + 1), nbins=4))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_locator(NullLocator())

    per_inch = (high - low) / height
    places = _spread(scores, pitch * per_inch, low, high)
    for x, y, place, lines in zip(seconds, scores, places, labels, strict=True):
        axes.plot([x, 10**last, 10**edge], [y, y, place], color="#c3c9d1", lw=0.6)
        canvas.write(axes, 1.02, place, lines, -LINE * per_inch)
    beaten = ((seconds < seconds[:, None]) & (scores >= scores[:, None])).any(axis=1)
    axes.plot(seconds[beaten], scores[beaten], "o", mfc="white", mec=GREY)
    axes.plot(seconds[~beaten], scores[~beaten], "o", color=BLUE)
    axes.set(xlabel="Seconds per fold", ylabel=metric_label(board.metric))
    return axes.figure


def _spread(falling: np.ndarray, gap: float, low: float, high: float) -> np.ndarray:
    """Positions near ``falling`` that are at least ``gap`` apart, between the limits."""
    steps = gap * np.arange(len(falling))
    packed = np.minimum.accumulate(np.minimum(falling + steps, high - gap / 2))
    return np.maximum(packed, low + gap / 2 + steps[-1]) - steps


def curves(
    points: pd.DataFrame, x: str, methods: list[str], controls: set[str], labels: tuple[str, str]
) -> Figure:
    """``score`` against column ``x`` for each method, with its interval. Controls are dashed."""
    axes = canvas.frame(1.9, bottom=0.42 + canvas.key_height(methods))
    axes.grid(axis="y")
    handles: list[Line2D] = []
    for i, method in enumerate(methods):
        own = points[points["method"] == method]
        at = own[x].to_numpy(dtype=float)
        score, low, high = 100 * own[["score", "score_low", "score_high"]].to_numpy().T
        # Side by side, so that intervals do not hide each other.
        at = at + np.ptp(points[x].to_numpy()) * 0.008 * (i - (len(methods) - 1) / 2)
        style = canvas.series_style(i)
        axes.vlines(at, low, high, style["color"], lw=0.7, alpha=0.45)
        style |= {"ls": (0, (3, 1.5)), "mfc": "white"} if method in controls else {}
        handles += axes.plot(at, score, ms=3.6, **style)
    if x == "calibration":
        axes.xaxis.set_major_locator(FixedLocator(sorted(set(points[x])), nbins=9))
    axes.set(xlabel=labels[0], ylabel=labels[1])
    canvas.key(axes, handles, methods)
    return axes.figure


def swept(sweep: Sweep) -> Figure:
    """Score against value. The warning is in the figure, which travels without its note."""
    table, labels = sweep.table, [canvas.shorten(setting(value), 14) for value in sweep.values]
    names = [sweep.method, "its twin"] if table["twin_score"].count() else [sweep.method]
    is_turned = canvas.text_width([labels]) * len(labels) > 2.5
    below = 0.6 * canvas.text_width([labels]) if is_turned else 0
    axes = canvas.frame(1.8, top=0.32, bottom=0.42 + below + canvas.key_height(names))
    axes.grid(axis="y")
    is_numeric = all(type(value) in (int, float) for value in sweep.values)
    at = np.array(sweep.values if is_numeric else range(len(labels)), dtype=float)
    if is_numeric and at.min() > 0 and at.max() >= _WIDE_RANGE * at.min():
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    order = np.argsort(at, kind="stable")
    columns = ["score", "score_low", "score_high", "twin_score"]
    score, low, high, twin = 100 * table[columns].to_numpy(dtype=float)[order].T
    axes.vlines(at[order], low, high, BLUE, lw=0.8, alpha=0.5)
    handles = [
        *axes.plot(at[order], score, "o-" if is_numeric else "o", color=BLUE),
        *axes.plot(at[order], twin, "s--" if is_numeric else "s", color=GREY, mfc="white", ms=3.6),
    ]
    # On a scale of numbers, values can lie too close together for each to have a label.
    if not is_numeric or _are_apart(axes.xaxis.get_transform().transform(at[order])):
        turn = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if is_turned else {}
        axes.set_xticks(at, labels, **turn)
    axes.set(xlabel=canvas.shorten(sweep.parameter, 40), ylabel=metric_label(sweep.board.metric))
    warning = "Test scores: the best value's score is optimistic"
    axes.text(0, 1.03, warning, size=6.5, color=GREY, va="bottom", transform=axes.transAxes)
    canvas.key(axes, handles[: len(names)], names)
    return axes.figure


def _are_apart(rising: np.ndarray) -> bool:
    return len(rising) < 2 or bool(np.diff(rising).min() >= np.ptp(rising) / 11)


def confusions(matrices: dict[str, pd.DataFrame]) -> Figure:
    """All the matrices on one pair of axes measured in inches; axes are what takes time to draw."""
    true, named = next(iter(matrices.values())).axes
    numbered = len(named) <= MAX_NUMBERED_CLASSES
    every = -(-len(named) // 20)
    rows, columns = ([canvas.shorten(name, 14) for name in names] for names in (true, named))
    left = canvas.text_width([rows]) + 0.26
    across = min(len(matrices), 3 if len(named) == 2 else 2 if len(named) <= 4 else 1)
    across = -(-len(matrices) // -(-len(matrices) // across))  # as few as fill the same rows
    pitch = min((canvas.WIDTH - left - 0.04) / across, 0.45 * len(named) + 0.4)
    size = pitch - 0.12
    cell = size / len(named)
    titles = [canvas.name_lines(name, int(pitch / 0.056), 4) for name in matrices]
    head = LINE * max(map(len, titles)) + 0.08
    upright = canvas.text_width([columns]) * 0.87 < cell - 0.02
    foot = 0.16 if upright else canvas.text_width([columns]) * 0.87 + 0.08
    step = head + cell * len(true)
    height = -(-len(matrices) // across) * step
    axes = canvas.frame(height, left=left, right=0, bottom=foot + 0.2, top=0.12)
    axes.set(xlim=(0, canvas.WIDTH - left), ylim=(height, 0))
    axes.set_axis_off()

    small = {"size": 6.5, "va": "center"}
    for i, (matrix, title) in enumerate(zip(matrices.values(), titles, strict=True)):
        x, y = pitch * (i % across), step * (i // across) + head
        xs, ys = x + cell * np.arange(len(named) + 1), y + cell * np.arange(len(true) + 1)
        shares = matrix.to_numpy()
        axes.pcolormesh(
            xs, ys, shares, cmap=colormaps["Blues"], vmin=0, vmax=1, rasterized=not numbered
        )
        for up, line in enumerate(reversed(title)):
            axes.text(x + size / 2, y - 0.08 - LINE * up, line, ha="center", **small)
        for (row, column), share in np.ndenumerate(shares) if numbered else ():
            at, colour = (xs[column] + cell / 2, ys[row] + cell / 2), "w" if share > 0.6 else INK
            axes.text(*at, f"{100 * share:.0f}", ha="center", color=colour, **small)
        for row in range(0, len(true), every) if i % across == 0 else ():
            axes.text(-0.05, ys[row] + cell / 2, rows[row], ha="right", **small)
        for column in range(0, len(named), every) if i + across >= len(matrices) else ():
            turn = {"ha": "center", "va": "top"} if upright else _TURNED
            axes.text(xs[column] + cell / 2, ys[-1] + 0.04, columns[column], size=6.5, **turn)
    axes.text(0.1 - left, (height + head) / 2, "True class", **(_TURNED | {"ha": "center"}))
    axes.text((pitch * across - 0.12) / 2, height + foot + 0.12, "Predicted class", ha="center")
    return axes.figure


_TURNED = {"rotation": 90, "rotation_mode": "anchor", "ha": "right", "va": "center"}


def mean_ranks(ranks: pd.Series) -> Figure:
    axes = canvas.row_frame(list(ranks.index), pitch=0.2)
    rows = np.arange(len(ranks))
    axes.hlines(rows, 1, ranks, PALE, lw=3)
    axes.plot(ranks.to_numpy(), rows, "o", color=BLUE)
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set(xlim=(0.8, len(ranks) + 0.2), xlabel="Mean rank (1 is best)")
    return axes.figure


def _swarm(axes: Axes, values: np.ndarray, colour: str) -> None:
    """A dot for each of (rows, subjects), scattered a little about its row."""
    n_rows, n = values.shape
    scatter = (np.arange(n) * 0.618 + 0.5) % 1 - 0.5
    y = np.arange(n_rows)[:, None] + 0.55 * scatter
    axes.plot(values.ravel(), y.ravel(), "o", ms=3 if n < 30 else 1.8, mew=0, color=colour)


def _estimates(axes: Axes, table: np.ndarray, colour: str) -> None:
    """Rows of (mean, low, high)."""
    rows = np.arange(len(table))
    axes.hlines(rows, table[:, 1], table[:, 2], colour, lw=1.6, zorder=3)
    axes.plot(table[:, 0], rows, "o", color=colour, mec="white", mew=0.7, ms=6.5, zorder=4)


def _chance(axes: Axes, level: float) -> None:
    axes.axvline(100 * level, color=GREY, lw=0.8, ls=(0, (3, 2)), zorder=1.8)
    place = axes.get_xaxis_transform()
    axes.text(
        100 * level, 1, "chance", ha="center", va="bottom", size=6.5, color=GREY, transform=place
    )
