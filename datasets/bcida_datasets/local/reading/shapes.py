"""What the values of a channel say, whatever its name. EEG goes up and down all the time."""

from __future__ import annotations

import numpy as np

from bcida_datasets.local.reading.clock import Clock, counts_samples, read_clock


def holds_steps(values: np.ndarray) -> bool:
    """Whether it changes, but seldom, as a trigger or a label does."""
    changes = np.count_nonzero(np.diff(np.where(np.isfinite(values), values, 0.0)))
    return bool(0 < changes < len(values) / 20)


def counts_up(values: np.ndarray) -> bool:
    """Whether it nearly always rises, as a clock does, or a counter that starts again and again."""
    steps = np.diff(values[np.isfinite(values)][:20_000].astype(float))
    steps = steps[steps != 0]
    return len(steps) >= 16 and bool((steps > 0).mean() > 0.85)


def clock_in(values: np.ndarray) -> Clock | None:
    """The clock, if these are surely time stamps. Small whole numbers may count anything."""
    if not counts_up(values) or counts_samples(values):
        return None
    known = values[np.isfinite(values)]
    return read_clock(values.astype(float)) if (known % 1).any() or known.min() > 1e9 else None
