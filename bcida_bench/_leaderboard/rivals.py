"""Where a run's methods would stand on the leaderboard, without running its entries."""

import contextlib
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from bcida_bench._cache.entries import Cache, StorageError, digest
from bcida_bench._cache.source_digests import core_key
from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.errors import count
from bcida_bench._leaderboard.boards import official_suites
from bcida_bench._leaderboard.packaged import PackagedEntry, packaged_entries
from bcida_bench._report import plain
from bcida_bench._report.cells import Cell, header_cells
from bcida_bench._report.wording import between, marked, percent, points
from bcida_bench._runs.record import BOARD_KEYS, DOMAIN_KEYS, BoardRecord, MethodRecord, SuiteRecord
from bcida_bench._runs.tables import RunTables

#: A run's scores are compared with the entries' to this many decimals.
_DECIMALS = 9
_MAX_ROWS = 12

Scores = dict[str, float]
_Entered = dict[tuple[BoardKey, str], list[tuple[str, Scores]]]


@dataclass(frozen=True)
class _Place:
    label: str
    board: BoardKey
    scores: Scores
    rivals: list[tuple[str, Scores]]

    @property
    def score(self) -> float:
        return fmean(self.scores.values())

    @property
    def rank(self) -> int:
        above = self.score + 10.0**-_DECIMALS
        return 1 + sum(fmean(scores.values()) > above for _, scores in self.rivals)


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
    # The intervals need SciPy, which takes longer to import than a cached run does.
    code = core_key("_stats", "_report", "_leaderboard/rivals.py")
    width = max(shutil.get_terminal_size().columns, plain.WIDTH)
    key = f"reports/{digest(title, places, width, code)}"
    if (text := Cache().find(key)) is None:
        text = _text(title, places, width)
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
    """Each entry's title and scores, by the board and the digest of its data."""
    found = defaultdict(list)
    for entry in entries:
        for row in entry["rows"]:
            found[BoardKey(*row["board"]), row["data_digest"]].append(
                (entry["title"], row["scores"])
            )
    return found


def _places(results: RunTables, entered: _Entered) -> Iterator[_Place]:
    rows = results.scores.groupby([*BOARD_KEYS, "method"], observed=True).indices
    for method in (method for method in results.run["methods"] if method["requested"]):
        found = []
        for board in results.run["boards"]:
            key, label = BoardKey.of(board), method["label"]
            folds = results.scores.iloc[rows.get((*key, label), [])]
            rivals = entered.get((key, board["data_digest"]), [])
            # A method that is on the board does not compete with its own entry.
            own = method["package"] and method["argument"]
            rivals = [(name, scores) for name, scores in rivals if name != own]
            if rivals and not folds["status"].eq("failed").any():
                domains = folds.groupby(DOMAIN_KEYS, observed=True)[board["metric"]].mean().dropna()
                scores = domains.groupby("subject", observed=True).mean().to_dict()
                if scores.keys() == rivals[0][1].keys():
                    found.append((_distance(method, board), _Place(label, key, scores, rivals)))
        nearest = min((distance for distance, _ in found), default=None)
        yield from (place for distance, place in found if distance == nearest)


def _distance(method: MethodRecord, board: BoardRecord) -> tuple[bool, bool]:
    """A method also runs on boards that offer more than it uses. Those come last."""
    unused = bool(board["calibration"]) and method["calibration"] == "unused"
    return board["access"] not in method["access"], unused


def _text(suite: str, places: list[_Place], width: int) -> str:
    labels = list(dict.fromkeys(place.label for place in places))
    who = labels[0] if len(labels) == 1 else "each method"
    if len(places) > _MAX_ROWS and len(labels) > 1:
        best = {place.board: place for place in sorted(places, key=lambda place: place.score)}
        order = list(dict.fromkeys(place.board for place in places))
        places = sorted(map(best.__getitem__, order), key=lambda place: labels.index(place.label))
        who = "each board's best method of this run"
    several = len({place.board.dataset for place in places}) > 1
    rows: list[list[Cell]] = []
    for place in places[:_MAX_ROWS]:
        if len(labels) > 1 and (group := [Cell(place.label[: plain.WIDTH], "group")]) not in rows:
            rows.append(group)
        rows.append(_row(place, several, "name" if len(labels) == 1 else "twin"))
    names = ["board", "score", "rank", "best entry", "minus best", "paired 95 %"]
    lines = plain.paragraph(f"Where {who} would stand on the leaderboard of {suite}:", width=width)
    lines += plain.grid(header_cells(names, "board"), rows, width)
    if len(places) > _MAX_ROWS:
        lines.append(f"and on {count(len(places) - _MAX_ROWS, 'more board')}")
    return "\n".join(lines)


def _row(place: _Place, with_dataset: bool, style: str) -> list[Cell]:
    from bcida_bench._stats.inference import contrasts

    leader, best = max(place.rivals, key=lambda rival: fmean(rival[1].values()))
    found = contrasts(np.array([[score - best[name] for name, score in place.scores.items()]]))
    board = place.board.label(short=True, without=[] if with_dataset else ["dataset"])
    figures = (
        percent(place.score),
        f"{place.rank} of {len(place.rivals) + 1}",
        leader if len(leader) <= 24 else f"{leader[:21]}...",
        points(found.mean[0]),
        between(found.low[0], found.high[0]),
    )
    return [Cell(board, style), *map(Cell, figures)]
