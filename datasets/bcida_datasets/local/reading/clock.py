"""The rate and the pauses of a recording, from its time stamps.

Wireless devices stamp rows when they arrive: late, and many at once. A row that is only late is
followed by rows that catch up, while a pause delays every row after it. So the lateness that is
never made up again, taken over the whole recording, steps up at the pauses and nowhere else.
pyxdf and others cut at every gap above a threshold, which cannot tell the two apart.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

DAY = 86_400
#: Stamps per second: seconds, milli-, micro- and nanoseconds, and the days of spreadsheets.
_UNITS = (1, 1e3, 1e6, 1e9, 1 / DAY)
#: A measured rate is taken for one of these if it is within 1 %.
_RATES = (100, 125, 128, 160, 200, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048)
#: How much faster than measured the device may run for a while.
_SLACK = 0.01
#: Rows between two gaps that all come within this many seconds were delivered together.
_BURST = 0.4
_TIME_OF_DAY = re.compile(
    r"(.*?)(?<![\d:])(\d\d?):(\d\d)(?::(\d\d))?(?:[.,:](\d+))?\s*(?:([ap])\.?m\b)?", re.IGNORECASE
)


@dataclass(frozen=True)
class Clock:
    """What time stamps say.

    Attributes
    ----------
    times : when each sample was taken, in seconds.
    rate : samples per second between the pauses.
    breaks : the samples that follow a pause, or a jump back.
    restarts : those of them that follow a jump back.
    jitter : how late stamps commonly are, in seconds; 0 if by less than a sample.
    """

    times: np.ndarray
    rate: float
    breaks: list[int]
    restarts: list[int]
    jitter: float

    def nominal_rate(self, given: float | None) -> float:
        """The rate that the device was set to."""
        # Within 2 % it is the clock that is off; 250 and 256 Hz are further apart.
        if given and abs(self.rate / given - 1) < 0.02:
            return given
        near = min(_RATES, key=lambda each: abs(self.rate / each - 1))
        off = abs(self.rate / near - 1)
        if given and self.jitter and off > 0.002 and 0.9 < self.rate / given < 1:
            return given  # Packets were lost, each too short to show in the jitter.
        return float(near if off < 0.01 else round(self.rate, 1))


def counts_samples(stamps: np.ndarray) -> bool:
    """Whether they go up by 1, and are no milliseconds since 1970."""
    return len(stamps) > 1 and (np.diff(stamps) == 1).mean() > 0.9 and not stamps[0] > 1e11


def read_clock(stamps: np.ndarray, expected: float | None = None) -> Clock | None:
    """Stamps in any usual unit, some perhaps missing. ``None`` if they give no likely rate."""
    known = np.flatnonzero(np.isfinite(stamps))
    if len(known) < 2:
        return None
    if len(known) < len(stamps):
        rows = np.arange(len(stamps))
        step = np.median(np.diff(stamps[known]) / np.diff(known))
        beyond = rows - rows.clip(known[0], known[-1])
        stamps = np.interp(rows, known, stamps[known]) + beyond * step
    ahead = np.r_[0, np.diff(stamps).clip(0).cumsum()]
    span = int(np.clip(len(stamps) // 8, 1, 1024))
    spans = ahead[span:] - ahead[:-span]
    if not (spans > 0).any():
        return None
    rough = np.median(spans[spans > 0]) / span

    def oddness(rate: float) -> float:
        return abs(math.log(rate / (expected or 500)))

    clocks = []
    for unit in sorted(_UNITS, key=lambda unit: oddness(unit / rough))[:2]:
        clock = follow(stamps / unit)
        if clock and oddness(clock.rate) < math.log(10):
            return clock
        clocks += [clock] if clock and 20 <= clock.rate < 20_000 else []
    return min(clocks, key=lambda clock: oddness(clock.rate), default=None)


def follow(times: np.ndarray) -> Clock | None:
    """The clock behind stamps in seconds."""
    steps, rows = np.diff(times), np.arange(len(times))
    if not (steps > 0).any():
        return None
    step = _usual_step(times)
    back = steps < -1.5 * step
    if -steps[back].sum() < 2 * (steps - 1.5 * step).clip(0).sum():  # Jitter goes both ways.
        back &= steps < -1
    restarts = np.flatnonzero(back) + 1
    for _ in range(3):
        line = times[0] + rows * step * (1 - _SLACK)
        late = times - line
        lost = np.concatenate(
            [np.minimum.accumulate(part[::-1])[::-1] for part in np.split(late, restarts)]
        )
        # Only the last row of a burst can be on time.
        noise = np.percentile((late - lost)[np.r_[steps > step / 2, True]], 90)
        jumps = back | (np.diff(lost) > max(1.5 * step, 4 * noise) + 2 * _SLACK * steps)
        # Some drivers set their clock right every few seconds, by a few milliseconds.
        nudges = jumps & ~back & (np.diff(lost) < 0.025)
        if nudges.sum() > max(3, len(times) * step / 10):
            jumps &= ~nudges
        if jumps.all():
            return None
        step = float(np.diff(line + lost)[~jumps].mean())
    # Nothing follows the last burst to tell whether it was only late.
    followed = times[-1] - times[1:] > step * (rows[-1] - rows[1:]) / 2
    breaks = np.flatnonzero(back | (jumps & followed)) + 1
    jitter = float(np.percentile(late - lost, 90))
    even = times if (late - lost).max() < step else line + lost
    return Clock(
        even, 1 / step, breaks.tolist(), restarts.tolist(), jitter if jitter > step else 0.0
    )


def _usual_step(times: np.ndarray) -> float:
    """A first estimate, over quarters of a second or from the end of one burst to the next."""
    steps = np.diff(times)
    ends, gaps = np.arange(len(times)), steps
    # The rows of a burst may in turn come in groups, if their stamps are rounded.
    while len(wider := np.flatnonzero(steps > 4 * max(np.median(gaps), 0))) > 2:
        if np.median(times[wider[1:]] - times[wider[:-1] + 1]) > _BURST:
            break
        ends, gaps = wider, steps[wider]
    between = np.diff(times[ends])
    single = float(np.median(between[between > 0] if (between > 0).any() else steps[steps > 0]))
    lag = int(np.clip(0.25 / single, 1, max(len(ends) // 4, 1)))
    seconds, rows = times[ends[lag:]] - times[ends[:-lag]], ends[lag:] - ends[:-lag]
    if not (seconds > 0).any():
        return single
    each = seconds / rows
    usual = np.abs(each / np.quantile(each[each > 0], 0.5, method="lower") - 1) < 0.25
    return float(seconds[usual].sum() / rows[usual].sum())


def parse_times(cells: Sequence[str]) -> np.ndarray:
    """Dates and times of day as seconds; NaN for a cell that holds none.

    Only ISO dates are read as dates. In others it is enough to see that the day has changed, so
    it does not matter whether 04/03 is in March or April.
    """
    try:
        dates = np.array(cells, dtype="datetime64[us]")
        return (dates - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    except ValueError:
        pass
    times = np.full(len(cells), np.nan)
    day, offset, last = None, 0, 0.0
    for row, found in enumerate(map(_TIME_OF_DAY.match, cells)):
        if not found:
            continue
        date, first, second, third, fraction, half = found.groups()
        if third is None and not date and not half:  # Spreadsheets show minutes and seconds.
            seconds, period = 60.0 * int(first) + int(second), 3600
        else:
            hours = int(first) % 12 + 12 * (half in "pP") if half else int(first)
            seconds, period = 3600.0 * hours + 60 * int(second) + int(third or 0), DAY
        seconds += float(f"0.{fraction or 0}")
        if day is not None and (date != day or seconds < last - period / 2):
            offset += period
        times[row], day, last = offset + seconds, date, seconds
    return times
