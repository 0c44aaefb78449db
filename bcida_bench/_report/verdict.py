"""What a whole study shows, in a few sentences however many boards it has.

No sentence says that anything helped, hurt or beat recentring unless ``Study.holds`` it.
"""

from collections.abc import Sequence
from statistics import median
from typing import Any

import pandas as pd

from bcida_bench._contract.access import Access
from bcida_bench._contract.errors import count
from bcida_bench._report import findings, missing
from bcida_bench._report.audit import audit_findings
from bcida_bench._report.findings import Finding, Outcome
from bcida_bench._report.overview import board_names
from bcida_bench._report.paper import sweep
from bcida_bench._report.wording import DAGGER, estimate, percent, points, some, whole_percent
from bcida_bench._runs.record import RunRecord
from bcida_bench._runs.tables import RunTables
from bcida_bench._stats.across import Combination
from bcida_bench._stats.analysis import Analysis
from bcida_bench._stats.board import Board
from bcida_bench._stats.ceiling import Gap
from bcida_bench._stats.comparison import ALIGNMENT_COLUMNS, REFERENCE, Comparison, transfers
from bcida_bench._stats.conditions import NEGLIGIBLE, Stress
from bcida_bench._stats.inference import ALPHA, TOLERANCE
from bcida_bench._stats.study import Study

#: Rows of the tables of boards, each with its board.
Rows = list[tuple[Comparison, Any]]
#: How many boards' detectable gains are simulated for their median.
_SAMPLED = 5


def run_verdict(analysis: Analysis, results: RunTables) -> list[Finding]:
    """The findings, and last the ``caution``s: what puts the scores in doubt."""
    every = analysis.every_board
    found = study_verdict(transfers(analysis.boards), analysis.study)
    curves = [curve for curve in analysis.curves if curve.baseline]
    if len(curves) == 1:
        found.append(findings.saving(curves[0]))
    found += [*gap_closed(analysis.gaps), *sweep.findings(analysis, results.run), *_idle(every)]
    found += under_conditions(analysis.stresses, analysis.study)
    found += [*missing.left_out(every, board_names(every)), *audit_findings(results)]
    return found + [Finding("caution", text) for text in cautions(analysis)]


def study_verdict(boards: Sequence[Comparison], study: Study) -> list[Finding]:
    """Whether adaptation helped, what it adds to recentring, and who leads, on clean boards."""
    if len(boards) != 1:
        found = [*_adaptation(boards, study), *over_alignment(boards, study)]
        return [*found, _leaders(boards)] if boards else []
    (board,) = boards
    found = [findings.verdict(board, study), *over_alignment(boards, study)]
    # Without gains the verdict names the leader, and of a twin that ties it has said all.
    is_said = board.gains.empty or (len(board.scores) == 2 and not board.gains.any(axis=None))
    return found if is_said else [*found, Finding("ranking", findings.leader(board))]


def cautions(analysis: Analysis) -> list[str]:
    boards = analysis.every_board
    texts = [text for board in boards for text in board.record["warnings"]]
    return list(dict.fromkeys([*texts, *missing.uneven_seeds(boards), *_developed_here(boards)]))


def _developed_here(boards: list[Board]) -> list[str]:
    ranked = (board.table.loc[board.scores.index] for board in boards)
    names = list(dict.fromkeys(m for table in ranked for m in table.index[table["developed_here"]]))
    if not names:
        return []
    who = f"{some(names, 8)} {'were' if names[1:] else 'was'}"
    return [f"{who} developed on this data ({DAGGER}), and may do less well on other data."]


def other_warnings(analysis: Analysis, run: RunRecord) -> list[str]:
    """Those that the verdict does not hold."""
    said = cautions(analysis)
    return [
        text for text in [*findings.label_warnings(analysis), *run["warnings"]] if text not in said
    ]


def _idle(boards: list[Board]) -> list[Finding]:
    """The methods that the run never let adapt."""
    if any(board.key.access != Access.NONE or board.is_ceiling for board in boards):
        return []
    rows = (board.table[board.table["idle"] & board.table["requested"]] for board in boards)
    if not (names := list(dict.fromkeys(name for table in rows for name in table.index))):
        return []
    text = f"{some(names)} can adapt to test trials, but saw none: try --access unlabeled."
    return [Finding("try next", text)]


