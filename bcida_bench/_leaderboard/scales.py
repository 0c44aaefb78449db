"""Where marks go in the site's plots. These are plain SVG, to follow the page's colours."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from bcida_bench._leaderboard.overview import AccessTable, MethodSummary

#: Faster than this is not told apart.
_INSTANT = 0.001
#: The size of a letter of a label, in the plot's units.
_LETTER, _LINE = 6.3, 12


@dataclass(frozen=True)
class Axis:
    """A scale with its ends on round numbers."""

    low: float
    high: float
    ticks: list[float]

    @classmethod
    def around(cls, values: Iterable[float | None]) -> "Axis":
        known = [value for value in values if value is not None] or [0.5]
        step = next(s for s in (0.05, 0.1, 0.25, 0.5) if max(known) - min(known) <= 4 * s)
        return cls.in_steps(known, step)

    @classmethod
    def in_steps(cls, values: list[float], step: float) -> "Axis":
        first = math.floor(min(values) / step + 1e-9)
        last = max(math.ceil(max(values) / step - 1e-9), first + 1)
        return cls(first * step, last * step, [step * i for i in range(first, last + 1)])

    def share(self, value: float) -> float:
        return (value - self.low) / (self.high - self.low)

    def at(self, value: float) -> str:
        return f"{100 * self.share(value):.1f}%"


@dataclass
class Point:
    line: MethodSummary
    x: float
    y: float
    #: No other method is both better and cheaper.
    is_efficient: bool = False
    #: Where its name begins, if there is room for one.
    label: tuple[float, float] | None = None


class CostPlot:
    """Each method's score against its time per fold."""

    width, height = 340, 330
    left, right, top, bottom = 36, 322, 14, 290

    def __init__(self, overview: AccessTable) -> None:
        costs = [math.log10(max(line.seconds, _INSTANT)) for line in overview.lines]
        scores = [line.score for line in overview.lines]
        step = next(s for s in (0.01, 0.02, 0.05, 0.1, 0.5) if max(scores) - min(scores) <= 7 * s)
        across, up = Axis.in_steps(costs, 1), Axis.in_steps(scores, step)

        def x(cost: float) -> float:
            return round(self.left + (self.right - self.left) * across.share(cost), 1)

        def y(score: float) -> float:
            return round(self.bottom - (self.bottom - self.top) * up.share(score), 1)

        self.columns = [(x(tick), _power_of_ten(round(tick))) for tick in across.ticks]
        self.levels = [(y(tick), round(100 * tick)) for tick in up.ticks]
        pairs = zip(overview.lines, costs, strict=True)
        self.points = [Point(line, x(cost), y(line.score)) for line, cost in pairs]
        self.frontier: list[Point] = []
        for point in sorted(self.points, key=lambda point: (point.x, point.y)):
            if not self.frontier or point.y < self.frontier[-1].y:
                point.is_efficient = True
                self.frontier.append(point)
        taken = [(point.x - 3, point.y - 3, 6.0, 6.0) for point in self.points]
        for point in [*self.frontier[::-1], *(p for p in self.points[:6] if not p.is_efficient)]:
            self._name(point, taken)

    def _name(self, point: Point, taken: list[tuple[float, float, float, float]]) -> None:
        """Put its name in the first free place by it. ``taken`` holds x, y, width and height."""
        width = _LETTER * (len(point.line.label) + point.line.is_developed_here)
        before, centred = point.x - 7 - width, point.x - width / 2
        places = [(before, -4), (centred, -12), (point.x + 7, 0), (before, -12), (centred, 12)]
        for x, shift in places:
            y = point.y + shift - _LINE / 2
            is_free = not any(
                x < a + w and a < x + width and y < b + h and b < y + _LINE for a, b, w, h in taken
            )
            if is_free and x >= self.left and x + width <= self.width and y >= 0:
                taken.append((x, y, width, _LINE))
                point.label = round(x, 1), round(y + _LINE - 2, 1)
                return


def _power_of_ten(exponent: int) -> str:
    return f"{10 ** (exponent + 3)} ms" if exponent < 0 else f"{10**exponent} s"
