"""Where a run's methods would stand on the leaderboard, without running its entries."""

import contextlib
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean

from bcida_bench._cache.entries import Cache, StorageError, digest
from bcida_bench._cache.source_digests import core_key
from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.errors import count
from bcida_bench._leaderboard.boards import official_suites
from bcida_bench._leaderboard.contest import Contestant, judge_entries
from bcida_bench._leaderboard.packaged import PackagedEntry, packaged_entries
from bcida_bench._report import plain
from bcida_bench._report.cells import TableCell, header_cells
from bcida_bench._report.wording import between, marked, percent, points
from bcida_bench._runs.record import BOARD_KEYS, DOMAIN_KEYS, BoardRecord, MethodRecord, SuiteRecord
from bcida_bench._runs.tables import RunTables

_MAX_ROWS = 12

_Entered = dict[tuple[BoardKey, str], dict[str, Contestant]]


@dataclass(frozen=True)
class _Place:
    label: str
    board: BoardKey
    metric: str
    own: Contestant
    rivals: dict[str, Contestant]

    @property
    def score(self) -> float:
        return fmean(self.own.scores.values())


def where_it_stands(results: RunTables) -> str:
    """A few lines to end ``compare`` with; none unless the run is of an official suite."""
    suite, boards = results.run["suite"], results.run["boards"]
    if suite is None:
        return ""
    packaged = packaged_entries(suite["name"])
    entered = _by_board(each for each in packaged if each["about"]["suite"] == suite)
    if not any((BoardKey.of(board), board["data_digest"]) in entered for board in boards):
        shipped = official_suites().get(suite["name"])
        if shipped is None or shipped.record() != suite:
            return ""
        if entered:
            return f"No rank: this run's data is not that of the entries of {suite['name']}."
        return _no_entries(suite, packaged)
    places = list(_places(results, entered))
    if not places:
        return ""
    title = marked(suite["name"], any(board["simulated"] for board in boards))
    # Testing all pairs of a board's entries takes longer than a cached run does.
    code = core_key("_stats", "_report", "_leaderboard/rivals.py", "_leaderboard/contest.py")
    width = max(shutil.get_terminal_size().columns, plain.WIDTH)
    key = f"reports/{digest(title, places, width, code)}"
    if (text := Cache().find(key)) is None:
        text = _text(suite["name"], title, places, width)
        with contextlib.suppress(StorageError):
            Cache().put(key, text)
    return str(text)


def _no_entries(suite: SuiteRecord, earlier: Sequence[PackagedEntry]) -> str:
    if not earlier:
        return f"The boards of {suite['name']} have no entries yet. Yours can be the first."
    text = (
        f"Version {suite['version']} of {suite['name']} has no entries yet. Yours can be the "
        f"first. The {count(len(earlier), 'entry', 'entries')} for its earlier version scored "
        "other trials, so they give this run no rank; the manual's page of results lists them."
    )
    return "\n".join(plain.paragraph(text, width=plain.WIDTH))


def _by_board(entries: Iterable[PackagedEntry]) -> _Entered:
    """By the board and the digest of its data, and then by title."""
    found: _Entered = defaultdict(dict)
    for entry in entries:
        access = entry["about"]["method"].get("access", [])
        for row in entry["rows"]:
            own = found[BoardKey(*row["board"]), row["data_digest"]]
            title = entry["title"]
            label = f"{title} ({entry['name'][-12:]})" if title in own else title
            own[label] = Contestant(row["scores"], entry["twin"], row["twin_scores"], access)
    return found


def _places(results: RunTables, entered: _Entered) -> Iterator[_Place]:
    rows = results.scores.groupby([*BOARD_KEYS, "method"], observed=True).indices

    def by_subject(board: BoardRecord, label: str | None) -> dict[str, float]:
        """Empty if the method failed anywhere, or did not run."""
        folds = results.scores.iloc[rows.get((*BoardKey.of(board), label), [])]
        if folds["status"].eq("failed").any():
            return {}
        domains = folds.groupby(DOMAIN_KEYS, observed=True)[board["metric"]].mean().dropna()
        return dict(domains.groupby("subject", observed=True).mean().to_dict())

    for method in (method for method in results.run["methods"] if method["requested"]):
        found, label, twin = [], method["label"], method["twin"]
        # A method that is on the board does not compete with its own entry.
        names = {label, method["package"] and method["argument"]}
        for board in results.run["boards"]:
            key = BoardKey.of(board)
            everyone = entered.get((key, board["data_digest"]), {})
            rivals = {name: rival for name, rival in everyone.items() if name not in names}
            scores = by_subject(board, label) if rivals else {}
            if scores and all(scores.keys() == rival.scores.keys() for rival in rivals.values()):
                twin_scores = by_subject(board, twin)
                paired = twin_scores if twin_scores.keys() == scores.keys() else {}
                own = Contestant(scores, twin or "", paired, method["access"])
                place = _Place(label, key, board["metric"], own, rivals)
                found.append((_distance(method, board), place))
        nearest = min((distance for distance, _ in found), default=None)
        yield from (place for distance, place in found if distance == nearest)


def _distance(method: MethodRecord, board: BoardRecord) -> tuple[bool, bool]:
    """A method also runs on boards that offer more than it uses. Those come last."""
    unused = bool(board["calibration"]) and method["calibration"] == "unused"
    return board["access"] not in method["access"], unused


def _text(name: str, title: str, places: list[_Place], width: int) -> str:
    labels = list(dict.fromkeys(place.label for place in places))
    who = labels[0] if len(labels) == 1 else "each method"
    if len(places) > _MAX_ROWS and len(labels) > 1:
        best = {place.board: place for place in sorted(places, key=lambda place: place.score)}
        order = list(dict.fromkeys(place.board for place in places))
        places = sorted(map(best.__getitem__, order), key=lambda place: labels.index(place.label))
        who = "each board's best method of this run"
    several = len({place.board.dataset for place in places}) > 1
    rows: list[list[TableCell]] = []
    for place in places[:_MAX_ROWS]:
        if (
            len(labels) > 1
            and (group := [TableCell(place.label[: plain.WIDTH], "group")]) not in rows
        ):
            rows.append(group)
        with_dataset = several and place.board.dataset != name
        rows.append(_row(place, with_dataset, "name" if len(labels) == 1 else "twin"))
    names = ["board", "score", "rank", "best entry", "minus best", "paired 95 %"]
    lines = plain.paragraph(f"Where {who} would stand on the leaderboard of {title}:", width=width)
    lines += plain.grid(header_cells(names, "board"), rows, width)
    if len(places) > _MAX_ROWS:
        lines.append(f"and on {count(len(places) - _MAX_ROWS, 'more board')}")
    return "\n".join(lines)


def _row(place: _Place, with_dataset: bool, style: str) -> list[TableCell]:
    entries = {**place.rivals, place.label: place.own}
    comparison = judge_entries(place.board, place.metric, entries)
    leader = next(name for name in comparison.scores.index if name != place.label)
    found = comparison.head_to_head(place.label, leader)
    board = place.board.label(short=True, without=[] if with_dataset else ["dataset"])
    figures = (
        percent(place.score),
        f"{comparison.table['rank'][place.label]} of {len(entries)}",
        leader if len(leader) <= 24 else f"{leader[:21]}...",
        points(found.difference),
        between(found.low, found.high),
    )
    return [TableCell(board, style), *map(TableCell, figures)]
