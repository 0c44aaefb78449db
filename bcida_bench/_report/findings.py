"""What the statistics say, in sentences."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Literal

import pandas as pd

from bcida_bench._contract.access import Access
from bcida_bench._contract.errors import count
from bcida_bench._report.wording import decimal, marked, metric_label, p_clause, percent, some
from bcida_bench._stats import inference
from bcida_bench._stats.across import Combination
from bcida_bench._stats.analysis import Analysis
from bcida_bench._stats.board import Board
from bcida_bench._stats.calibration import Curve
from bcida_bench._stats.chance import Chance
from bcida_bench._stats.comparison import Comparison
from bcida_bench._stats.inference import ALPHA, MIN_SUBJECTS
from bcida_bench._stats.study import Scope, Study

WORST_SUBJECTS = 3
FOUR_IN_FIVE = "four times in five"
NOTHING_SEEN = "There was nothing to adapt to under access none"

Outcome = Literal[
    "helped",
    "hurt",
    "mixed",
    "unclear",
    "untested",
    "ranking",
    "recentring",
    "calibration",
    "conditions",
    "ceiling",
    "sweep",
    "audit",
    "missing",
    "try next",
    "audit",
    "shortcut",
    "caution",
    "no result",
]


@dataclass(frozen=True)
class Finding:
    outcome: Outcome
    text: str
    #: What qualifies ``text``, such as whom its method harmed.
    detail: str = ""


NO_RESULT = Finding("no result", "No method completed every fold, so none is ranked.")


def board_name(board: Board, without: Collection[str] = ()) -> str:
    name = f"{board.key.dataset}: {board.key.label(without=['dataset', *without])}"
    return marked(name, board.simulated)


def board_facts(board: Board, chance: Chance | None) -> str:
    """What the scores are, and what guessing would give."""
    if board.scores.empty:
        return ""
    facts = f"{metric_label(board.metric)}, {count(board.n_subjects, 'subject')}."
    if chance is not None and not chance.limits.count():
        facts += f" Chance is {percent(chance.level)}."
    elif chance is not None:
        facts += (
            f" Chance is {percent(chance.level)}; on {chance.trials.median():.0f} trials, a "
            f"subject needs over {percent(chance.limits.median())} to beat it."
        )
    return facts


def asked_about(board: Comparison) -> pd.DataFrame:
    """The rows that have a gain over a twin; those of controls only if no other has one."""
    gains = board.table.loc[board.gains.index]
    return gains[gains["requested"]] if gains["requested"].any() else gains


def verdict(board: Comparison, study: Study) -> Finding:
    """Whether adaptation helped on one board of a study; failing any gain to judge, who leads."""
    if board.scores.empty:
        return NO_RESULT
    if board.gains.empty:
        caution = "" if board.testable else f" {too_few(board.n_subjects)}."
        return Finding("ranking", leader(board) + caution, _detectable_lead(board))
    gains = asked_about(board)
    by_subject = board.gains.loc[gains.index]
    if not by_subject.to_numpy().any():
        only = gains.iloc[0]
        ties = (
            f"{only.name} ties with {only.twin}" if len(gains) == 1 else "all tie with their twins"
        )
        start = "Adaptation made no difference" if sees_target(board) else NOTHING_SEEN
        return Finding("unclear", f"{start}: {ties} on every subject.")
    found = _adaptation(board, gains, study)
    varied = gains.loc[by_subject.std(axis=1) > inference.TOLERANCE, "gain"]
    if found.outcome == "unclear" and len(varied) and not gains["p_value"].lt(ALPHA).any():
        size, whose = percent(study.detectable_gain(board, varied.idxmax())), varied.idxmax()
        reach = f"This study would find a gain of {size} points by {whose} {FOUR_IN_FIVE}."
        return replace(found, detail=f"{found.detail} {reach}")
    return found


def sees_target(board: Comparison) -> bool:
    """Whether the protocol gives methods anything of the target to adapt to."""
    return bool(board.key.access != Access.NONE or board.key.calibration)


def _detectable_lead(board: Comparison) -> str:
    if len(board.scores) < 2 or not board.testable or (board.pairs.p < ALPHA).any():
        return ""
    scores = board.scores.to_numpy()
    lead = inference.detectable(scores[0] - scores[1:], 0)
    if lead <= inference.TOLERANCE:
        return ""
    over = f"{percent(lead)} points over {board.scores.index[1]}"
    return f"This board would find a lead of {over} {FOUR_IN_FIVE}."


def combined_verdict(combination: Combination, study: Study) -> Finding:
    table = combination.table
    first = list(table.index[table["mean_rank"] == table["mean_rank"].min()])
    lead = f"Best mean rank: {some(first)} ({decimal(table['mean_rank'].min())})."
    gains = table[table["gain"].notna()].assign(twin="its twin")
    if gains.empty:
        return Finding("ranking", lead)
    found = _adaptation(combination, gains, study)
    return Finding(found.outcome, found.text, f"{found.detail} {lead}")


def saving(curve: Curve) -> Finding:
    """The most calibration that any method saves."""
    if curve.baseline is None or curve.savings.empty:
        best = curve.points.loc[curve.points["score"].idxmax()]
        text = (
            f"The highest score is {percent(best.score)}, by {best.method} at K={best.calibration}."
        )
        return Finding("calibration", text)
    sure = curve.savings[curve.savings["saves"]]
    if sure.empty:
        return Finding("calibration", f"No method is seen to save trials against {curve.baseline}.")
    best = sure.sort_values(["saved", "score"]).iloc[-1]
    needed, saved = round(best.calibration + best.saved, 1), round(best.saved, 1)
    return Finding(
        "calibration",
        f"On average, {best.method} saves {best.bound} {saved:g} calibration trials per class.",
        f"It scores {percent(best.score)} at K={best.calibration}; for that, {curve.baseline} "
        f"needs {best.bound} {needed:g} trials.",
    )


def _adaptation(scope: Scope, gains: pd.DataFrame, study: Study) -> Finding:
    gains = gains.assign(study_p=[study.p_value(scope, method) for method in gains.index])
    gains = gains.sort_values("gain", ascending=False, kind="stable")
    sure, starred = gains[gains["study_p"] < ALPHA], gains[gains["p_value"] < ALPHA]
    helped, hurt = sure[sure["gain"] > 0], sure[sure["gain"] < 0]
    if len(helped) and len(hurt):
        both = f"{_change(helped.iloc[0])}, but {_change(hurt.iloc[-1])}"
        return Finding("mixed", f"Adaptation both helped and hurt: {both}.")
    outcome: Outcome
    if len(sure):
        outcome, row = ("helped", helped.iloc[0]) if len(helped) else ("hurt", hurt.iloc[-1])
        among = f" in {len(sure)} of {len(gains)} methods" if len(gains) > 1 else ""
        text = f"Adaptation {outcome}{among}: {_change(row)}."
    elif len(starred):
        outcome, row = "unclear", starred.loc[starred["study_p"].idxmin()]
        text = (
            f"No significant effect: {_change(row)}, but that does not hold when "
            f"{all_counted(study)}{p_clause(row.study_p)}."
        )
    else:
        outcome, row = "untested" if scope.n_subjects < MIN_SUBJECTS else "unclear", gains.iloc[0]
        start = too_few(scope.n_subjects) if outcome == "untested" else "No significant effect"
        among = f". Best of {len(gains)}" if len(gains) > 1 else ""
        text = f"{start}{among}: {_change(row)}."
    harm = f"It harmed {row.n_harmed} of {count(scope.n_subjects, 'subject')}."
    return Finding(outcome, text, harm)


def all_counted(study: Study) -> str:
    return f"all {study.n_tests} comparisons of the study are counted"


def leader(board: Comparison) -> str:
    """Who has the highest score and, if that can be tested, whether the lead means anything."""
    ranked = board.table.loc[board.scores.index]
    first = list(ranked.index[ranked["rank"] == 1])
    score = percent(ranked["score"].iloc[0])
    if len(ranked) == 1:
        return f"{first[0]} scores {score}; no other method is ranked."
    lead = f"{some(first)} {'leads' if len(first) == 1 else 'tie for first'} with {score}"
    rest = ranked.drop(first)
    if rest.empty or not board.testable:
        return f"{lead}."
    if rest["tied_with_best"].all():
        others = rest.index[0] if len(rest) == 1 else "any other"
        return f"{lead}, not significantly ahead of {others}."
    if (board.pairs.p[0, len(first) :] < ALPHA).all():
        return (
            f"{lead}, significantly ahead of {rest.index[0] if len(rest) == 1 else 'all others'}."
        )
    group = list(ranked.index[ranked["tied_with_best"]])
    if len(beaten := ranked.index.difference(group, sort=False)) < len(group) - 2:
        verb = "are" if len(beaten) > 1 else "is"
        text = f"The leading group is all but {some(list(beaten), 12)}"
        return f"{lead}. {text}, which {verb} significantly below another method."
    text = f"{lead}. The leading group, which no method beats significantly: {some(group, 12)}."
    # A small but steady deficit is significant, and a larger one that varies is not.
    beats = (board.pairs.p < ALPHA) & (board.pairs.mean > 0)
    passed = [
        f"{method} (by {ranked.index[beats[:, i].argmax()]})"
        for i, method in enumerate(ranked.loc[: group[-1]].index)
        if method not in group
    ]
    return f"{text} Beaten despite a high mean: {some(passed)}." if passed else text


def worst_subjects(board: Board) -> str:
    """The subjects whom the leading method serves worst."""
    if board.n_subjects < 2:
        return ""
    lowest = board.scores.iloc[0].nsmallest(min(WORST_SUBJECTS, board.n_subjects - 1))
    named = some([f"{subject} ({percent(score)})" for subject, score in lowest.items()])
    return f"{lowest.name} does worst on {'subjects' if len(lowest) > 1 else 'subject'} {named}."


def too_few(n_subjects: int) -> str:
    return f"Too few subjects for a test ({n_subjects}; it takes {MIN_SUBJECTS})"


def _change(row: Any) -> str:
    size = f"{percent(abs(row.gain))} points"
    if row.study_p < ALPHA:
        move = f"gains {size} over" if row.gain > 0 else f"loses {size} against"
    else:
        move = f"is {size} {'below' if row.gain < 0 else 'above'}" if row.gain else "ties with"
    return f"{row.name} {move} {row.twin}{p_clause(row.p_value)}"


def label_warnings(analysis: Analysis) -> list[str]:
    """One warning for each dataset that has subjects far below chance."""
    cases: dict[str, dict[str, str]] = {}
    for board, chance in zip(analysis.boards, analysis.chances, strict=True):
        for case in chance.inversions if chance else []:
            session = f", session {case.session}" if case.session else ""
            text = f"subject {case.subject}{session} ({percent(case.score)} with {case.method})"
            cases.setdefault(board.key.dataset, {}).setdefault(case.subject, text)
    return [
        f"{dataset}: far below chance: {some(list(found.values()), 5)}. Check for swapped labels."
        for dataset, found in cases.items()
    ]
