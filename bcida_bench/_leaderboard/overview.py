"""The boards of real EEG taken together: which method to use, and where its gain holds up."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean, median

import numpy as np

from bcida_bench._contract.access import Access
from bcida_bench._contract.boards import ALIGNMENT_REFERENCE
from bcida_bench._contract.evaluations import EVALUATIONS
from bcida_bench._leaderboard import verdicts
from bcida_bench._leaderboard.boards import edition
from bcida_bench._leaderboard.flags import COPIED
from bcida_bench._leaderboard.listings import BoardRow, Figures, Listing
from bcida_bench._leaderboard.standings import Standing
from bcida_bench._stats import conditions
from bcida_bench._stats.across import order_methods, pool_gains
from bcida_bench._stats.comparison import Comparison
from bcida_bench._stats.roles import uses_test_trials

#: The reference where there are no test trials to recentre on: the other one's twin.
PLAIN_REFERENCE = "ts-lr"
#: What a reader has of the new user, day or task.
OFFERS = {
    Access.NONE: "No target data",
    Access.SOURCE_FREE: "Unlabelled target trials, without the source data",
    Access.UNLABELED: "Unlabelled target trials",
    Access.ONLINE: "Target trials one at a time",
    Access.FEEDBACK: "Each label after its trial",
}


@dataclass(frozen=True, eq=False)
class MethodLine:
    """One method on several boards. It has ``None`` where it is not ranked."""

    label: str
    cells: list[BoardRow | None]

    @property
    def rows(self) -> list[BoardRow]:
        return [row for row in self.cells if row]

    @property
    def listing(self) -> Listing:
        return self.rows[0].listing

    @property
    def is_developed_here(self) -> bool:
        return any(row.listing.is_developed_here for row in self.rows)

    @property
    def flags(self) -> list[str]:
        return list(dict.fromkeys(kind for row in self.rows for kind in row.listing.flags))

    @property
    def mark(self) -> str:
        """The weakest of its entries'."""
        return max((row.listing.verdict.mark for row in self.rows), key=verdicts.SHOWN.index)


@dataclass(frozen=True)
class Harm:
    """How many subjects score lower with a method than with its twin, in one kind of transfer."""

    n_harmed: int
    n_subjects: int


@dataclass(frozen=True, eq=False)
class MethodSummary(MethodLine):
    n_datasets: int
    #: How many other methods it is ahead of, among those with which it shares a board.
    n_beaten: int
    n_met: int
    #: Its mean score. Where it did not run, it counts as far from the median as it is elsewhere.
    score: float
    over_reference: Figures
    #: By the name of the evaluation.
    harm: dict[str, Harm]
    seconds: float


@dataclass(frozen=True, eq=False)
class AccessTable:
    """All methods under one kind of access, the best first."""

    access: Access
    calibration: int
    boards: list[Standing]
    lines: list[MethodSummary]
    reference: str | None

    @property
    def title(self) -> str:
        if not self.calibration:
            return OFFERS[self.access]
        beside = "" if self.access == Access.NONE else f", and access {self.access}"
        return f"{self.calibration} calibration trials a class{beside}"

    @property
    def n_datasets(self) -> int:
        return len({board.key.dataset for board in self.boards})

    @property
    def transfers(self) -> list[str]:
        """The evaluations for which some method has a count of harm."""
        return [name for name in EVALUATIONS if any(name in line.harm for line in self.lines)]

    @property
    def advice(self) -> dict[str, MethodSummary]:
        """The best method that can be used today, and then the best of those with more to show."""
        usable = [line for line in self.lines if COPIED not in line.flags] or self.lines
        usable = [line for line in usable if not line.listing.retirement] or usable
        most = max(line.n_datasets for line in usable)
        found = {"Best": usable[0]}
        for title, lines in (
            ("Best on the most datasets", [line for line in usable if line.n_datasets == most]),
            ("Best without †", [line for line in usable if not line.is_developed_here]),
        ):
            if lines and lines[0] not in found.values():
                found[title] = lines[0]
        return found

    def is_made_for(self, line: MethodLine) -> bool:
        """Whether it uses what these boards offer."""
        if self.calibration:
            return line.listing.calibration != "unused"
        return self.access == Access.NONE or self.access in line.listing.access


@dataclass(frozen=True, eq=False)
class ConditionTable:
    """The methods that adapt, on a clean board and on the same under each condition."""

    boards: list[Standing]
    lines: list[MethodLine]


@dataclass(frozen=True, eq=False)
class Digest:
    """The tables of some boards: those of today's suites, or those of one earlier version."""

    boards: list[Standing]
    by_access: list[AccessTable]
    by_condition: list[ConditionTable]

    @classmethod
    def of(cls, boards: list[Standing]) -> "Digest":
        return cls(boards, _access_tables(boards), _condition_tables(boards))

    @property
    def editions(self) -> list[tuple[str, int]]:
        return list(dict.fromkeys(edition(board.suite) for board in self.boards))

    @property
    def caveats(self) -> list[str]:
        return list(dict.fromkeys(filter(None, (board.suite.caveat for board in self.boards))))