def _adaptation(boards: Sequence[Comparison], study: Study) -> list[Finding]:
    paired: Rows = [(b, row) for b in boards for _, row in b.table.loc[b.gains.index].iterrows()]
    paired = _distinct([entry for entry in paired if entry[1].requested] or paired)
    if not paired:
        return []
    if not any(board.gains.loc[row.name].any() for board, row in paired):
        sees = any(findings.sees_target(board) for board, _ in paired)
        start = "Adaptation made no difference" if sees else findings.NOTHING_SEEN
        ties = some(list(dict.fromkeys(f"{row.name} ties with {row.twin}" for _, row in paired)))
        return [Finding("unclear", f"{start}: {ties} on every subject.")]
    tested = [(board, row) for board, row in paired if board.testable]
    if not tested and not _pooled(boards, study):
        most, best = max(b.n_subjects for b, _ in paired), max(paired, key=lambda e: e[1].gain)[1]
        largest = f"The largest gain is {points(best.gain)}, by {best.name}."
        return [Finding("untested", f"{findings.too_few(most)}. {largest}")]

    found = []
    sure = [row for board, row in tested if study.holds(board, row.name)]
    sides: list[tuple[Outcome, int]] = [("helped", 1), ("hurt", -1)]
    for outcome, sign in sides:
        if rows := [row for row in sure if sign * row.gain > 0]:
            found.append(Finding(outcome, f"Adaptation {outcome}: {_tally(rows, tested)}."))
    pooled = _pooled(boards, study)
    for outcome, sign in sides:
        if parts := [text for gain, text in pooled.values() if sign * gain > 0]:
            text = f"Adaptation {outcome} when datasets are pooled: {some(parts, 4)}."
            found.append(Finding(outcome, text))
    decided = {*(row.name for row in sure), *pooled}
    if rest := [(board, row) for board, row in tested if row.name not in decided]:
        names = some(list(dict.fromkeys(row.name for _, row in rest)), 5)
        found.append(Finding("unclear", f"No significant effect: {names}.", _reach(rest, study)))
    if n_lost := sum(row.p_value < ALPHA for _, row in tested) - len(sure):
        stars = count(n_lost, "starred result does", "starred results do")
        found.append(Finding("unclear", f"{stars} not hold when {findings.all_counted(study)}."))
    return found


def _pooled(boards: Sequence[Comparison], study: Study) -> dict[str, tuple[float, str]]:
    """For each method, the gain of the widest combination of these boards in which it holds."""
    asked = {method for board in boards for method in findings.asked_about(board).index}
    found: dict[str, tuple[float, str]] = {}
    for scope, _, method in study.rows:
        if not isinstance(scope, Combination) or not set(scope.boards) <= set(boards):
            continue
        if method in asked and study.holds(scope, method):
            gain, n = scope.table.at[method, "gain"], count(len(scope.datasets), "dataset")
            found.setdefault(method, (gain, f"{method} ({points(gain)} on {n}, {scope.scope})"))
    return found


def _distinct(rows: Rows) -> Rows:
    """A method that ignores what a richer access offers gives one result on two boards."""
    first: dict[object, tuple[Comparison, Any]] = {}
    for board, row in rows:
        scores, gains = board.scores.loc[row.name], board.gains.loc[row.name]
        result = row.name, board.key._replace(access=""), *scores, *gains
        first.setdefault(result, (board, row))
    return list(first.values())


def _tally(rows: list[Any], among: Rows) -> str:
    """Each method of these rows with its number of boards, the most frequent first."""
    tried = [row.name for _, row in among]
    gains = pd.Series([row.gain for row in rows], [row.name for row in rows])
    by_method = gains.groupby(level=0, sort=False)
    parts = [
        f"{name} on {len(own)} of {count(tried.count(name), 'board')} ({_span(own)})"
        for name, own in sorted(by_method, key=lambda group: -len(group[1]))
    ]
    return some([parts[0], *(p.replace(" boards (", " (") for p in parts[1:])], 4)


def _span(gains: pd.Series) -> str:
    return " to ".join(dict.fromkeys(map(points, sorted([gains.min(), gains.max()], key=abs))))


