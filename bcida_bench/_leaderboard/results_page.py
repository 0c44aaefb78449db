"""The tables of the site's first page as Markdown: docs/results.md, and the README's scores."""

from collections import Counter
from collections.abc import Iterator, Sequence

from bcida_bench._contract.access import Access
from bcida_bench._leaderboard import verdicts
from bcida_bench._leaderboard.listings import BoardRow, Figures
from bcida_bench._leaderboard.overview import (
    AccessTable,
    ConditionTable,
    Digest,
    MethodLine,
    digests,
    is_loss,
)
from bcida_bench._leaderboard.standings import Standing
from bcida_bench._report.escaping import markdown_text
from bcida_bench._report.wording import DAGGER, duration, percent, points, some

_OPENING = """\
<!-- Written by `bcida-bench leaderboard record`. Do not edit. -->
# Results

To choose a method, find the table for what your decoder may see of the new user, day or task, and
start at its top. These are the [leaderboard](leaderboard.md)'s entries on real EEG. To repeat a
row's figures on one dataset:

```sh
bcida-bench compare --suite bci-iv-2a --method mekt
```

A cell such as 76.9 (+13.7\\*) is the mean score over the subjects of one
[board](glossary.md#board), in per cent, and the [gain](glossary.md#gain) over the method's
[twin](glossary.md#twin). Most differences between neighbours are within noise. The site has the
intervals, each subject, a test of any two entries, and the simulated and the smallest boards.

|sign or column|means|
|---|---|
|bold|the best score of its board|
|\\*|p < 0.05, corrected for the methods of that board or column|
|†|its designers saw its test scores on these data, so they are optimistic|
|beats|how many methods it is ahead of, among those with which it shares a board|
|over|the mean gain over the reference method, on the boards that have both|
|time|for one fold, on the submitter's machine|
|an empty cell|no entry|

A table lists only the methods that use what its boards offer.
"""


def results_page(boards: Sequence[Standing]) -> str:
    current, earlier = digests(boards)
    real = {row.listing for board in boards if not board.suite.simulated for row in board.entered}
    marks = Counter(listing.verdict.mark for listing in real)
    tally = ", ".join(f"{marks[mark]} {mark}" for mark in verdicts.SHOWN if marks[mark])
    parts = [f"Entries: {tally or 'none'}."]
    retired = {each.title: each.retirement["why"] for each in real if each.retirement}
    for why in sorted(set(retired.values())):
        titles = sorted(f"`{title}`" for title in retired if retired[title] == why)
        parts.append(f"{some(titles, 8)}: {why}")
    parts += [*map(markdown_text, current.caveats), *_tables(current, "##")]
    for digest in earlier:
        names = some([name for name, _ in digest.editions], 8)
        parts += [
            f"## Earlier version {digest.editions[0][1]} of {markdown_text(names)}",
            "These scores cannot be compared with those of today's version.",
            *map(markdown_text, digest.caveats),
            *_tables(digest, "###"),
        ]
    return "\n".join([_OPENING, "\n\n".join(parts), ""])


def headline_table(boards: Sequence[Standing], titles: Sequence[str]) -> str:
    """These methods across subjects, given unlabelled target trials, on today's real boards."""
    wanted = "cross-subject", Access.UNLABELED, 0, "", ""
    shown = [
        board
        for board in digests(boards)[0].boards
        if board.key[1:] == wanted and board.testable and not board.repeats
    ]
    table = [["method", *(markdown_text(board.key.dataset) for board in shown)]]
    for title in titles:
        cells = [next((row for row in b.ranked if row.label == title), None) for b in shown]
        if any(cells):
            dagger = DAGGER if MethodLine(title, cells).is_developed_here else ""
            table.append([f"`{title}`{dagger}", *map(_score, cells)])
    return _table(table)


def _tables(digest: Digest, level: str) -> Iterator[str]:
    for table in digest.by_access:
        yield from (f"{level} {table.title}", _by_access(table))
    if digest.by_condition:
        yield f"{level} Under the conditions of real use"
        yield (
            "The gain over the twin, in points, under each [condition](glossary.md#condition). "
            "A loss is bold."
        )
    for stress in digest.by_condition:
        yield f"{level}# {markdown_text(stress.boards[0].key.label(without=['condition']))}"
        yield _by_condition(stress)


def _by_access(table: AccessTable) -> str:
    over = [f"over {table.reference}"] if table.reference else []
    names = [board.key.label(without=["access", "calibration"]) for board in table.boards]
    rows = [["method", "beats", *over, "time", *map(markdown_text, names)]]
    for line in table.lines:
        if table.is_made_for(line) or line.label == table.reference:
            gain = [_signed(line.over_reference)] if over else []
            time = duration(line.seconds).replace("<", "&lt;")
            facts = [f"{line.n_beaten}/{line.n_met}", *gain, time]
            rows.append([_name(line), *facts, *map(_score, line.cells)])
    return _table(rows)


def _by_condition(table: ConditionTable) -> str:
    rows = [["method", *(board.key.condition or "clean" for board in table.boards)]]
    return _table(rows + [[_name(line), *map(_gain, line.cells)] for line in table.lines])


def _name(line: MethodLine) -> str:
    flags = "".join(f" ({flag})" for flag in line.flags)
    return f"{markdown_text(line.label)}{DAGGER if line.is_developed_here else ''}{flags}"


def _signed(figures: Figures) -> str:
    if figures.gain is None:
        return ""
    return points(figures.gain).replace("-", "−") + ("\\*" if figures.is_starred else "")


def _score(row: BoardRow | None) -> str:
    if row is None:
        return ""
    score = f"**{percent(row.score)}**" if row.figures.rank == 1 else percent(row.score)
    return score if row.figures.gain is None else f"{score} ({_signed(row.figures)})"


def _gain(row: BoardRow | None) -> str:
    if row is None:
        return ""
    return f"**{_signed(row.figures)}**" if is_loss(row) else _signed(row.figures)


def _table(rows: list[list[str]]) -> str:
    rule = ["---", *["--:"] * (len(rows[0]) - 1)]
    return "\n".join(f"|{'|'.join(row)}|" for row in [rows[0], rule, *rows[1:]])
