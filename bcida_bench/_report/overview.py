"""Several boards in one table: methods down, boards across, and each twin under its method."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.errors import count
from bcida_bench._report.cells import Table, TableCell
from bcida_bench._report.tables import dagger_note, keyed, name_cell, tone
from bcida_bench._report.wording import MISSING, marked, metric_label, percent, points, some
from bcida_bench._stats.across import order_methods
from bcida_bench._stats.board import Board
from bcida_bench._stats.comparison import Comparison, Judged, transfers
from bcida_bench._stats.conditions import Stress
from bcida_bench._stats.inference import ALPHA, MIN_SUBJECTS
from bcida_bench._stats.summary import summarise_boards

_STAR = f"*: p < {ALPHA:g}, corrected for the methods of that board"
#: As many as fit 80 characters beside the names.
MAX_COLUMNS = 4
#: The least share of places in the table that should have a board.
FILLED = 0.8
#: A dataset with a longer name heads a group of rows, and not a column.
_LONGEST_HEAD = 30


@dataclass(frozen=True, eq=False)
class Overview:
    """Which methods are shown on which boards.

    Attributes
    ----------
    groups : the boards of each group of rows, by the group's title and then by column.
    methods : the methods of each group, less those that would only repeat an earlier group.
    scope : what all the boards share.
    """

    boards: Sequence[Board]
    groups: dict[str, dict[str, Board]]
    methods: dict[str, list[str]]
    scope: str


def board_names(boards: Sequence[Judged]) -> dict[Judged, str]:
    """What tells each of these boards from the others."""
    varied = _varied(boards)
    return {board: _name(board, varied, boards) for board in boards}


def lay_out(boards: Sequence[Board]) -> Overview:
    varied = _varied(boards)
    down = _down(boards, varied)
    across = [field for field in varied if field not in down]
    unnamed = "clean" if "condition" in across else "standard" if across else "score"
    groups: dict[str, dict[str, Board]] = {}
    for board in boards:
        column = _name(board, across, boards) or unnamed
        groups.setdefault(_name(board, down, boards), {})[column] = board
    seen: set[tuple[Any, ...]] = set()
    methods = {title: _methods(group, seen) for title, group in groups.items()}
    shared = boards[0].key.label(without=varied) or count(len(boards), "board")
    return Overview(boards, groups, methods, marked(shared, all(b.simulated for b in boards)))


def _varied(boards: Sequence[Comparison]) -> list[str]:
    return [field for field in BoardKey._fields if _n_distinct(boards, [field]) > 1]


def _n_distinct(boards: Sequence[Comparison], fields: list[str]) -> int:
    return len({tuple(getattr(board.key, field) for field in fields) for board in boards})


def _name(board: Comparison, fields: list[str], among: Sequence[Comparison]) -> str:
    """Only these fields of its label. Where K tells boards apart, K=0 is said too."""
    text = board.key.label(without=[field for field in BoardKey._fields if field not in fields])
    if "calibration" in fields and not board.key.calibration:
        text = f"{text}, K=0" if text else "K=0"
    is_odd = "dataset" in fields and board.simulated and not all(b.simulated for b in among)
    return marked(text, is_odd)


def _down(boards: Sequence[Board], varied: list[str]) -> list[str]:
    """What makes groups of rows: access, and calibration too if the table is wide or has gaps."""
    longest = max(len(board.key.dataset) for board in boards)
    if "dataset" in varied and longest > _LONGEST_HEAD:
        return ["dataset", *(field for field in varied if field == "access")]
    access = ["access"] if "access" in varied and len(varied) > 1 else []
    protocol = [field for field in varied if field in ("access", "calibration", "variant")]
    columns = _n_distinct(boards, [field for field in varied if field not in access])
    has_gaps = len(boards) < FILLED * _n_distinct(boards, access) * columns
    return protocol if has_gaps or (columns > MAX_COLUMNS and protocol != varied) else access


def _methods(boards: dict[str, Board], seen: set[tuple[Any, ...]]) -> list[str]:
    """The best first. Of controls, only plain recentring and any that leads a board."""
    table = pd.concat({column: board.table for column, board in boards.items()})
    table = table[table["status"] != "skipped"]
    dataset = next(iter(boards.values())).key.dataset
    references = {board.reference for board in boards.values()}
    by_method = table.groupby(level=1, sort=False)
    wanted = []
    for method, rows in by_method:
        columns = rows.index.get_level_values(0)
        shown = zip(columns, rows["score"].map(percent), rows["p_value"] < ALPHA, strict=True)
        cells = {(method, dataset, *cell) for cell in shown}
        is_new = not cells <= seen or rows["uses_test_trials"].any()
        seen |= cells
        is_wanted = rows["requested"].any() or method in references or (rows["rank"] == 1).any()
        if is_new and is_wanted:
            wanted.append(method)
    twins = set(table.loc[table.index.get_level_values(1).isin(wanted), "twin"])
    has_twin = by_method["gain"].count() > 0
    order = dict.fromkeys([*order_methods(transfers(list(boards.values()))).index, *wanted])
    return [m for m in order if m in wanted and (has_twin[m] or m not in twins)]


def overview_table(overview: Overview) -> Table:
    columns = list(dict.fromkeys(column for group in overview.groups.values() for column in group))
    boards, rows, shown = overview.boards, [], set()
    for title, group in overview.groups.items():
        if title and overview.methods[title]:
            rows.append([TableCell(title, "group")])
        across, own = [group.get(column) for column in columns], list(group.values())
        for method in overview.methods[title]:
            rows.append([name_cell(method, own), *(_cell(b, method, True) for b in across)])
            twins = {board.table["twin"].get(method) for board in own}
            for twin in (t for t in twins if any(t in board.table.index for board in own)):
                name = name_cell(twin, own)._replace(style="twin")
                rows.append([name, *(_cell(board, twin, False) for board in across)])
            shown |= {method, *twins}
    scored = [board for board in boards if board.n_subjects] or boards
    sizes = sorted({board.n_subjects for board in scored})
    metrics = " or ".join(dict.fromkeys(metric_label(board.metric) for board in scored))
    fewest = f"{sizes[0]} to " if sizes[1:] else ""
    notes = [f"{metrics} of {fewest}{count(sizes[-1], 'subject')}"]
    if any(len(board.gains) for board in boards):
        notes[0] += ", and the gain over the twin below it: the same pipeline without adaptation"
        if sizes[-1] >= MIN_SUBJECTS:
            notes.append(_STAR)
    if any(_is_repeat(overview, title) for title in overview.groups):
        notes.append("A row that would repeat an earlier one is left out")
    if hidden := {m for board in boards for m in board.scores.index if m not in shown}:
        notes.append(f"Not shown: {count(len(hidden), 'other control')}")
    return Table(
        name="overview",
        title="Score and gain on every board",
        scope=overview.scope,
        note=f"{'. '.join(notes)}. {dagger_note(rows)}".strip(),
        headers=[TableCell(text, "name") for text in ["method", *columns]],
        rows=rows,
        data=summarise_boards(boards),
    )


def _is_repeat(overview: Overview, title: str) -> bool:
    """Whether a whole group has scores, but no row."""
    boards = overview.groups[title].values()
    return not overview.methods[title] and any(len(board.scores) for board in boards)


def _cell(board: Board | None, method: str, with_gain: bool) -> TableCell:
    if board is None or method not in board.table.index:
        return TableCell(MISSING)
    row = board.table.loc[method]
    if row.status != "ok":
        return TableCell(MISSING) if row.status == "skipped" else TableCell(row.status, "faint")
    if not with_gain or pd.isna(row.gain):
        return TableCell(percent(row.score))
    gain = _gain(row)
    return gain._replace(text=f"{percent(row.score)} {gain.text}")


def _gain(row: Any) -> TableCell:
    star = "*" if row.p_value < ALPHA else ""
    return TableCell(f"{points(row.gain):>5}{star}", tone(row.gain, row.p_value))


def conditions_table(stresses: Sequence[Stress[Board]]) -> Table:
    """Gains by condition; of several boards, the lowest. A method with no twin shows its score."""
    every = [board for stress in stresses for board in stress.boards]
    table = pd.concat([stress.table for stress in stresses], ignore_index=True)
    conditions = list(dict.fromkeys(board.key.condition for board in every))
    paired = table[table["gain"].notna()]
    named = {m for board in every for m in board.table.index[board.table["requested"]]}
    alone = table[table["method"].isin(named - {*paired["method"], *paired["twin"]})]
    rows = []
    for title, part, column in (("gain over the twin", paired, "gain"), ("score", alone, "score")):
        if len(part) and len(alone):
            rows.append([TableCell(title, "group")])
        for method, own in part.groupby("method", sort=False):
            lowest = own.sort_values(column).drop_duplicates("condition")
            cells = {
                row.condition: _gain(row)
                if column == "gain"
                else TableCell(f"{percent(row.score):>5}")
                for row in lowest.itertuples()
            }
            # The lowest of the boards that are left would flatter it.
            for board in every:
                if (status := board.table["status"].get(method)) in ("failed", "incomplete"):
                    cells[board.key.condition] = TableCell(status, "faint")
            missing = TableCell(f"{MISSING:>5}")
            rows.append([name_cell(method, every), *(cells.get(c, missing) for c in conditions)])
    first = stresses[0].boards[0]
    datasets = some(list(dict.fromkeys(board.key.dataset for board in every)))
    scope = count(len(stresses), "board") if stresses[1:] else first.key.label(without=["dataset"])
    notes = ["Points above the twin on the same trials."] if len(paired) else []
    if stresses[1:]:
        notes.append(f"Each cell is the lowest of the {len(stresses)} boards.")
    if paired["p_value"].count():
        notes.append(f"{_STAR}.")
    data = keyed(table, first, [key for key in BoardKey._fields if key != "condition"])
    return Table(
        name="conditions",
        title=f"{'Gain' if len(paired) else 'Score'} under each condition",
        scope=marked(f"{datasets}: {scope}", any(board.simulated for board in every)),
        note=" ".join([*notes, dagger_note(rows)]).strip(),
        headers=[TableCell(text or "clean", "name") for text in ["method", *conditions]],
        rows=rows,
        data=data if len(stresses) == 1 else summarise_boards(every),
    )
