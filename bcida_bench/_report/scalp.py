"""Values on the scalp, for the channels whose place is known."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes

from bcida_bench._report import canvas

#: With fewer placed electrodes a map would be almost all interpolation.
MIN_MAP_CHANNELS = 8


@cache
def _montage() -> mne.channels.DigMontage:
    return mne.channels.make_standard_montage("colin27_1005")


def _placed(ch_names: Sequence[str]) -> list[int]:
    """One channel for each known place: T3 is T7, and MNE refuses to draw both."""
    places = _montage().get_positions()["ch_pos"]
    return list({tuple(places[n]): i for i, n in enumerate(ch_names) if n in places}.values())


def can_map(ch_names: Sequence[str]) -> bool:
    return len(_placed(ch_names)) >= MIN_MAP_CHANNELS


def draw_head(
    axes: Axes,
    values: np.ndarray,
    ch_names: Sequence[str],
    limits: tuple[float, float],
    colours: str,
    extrapolate: str = "head",
) -> Any:
    """MNE's scalp map of one value per channel. Returns its image, for a colour bar."""
    placed = _placed(ch_names)
    info = mne.create_info([ch_names[i] for i in placed], 1.0, "eeg").set_montage(_montage())
    options = {
        "vlim": limits,
        "cmap": colours,
        "contours": 0,
        "res": 48,
        "extrapolate": extrapolate,
    }
    image, _ = mne.viz.plot_topomap(values[placed], info, axes=axes, show=False, **options)
    for line in axes.lines:
        line.set_linewidth(0.6)
    for sensors in axes.collections:
        sensors.set(sizes=[0.5], linewidth=0)
    return image


def draw_weights(axes: Axes, values: np.ndarray, ch_names: Sequence[str]) -> None:
    """One value per channel, red above zero and blue below: MNE's scalp map, or else bars."""
    limit = np.abs(values).max() or 1.0
    if can_map(ch_names):
        draw_head(axes, values, ch_names, (-limit, limit), "RdBu_r")
        return
    positions = np.arange(len(values))
    axes.bar(positions, values / limit, color=np.where(values > 0, "#c94741", "#3783bb"))
    axes.axhline(0, color=canvas.GREY, lw=0.6)
    floor, turned = min(values.min() / limit, 0) - 0.08, len(values) > 3
    axes.set_ylim(floor - (1 - floor) * (0.6 if turned else 0.2), 1.2)
    axes.set_axis_off()
    for at in positions[:: -(-len(values) // 7)]:
        name = canvas.shorten(ch_names[at], 6)
        axes.text(at, floor, name, size=5.5, ha="center", va="top", rotation=90 * turned)
