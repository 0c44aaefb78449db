"""Shows how far some tasks have got, and how long the rest will take."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence

_LOG_SECONDS = 30.0


class Estimate:
    """Tasks of one kind take about equally long; a network's fold is no guide to an LDA's."""

    def __init__(self, tasks: Sequence[tuple[Hashable, int]]) -> None:
        """Each task's kind and weight."""
        self._tasks = tasks
        self._left = Counter(kind for kind, _ in tasks)
        self._times: dict[Hashable, list[float]] = {}
        self._started = self._last = time.monotonic()
        self.done, self.total = 0, sum(weight for _, weight in tasks)

    def advance(self, index: int) -> None:
        """The time since the last answer is put down to this one, whatever ran beside it."""
        kind, weight = self._tasks[index]
        now = time.monotonic()
        self._times.setdefault(kind, []).append(now - self._last)
        self._last = now
        self._left[kind] -= 1
        self.done += weight

    def __str__(self) -> str:
        now = time.monotonic()
        text = f"{self.done} of {self.total} done in {_duration(now - self._started)}"
        if not self._times:
            return text
        means = {kind: sum(times) / len(times) for kind, times in list(self._times.items())}
        usual = sum(means.values()) / len(means)
        seconds = sum(means.get(kind, usual) * count for kind, count in list(self._left.items()))
        seconds -= min(now - self._last, seconds / max(1, self._left.total()))
        certainty = "about" if len(means) == len(self._left) else "perhaps"  # some are untried
        return f"{text}, {certainty} {_duration(seconds)} left"


@contextlib.contextmanager
def showing(title: str, estimate: Estimate) -> Iterator[None]:
    """A bar for a terminal or notebook; a line now and then for a log file."""
    with contextlib.ExitStack() as stack:
        if sys.stderr.isatty() or "ipykernel" in sys.modules:
            from tqdm import tqdm

            layout = f"{title} {{percentage:3.0f}}%|{{bar:10}}| {{desc}}"
            bar = stack.enter_context(tqdm(total=estimate.total, leave=False, bar_format=layout))
            period = 0.25

            def show() -> None:
                bar.n = estimate.done
                bar.set_description_str(str(estimate))
        else:
            period = _LOG_SECONDS

            def show() -> None:
                print(f"{title}: {estimate}", file=sys.stderr, flush=True)  # in the bar's place

        stop = threading.Event()

        def tick() -> None:
            while not stop.wait(period):
                show()

        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        stack.callback(ticker.join)
        stack.callback(stop.set)
        yield


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(1, round(seconds))} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"
