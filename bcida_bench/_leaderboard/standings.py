"""Every board with its entries, and what the analysis finds of them."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean

from bcida_bench._cache.entries import digest
from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.evaluations import EVALUATIONS, Evaluation
from bcida_bench._leaderboard import verdicts
from bcida_bench._leaderboard.boards import boards_of, edition
from bcida_bench._leaderboard.contest import Contestant, equal_scores, judge_entries
from bcida_bench._leaderboard.listings import BoardRow, Figures, Listing
from bcida_bench._report.escaping import file_stem
from bcida_bench._stats.across import combine_boards
from bcida_bench._stats.comparison import Comparison
from bcida_bench._stats.inference import MIN_SUBJECTS
from bcida_bench._stats.study import Study, judge_study
from bcida_bench._study.suites import Setup, Suite

#: A method's title and the author of its entries.
Identity = tuple[str, str]


@dataclass(eq=False)
class Standing:
    """One board of one version of a suite."""

    suite: Suite
    key: BoardKey
    setup: Setup
    #: False for the boards of an earlier version of the suite.
    is_current: bool
    #: This suite's entries, and those of them whose place a later release's entry has taken.
    entered: list[BoardRow]
    superseded: list[BoardRow]
    #: What its page lists: the ranked rows, best first, then those that cannot be ranked.
    rows: list[BoardRow] = field(default_factory=list)
    comparison: Comparison | None = None
    #: Another suite's board with the same data and folds. The two share rows and comparison.
    repeats: "Standing | None" = None

    @property
    def label(self) -> str:
        """Its name among the boards of its suite."""
        name = file_stem(self.suite.name).removesuffix("-conditions")
        return self.key.label(without=["dataset"] if name == file_stem(self.key.dataset) else [])

    @property
    def evaluation(self) -> Evaluation:
        return EVALUATIONS[self.key.evaluation]

    @property
    def metric(self) -> str:
        return str(self.setup.settings["metric"])

    @property
    def ranked(self) -> list[BoardRow]:
        return [row for row in self.rows if row.label]

    @property
    def n_subjects(self) -> int:
        return len(self.rows[0].scores) if self.rows else 0

    @property
    def testable(self) -> bool:
        return self.n_subjects >= MIN_SUBJECTS


def standings(suites: Iterable[Suite], listings: list[Listing]) -> list[Standing]:
    """Every board of these suites, and of each earlier version that has entries.

    Fills in the label and the figures of every row.
    """
    current = {edition(suite): suite for suite in suites}
    editions = current | {edition(each.suite): each.suite for each in listings}
    boards, alike = [], defaultdict(list)
    for name, suite in editions.items():
        own = [listing for listing in listings if edition(listing.suite) == name]
        for key, setup in boards_of(suite).items():
            rows = [listing.rows[key] for listing in own if key in listing.rows]
            entered = [row for row in rows if not row.listing.successor]
            earlier = [row for row in rows if row.listing.successor]
            boards.append(Standing(suite, key, setup, name in current, entered, earlier))
            if entered:
                alike[_what_is_scored(boards[-1])].append(boards[-1])
    labels = _labels(listings)
    for group in alike.values():
        group.sort(key=lambda board: (not board.is_current, "condition" in board.setup.settings))
        _judge(group, labels)
    for row in (row for listing in listings for row in listing.rows.values()):
        if row.twin_scores and not row.label:
            row.figures = Figures(gain=row.score - fmean(row.twin_scores.values()))
    return boards


def study_of(boards: Iterable[Standing]) -> Study:
    """What a verdict may claim, given the boards of one suite: a run of it is one study."""
    every = [board.comparison for board in boards if board.comparison]
    return judge_study(every, combine_boards([each for each in every if not each.key.condition]))


def _what_is_scored(board: Standing) -> str:
    """Equal for the clean board of a suite of conditions and the board that it repeats."""
    settings = dict(board.setup.settings)
    settings["calibration"] = max(settings["calibration"])  # it decides which trials are tested
    shaping = {key: settings[key] for key in sorted(settings.keys() - {"access", "condition"})}
    return digest(board.key, board.entered[0].basis, shaping)


def _labels(listings: Sequence[Listing]) -> dict[Identity, str]:
    """A title is the label of the author with the most entries of it. Other authors are named."""
    labels: dict[Identity, str] = {}
    counts = Counter(sorted(listing.identity for listing in listings))
    for (title, author), _ in counts.most_common():
        labels[title, author] = f"{title} by {author}" if title in labels.values() else title
    return labels


def _judge(group: Sequence[Standing], labels: Mapping[Identity, str]) -> None:
    """Analyse once the boards that are the same, so that a result has one mark everywhere."""
    main, unranked = group[0], []
    distinct: dict[str, BoardRow] = {}
    pairs = [(board, row) for board in group for row in board.entered]
    # Of an author's two entries of one method, the lower gets the plain label, which is pooled.
    for board, row in sorted(pairs, key=lambda pair: round(pair[1].score, 9)):
        if not _is_rankable(row.listing, board.setup):
            unranked.append(row)
            continue
        row.label = labels[row.listing.identity]
        first = distinct.setdefault(row.label, row)
        is_repeat = first.listing.suite is not row.listing.suite and _same_result(first, row)
        if first is not row and not is_repeat:
            row.label = f"{row.label} ({row.listing.name[-12:]})"
            distinct[row.label] = row
    comparison = _compare(main, distinct) if distinct else None
    ranked = []
    if comparison:
        found = Figures.of_rows(comparison.table)
        for _, row in pairs:
            row.figures = found.get(row.label, Figures())
        ranked = [distinct[label] for label in found]
    unranked.sort(key=lambda row: (row.listing.title, row.listing.name))
    for board in group:
        board.rows, board.comparison = ranked + unranked, comparison
        board.repeats = None if board is main else main


def _compare(board: Standing, rows: Mapping[str, BoardRow]) -> Comparison:
    entries = {
        label: Contestant(row.scores, row.listing.twin, row.twin_scores, row.listing.access)
        for label, row in rows.items()
    }
    data_digest = board.entered[0].data_digest
    return judge_entries(board.key, board.metric, entries, board.suite.simulated, data_digest)


def _same_result(first: BoardRow, second: BoardRow) -> bool:
    same_twin = equal_scores(first.twin_scores, second.twin_scores)
    return same_twin and equal_scores(first.scores, second.scores)


def _is_rankable(listing: Listing, setup: Setup) -> bool:
    """Unless the suite pins its data, only recomputing shows that an entry is not on other data."""
    if listing.verdict.mark == verdicts.UNVERIFIED:
        return setup.data_digest is not None
    return listing.verdict.mark != verdicts.DIFFERS