def digests(boards: Iterable[Standing]) -> tuple[Digest, list[Digest]]:
    """Of today's suites, and of earlier versions, which are never pooled with those.

    Earlier versions that were replaced for one reason, as their caveats say, stand together.
    """
    current, earlier = [], defaultdict(list)
    for board in boards:
        if not board.comparison or board.suite.simulated:
            continue
        if board.is_current:
            current.append(board)
        else:
            earlier[board.suite.version, board.suite.caveat].append(board)
    return Digest.of(current), [Digest.of(own) for _, own in sorted(earlier.items())]


def is_loss(row: BoardRow) -> bool:
    gain, p = row.figures.gain, row.figures.p_value
    return gain is not None and conditions.is_loss(gain, np.nan if p is None else p)


def _access_tables(boards: Sequence[Standing]) -> list[AccessTable]:
    kinds = defaultdict(list)
    for board in boards:
        if not (board.key.condition or board.repeats or board.evaluation.splits_target):
            kinds[board.key.calibration, list(Access).index(Access(board.key.access))].append(board)
    found = []
    for _, own in sorted(kinds.items()):
        shown = [board for board in own if board.testable] or own
        found.append(_access_table(sorted(shown, key=lambda board: board.key.dataset)))
    return found


def _condition_tables(boards: Sequence[Standing]) -> list[ConditionTable]:
    families = defaultdict(list)
    for board in boards:
        families[edition(board.suite), board.key._replace(condition="")].append(board)
    found = []
    for family in (family for family in families.values() if family[-1].key.condition):
        access = family[0].key.access
        lines = _lines([board.entered for board in family]).values()
        paired = [line for line in lines if any(row.twin_scores for row in line.rows)]
        shown = [line for line in paired if uses_test_trials(line.listing.access, access)] or paired
        if shown:
            order = list(order_methods(_comparisons(family)).index)
            shown.sort(key=lambda line: order.index(line.label))
            found.append(ConditionTable(family, shown))
    return found


def _comparisons(boards: Iterable[Standing]) -> list[Comparison]:
    return [board.comparison for board in boards if board.comparison]


def _lines(boards: Sequence[Sequence[BoardRow]]) -> dict[str, MethodLine]:
    """An author who has a method on a board twice is taken at the lower score."""
    columns = [
        {row.listing.identity: row for row in sorted(rows, key=lambda r: -r.score) if row.label}
        for rows in boards
    ]
    lines = {}
    for identity in sorted(set().union(*columns)):
        cells = [column.get(identity) for column in columns]
        label = min((row.label for row in cells if row), key=len)
        lines[label] = MethodLine(label, cells)
    return lines


def _access_table(boards: list[Standing]) -> AccessTable:
    access, comparisons = Access(boards[0].key.access), _comparisons(boards)
    lines = _lines([board.ranked for board in boards])
    reference = PLAIN_REFERENCE if access == Access.NONE else ALIGNMENT_REFERENCE
    over = Figures.of_rows(pool_gains(comparisons, over=reference)) if reference in lines else {}
    harm: dict[str, dict[str, Harm]] = defaultdict(dict)
    for name in dict.fromkeys(board.key.evaluation for board in boards):
        own = [each for each in comparisons if each.key.evaluation == name and len(each.gains)]
        for row in pool_gains(own).itertuples() if own else ():
            harm[row.Index][name] = Harm(int(row.n_harmed), int(row.n_subjects))
    middle = {board: median(row.score for row in board.ranked) for board in boards}
    summaries = []
    for place in order_methods(comparisons).itertuples():
        if line := lines.get(place.Index):
            pairs = zip(boards, line.cells, strict=True)
            above = {board: row.score - middle[board] for board, row in pairs if row}
            summary = MethodSummary(
                line.label,
                line.cells,
                n_datasets=len({board.key.dataset for board in above}),
                n_beaten=place.n_beaten,
                n_met=place.n_met,
                score=_by_dataset(boards, middle.__getitem__)
                + _by_dataset(above, above.__getitem__),
                over_reference=over.get(line.label, Figures()),
                harm=harm[line.label],
                seconds=median(row.seconds for row in line.rows),
            )
            summaries.append(summary)
    calibration = boards[0].key.calibration
    return AccessTable(access, calibration, boards, summaries, reference if over else None)


def _by_dataset(boards: Iterable[Standing], value: Callable[[Standing], float]) -> float:
    found = defaultdict(list)
    for board in boards:
        found[board.key.dataset].append(value(board))
    return fmean(map(fmean, found.values()))