def _reach(rows: Rows, study: Study) -> str:
    spread = sorted(
        (float(board.gains.loc[row.name].std()), i) for i, (board, row) in enumerate(rows)
    )
    varied = [rows[i] for deviation, i in spread if deviation > TOLERANCE]
    if not varied:
        return ""
    middle = varied[max(0, len(varied) - _SAMPLED) // 2 :][:_SAMPLED]
    size = percent(median(study.detectable_gain(board, row.name) for board, row in middle))
    return (
        f"On a typical board the study would find a gain of {size} points {findings.FOUR_IN_FIVE}."
    )


def over_alignment(boards: Sequence[Comparison], study: Study) -> list[Finding]:
    """What plain recentring gains, what the best method adds to it, and which differ from it."""
    rivals: Rows = [(b, row) for b in boards for _, row in b.over_alignment.iterrows()]
    own = _recentring_itself(boards, study, is_compared=bool(rivals))
    if not rivals:
        return [Finding("recentring", own)] if own else []
    board, best = max(rivals, key=lambda entry: entry[1].gain_over_alignment)
    place, size = board_names(boards)[board], estimate(*best[ALIGNMENT_COLUMNS])
    text = f"{own} The {'largest gain' if rivals[1:] else 'gain'} over plain recentring ".lstrip()
    text += f"({board.reference}) is {size}, by {best.name}{f' on {place}' if place else ''}."
    if not any(board.testable for board, _ in rivals):
        return [Finding("recentring", text)]

    sure = [row for board, row in rivals if study.holds(board, row.name, REFERENCE)]
    above, below = (
        list(dict.fromkeys(row.name for row in sure if sign * row.gain_over_alignment > 0))
        for sign in (1, -1)
    )
    somewhere = " on at least one board" if boards[1:] else ""
    if above:
        detail = f"{some(above)} {'beat' if above[1:] else 'beats'} recentring significantly"
        detail += f"{somewhere}."
    elif any(row.alignment_mark == "helped" for _, row in rivals):
        detail = f"No method beats recentring significantly when {findings.all_counted(study)}."
    else:
        detail = f"No method beats recentring significantly{' on any board' if somewhere else ''}."
    if below:
        detail += f" Recentring beats {some(below)}{somewhere}."
    return [Finding("recentring", text, detail)]


def _recentring_itself(boards: Sequence[Comparison], study: Study, is_compared: bool) -> str:
    """Its gain over its own twin. If it was asked for and has no rival, that has been said."""
    rows: Rows = [
        (board, board.table.loc[board.reference])
        for board in boards
        if board.reference in board.gains.index and board.gains.loc[board.reference].any()
    ]
    if not rows or (not is_compared and rows[0][1].requested):
        return ""
    first, tested = rows[0][1], [row for board, row in rows if board.testable]
    sure = [row.gain for board, row in rows if study.holds(board, row.name)]
    helped, hurt = sum(gain > 0 for gain in sure), sum(gain < 0 for gain in sure)
    if len(rows) == 1:
        size = estimate(first.gain, first.gain_low, first.gain_high, first.p_value)
        outcome = "it helps" if helped else "it hurts" if hurt else "no significant effect"
        if first.p_value < ALPHA and not sure:
            outcome += f" when {findings.all_counted(study)}"
    else:
        size = _span(pd.Series([row.gain for _, row in rows]))
        parts = [f"{verb} on {n}" for verb, n in (("helps", helped), ("hurts", hurt)) if n]
        outcome = f"it {some(parts)} of {count(len(tested), 'board')}"
        outcome = outcome if parts else "no significant effect on any board"
    text = f"Plain recentring itself gains {size} over {first.twin}"
    return f"{text}: {outcome}." if tested else f"{text}."


def _leaders(boards: Sequence[Comparison]) -> Finding:
    """Who is first how often, each out of the boards that it is ranked on."""
    scored = [board for board in boards if len(board.scores)]
    if not scored:
        return findings.NO_RESULT
    scored = [board for board in scored if len(board.scores) > 1] or scored  # alone is no win
    firsts = pd.Series([m for b in scored for m in b.scores.index if b.table["rank"][m] == 1])
    wins = firsts.value_counts()
    met = {method: sum(method in board.scores.index for board in scored) for method in wins.index}
    if set(met.values()) == {len(scored)}:
        text = some([f"{method} on {n}" for method, n in wins.items()])
        return Finding("ranking", f"Highest score: {text} of {count(len(scored), 'board')}.")
    text = some([f"{m} on {n} of its {count(met[m], 'board')}" for m, n in wins.items()])
    return Finding("ranking", f"Highest score: {text}.")


def gap_closed(gaps: Sequence[Gap]) -> list[Finding]:
    """The share of the way to the within-session ceiling; of several boards, its range."""
    if not gaps:
        return []
    table = pd.concat([gap.table for gap in gaps])
    parts = []
    for method, own in table.groupby(level=0, sort=False)["closed"]:
        if own.count():
            shares = dict.fromkeys(map(whole_percent, (own.min(), own.max())))
            parts.append(f"{method} closes {' to '.join(shares)}")
    doubts = []
    where = " on at least one board" if gaps[1:] else ""
    if none := list(dict.fromkeys(table.loc[table["closed"].isna(), "twin"])):
        doubts.append(
            f"Within a session, {some(none)} scored no higher than with transfer{where}, "
            "which leaves no gap to close."
        )
    if not parts:
        return [Finding("ceiling", doubts[0])]
    if rough := list(
        dict.fromkeys(table.index[table["closed"].notna() & table["closed_low"].isna()])
    ):
        doubts.append(f"For {some(rough)} the gap itself is uncertain{where}.")
    text = f"Of the gap between no adaptation and the within-session ceiling, {some(parts, 6)}."
    return [Finding("ceiling", text, " ".join(doubts))]


def under_conditions(stresses: Sequence[Stress[Comparison]], study: Study) -> list[Finding]:
    """For each condition, whose gain turns into a loss; of several boards, where it is worst."""
    if not stresses:
        return []
    names = board_names([stress.boards[0] for stress in stresses])
    table = pd.concat([s.table.assign(board=names[s.boards[0]]) for s in stresses])
    table = table[table["gain"].notna()]
    found, held = [], []
    for condition in dict.fromkeys(b.key.condition for s in stresses for b in s.boards):
        if not condition:
            continue
        rows = table[table["condition"] == condition]
        unjudged = list(dict.fromkeys(m for stress in stresses for m in stress.unjudged(condition)))
        unknown = (
            f"what becomes of the gain of {some(unjudged, 8)} is not known" if unjudged else ""
        )
        if turns := _turns(rows[rows["turns"]]):
            outcome: Outcome = "hurt" if (rows["turns"] & rows["harms"]).any() else "conditions"
            text = f"Under {condition}, the gain turns {turns}"
            found.append(Finding(outcome, f"{text}; {unknown}." if unknown else f"{text}."))
        elif unknown:
            rest = f" The other gains do not turn into a loss{_size(rows)}." if len(rows) else ""
            found.append(Finding("conditions", f"Under {condition}, {unknown}.{rest}"))
        elif (rows["clean_gain"] > 0).any():
            held.append(condition)
    if held:
        size = _size(table[table["condition"].isin(held)])
        found.append(
            Finding("conditions", f"No gain turns into a loss{size} under {some(held, 8)}.")
        )
    return found


def _size(rows: pd.DataFrame) -> str:
    """A loss too small to be called one is not denied either."""
    has_one = ((rows["clean_gain"] >= 0) & (rows["gain"] < -TOLERANCE)).any()
    return f" of over {percent(NEGLIGIBLE)} points" if has_one else ""


def _turns(turned: pd.DataFrame) -> str:
    harm, doubt = turned[turned["harms"]], turned[~turned["harms"]]
    doubt = doubt[~doubt["method"].isin(harm["method"])]
    sure = "not significant" if doubt["p_value"].count() else "not tested"
    if (doubt["p_value"] < ALPHA).any():
        sure += " over the whole study"
    kinds = {"into harm": harm, f"into a loss ({sure})": doubt}
    return ", and ".join(f"{kind} for {_worst(rows)}" for kind, rows in kinds.items() if len(rows))


def _worst(rows: pd.DataFrame) -> str:
    parts = []
    for row in rows.sort_values("gain").drop_duplicates("method").itertuples():
        place = f"; {row.board}" if row.board else ""
        parts.append(f"{row.method} ({points(row.clean_gain)} to {points(row.gain)}{place})")
    return some(parts)
