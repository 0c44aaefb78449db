"""The audit of a run: the controls, then what follows from those that are flagged."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from bcida_bench._audit import controls
from bcida_bench._audit.cleaning import after_cleaning
from bcida_bench._audit.controls import CONTROLS, NotRunError, Portion
from bcida_bench._audit.maps import scalp_map
from bcida_bench._audit.record import NOT_RUN, REMAINDER, RUN, AuditRecord
from bcida_bench._audit.rule import Guess, is_near
from bcida_bench._audit.scoring import Score, Scorer, clean_boards, metric_of
from bcida_bench._contract.boards import ALIGNMENT_REFERENCE, BoardKey
from bcida_bench._contract.errors import InputError
from bcida_bench._engine.plan import Plan
from bcida_bench._engine.run import Compute
from bcida_bench._engine.views import View, view_of
from bcida_bench._registry.method import Method
from bcida_bench._registry.resolve import resolve_methods
from bcida_bench._runs.record import AUDIT_COLUMNS, AUDIT_NUMBERS, BOARD_KEYS

#: A board's plain baseline is the first of these that its access level admits.
BASELINES = (ALIGNMENT_REFERENCE, "ts-lr")
#: The controls that another band or window can close.
WITHIN_TRIALS = ("eyes", "cue", "muscle")

Row = dict[str, Any]


@dataclass
class _ControlRun:
    """One classifier of one control, on one board."""

    board: BoardKey
    control: str
    method: str
    score: Score
    given: str = ""
    guess: Guess | None = None
    baseline: Score = field(default_factory=Score)

    def limit(self, n_tests: int) -> float:
        """How far luck reaches; NaN if it was not run."""
        if self.guess is None or self.score.reason:
            return math.nan
        return self.guess.limit(self.score.subjects, n_tests)

    def is_flagged(self, n_tests: int) -> bool:
        if self.guess is None or not self.score.mean > self.limit(n_tests):
            return False
        return is_near(self.score.mean, self.guess.level, self.baseline.mean)

    def row(self, n_tests: int) -> Row:
        row = _row(self.board, self.control, self.method, self.given, self.score)
        row["baseline"] = self.baseline.mean
        if self.guess is not None and not self.score.reason:
            row |= {"chance": self.guess.level, "limit": self.limit(n_tests)}
            row["flagged"] = self.is_flagged(n_tests)
        return row


@dataclass
class _Case:
    """One plan on its way through the audit."""

    plan: Plan
    tests: list[_ControlRun]
    #: The flagged controls, and the boards on which any is.
    flagged: list[str] = field(default_factory=list)
    boards: list[BoardKey] = field(default_factory=list)
    #: The flags that may close them, and the plan under those.
    flags: str = ""
    remedy: Plan | None = None
    #: The controls again under the remedy, and after the methods' own cleaning steps.
    remedied: list[_ControlRun] = field(default_factory=list)
    cleaned: list[_ControlRun] = field(default_factory=list)
    #: Each method by its label, without the flagged electrodes and time, and what it had left.
    remainders: dict[str, dict[BoardKey, Score]] = field(default_factory=dict)
    left: str = ""


def audit_run(
    plans: Sequence[Plan],
    methods: Sequence[Method],
    seeds: Sequence[int],
    scores: pd.DataFrame,
    compute: Compute,
) -> tuple[pd.DataFrame, list[AuditRecord]]:
    """The rows of ``audit.csv``, and a record of each plan. ``scores`` are the run's own."""
    scorer = Scorer(compute)
    auditor = _Auditor(scorer, methods, seeds, scores)
    cases = [_Case(plan, auditor.tests(plan, clean_boards(plan), CONTROLS)) for plan in plans]
    scorer.run()
    n_tests = sum(not test.score.reason for case in cases for test in case.tests)
    for case in cases:
        auditor.add_baselines(case.plan, case.tests, n_tests, is_as_run=True)
    scorer.run()

    for case in cases:
        found = [test for test in case.tests if test.is_flagged(n_tests)]
        case.flagged = list(dict.fromkeys(test.control for test in found))
        case.boards = list(dict.fromkeys(test.board for test in found))
        if found:
            auditor.try_remedy(case)
            auditor.try_cleaning(case)
            auditor.try_without_flagged(case)
    scorer.run()
    for case in cases:
        if case.remedy is not None:
            auditor.add_baselines(case.remedy, case.remedied, n_tests, is_as_run=False)
    scorer.run()

    rows = []
    for case in cases:
        own = [test.row(n_tests) for test in case.tests + case.cleaned] + auditor.remainders(case)
        own.sort(key=lambda row: clean_boards(case.plan).index(BoardKey.of(row)))
        rows += [row | {"metric": metric_of(case.plan)} for row in own]
    table = pd.DataFrame(rows, columns=AUDIT_COLUMNS).astype(dict.fromkeys(AUDIT_NUMBERS, float))
    mapped: set[object] = set()
    return table.astype({"flagged": "boolean"}), [_record(c, n_tests, mapped) for c in cases]


class _Auditor:
    """Gives a scorer what each stage needs scored."""

    def __init__(
        self, scorer: Scorer, methods: Sequence[Method], seeds: Sequence[int], scores: pd.DataFrame
    ) -> None:
        self._scorer, self._methods, self._seeds, self._scores = scorer, methods, seeds, scores
        self._named = [method for method in methods if method.requested]
        self._method = functools.cache(lambda name: resolve_methods(name, twins=False)[0])

    def tests(
        self, plan: Plan, boards: Sequence[BoardKey], names: Iterable[str]
    ) -> list[_ControlRun]:
        """Every classifier of these controls."""
        tests = []
        for control in names:
            read_once = functools.cache(lambda reader: reader(plan))
            for name, reader in CONTROLS[control].items():
                try:
                    tests += self._read(read_once(reader), control, self._method(name), boards)
                except NotRunError as why:
                    tests += [_ControlRun(b, control, name, Score(reason=str(why))) for b in boards]
        return tests

    def add_baselines(
        self, plan: Plan, tests: Sequence[_ControlRun], n_tests: int, is_as_run: bool
    ) -> None:
        """A baseline costs more than all controls, so it is only run where one of them beats luck.

        ``is_as_run`` says whether the run's own scores are of this plan, and may hold it already.
        """
        for board in dict.fromkeys(test.board for test in tests):
            own = [test for test in tests if test.board == board]
            baseline = next(m for m in map(self._method, BASELINES) if m.level(board.access))
            labels = [m.label for m in self._methods if m.argument == baseline.argument]
            if is_as_run and labels:
                score = self._as_run(plan, board, labels[0])
            elif any(test.score.mean > test.limit(n_tests) for test in own):
                score = self._scorer.add(plan, [board], baseline, self._seeds[:1])[board]
            else:
                continue
            for test in own:
                test.baseline = score

    def try_remedy(self, case: _Case) -> None:
        """Flags are only recommended once they have been tried."""
        remedy = controls.remedy(case.plan, case.flagged)
        if remedy == View():
            return
        try:
            case.remedy = view_of(case.plan, remedy)
        except InputError:
            return
        case.flags = controls.as_flags(remedy)
        case.remedied = self.tests(case.remedy, case.boards, WITHIN_TRIALS)

    def try_cleaning(self, case: _Case) -> None:
        """The control ``eyes``, after each set of cleaning steps that the named methods have."""
        if "eyes" not in case.flagged:
            return
        eyes = [test for test in case.tests if test.control == "eyes" and not test.score.reason]
        baselines = {test.board: test.baseline for test in eyes}
        portion = Portion(view_of(case.plan, View()), eyes[0].given)
        classifiers = list(dict.fromkeys(test.method for test in eyes))
        for method in after_cleaning(self._named, classifiers, case.plan.collection.context):
            for test in self._read(portion, "eyes", method, case.boards):
                case.cleaned.append(replace(test, baseline=baselines[test.board]))

    def try_without_flagged(self, case: _Case) -> None:
        twins = {method.twin for method in self._named}
        methods = [method for method in self._methods if method.requested or method.label in twins]
        try:
            rest = controls.without_flagged(case.plan, case.flagged)
        except NotRunError as why:
            unrun = dict.fromkeys(case.boards, Score(reason=str(why)))
            case.remainders = {method.label: unrun for method in methods}
            return
        case.left = rest.given
        for method in methods:
            scores = self._scorer.add(rest.plan, case.boards, method, self._seeds)
            case.remainders[method.label] = scores

    def remainders(self, case: _Case) -> list[Row]:
        """For each named method that has a score, how much of that and of its gain is left."""
        rows = []
        for board in case.boards:
            for method in self._named:
                full = self._as_run(case.plan, board, method.label)
                if full.reason:
                    continue
                left = case.remainders[method.label][board]
                row = _row(board, REMAINDER, method.label, case.left, left)
                row["full_score"] = full.mean
                if method.twin in case.remainders:
                    row["gain"] = left.mean - case.remainders[method.twin][board].mean
                    row["full_gain"] = full.mean - self._as_run(case.plan, board, method.twin).mean
                rows.append(row)
        return rows

    def _read(
        self, portion: Portion, control: str, method: Method, boards: Sequence[BoardKey]
    ) -> list[_ControlRun]:
        scores = self._scorer.add(portion.plan, boards, method, self._seeds[:1])
        is_usable = any(not fold.unusable for fold in portion.plan.folds)
        guess = Guess.on(portion.plan.folds, metric_of(portion.plan)) if is_usable else None
        return [
            _ControlRun(b, control, method.label, scores[b], portion.given, guess) for b in boards
        ]

    def _as_run(self, plan: Plan, board: BoardKey, label: str) -> Score:
        folds, score = self._scores[self._scores["method"] == label], Score()
        score.take(folds[(folds[BOARD_KEYS] == list(board)).all(axis=1)], metric_of(plan))
        return score


def _row(board: BoardKey, control: str, method: str, given: str, score: Score) -> Row:
    return {
        **_plain(board),
        "control": control,
        "method": method,
        "status": NOT_RUN if score.reason else RUN,
        "reason": score.reason,
        "given": given,
        "score": score.mean,
    }


def _plain(board: BoardKey) -> dict[str, Any]:
    return board._replace(access=str(board.access))._asdict()


def _record(case: _Case, n_tests: int, mapped: set[object]) -> AuditRecord:
    """``mapped`` holds the sets of trials that have a map already, and gains this one."""
    plan, still_flagged = case.plan, case.flagged
    if case.remedy is not None:
        still_flagged = [test.control for test in case.remedied if test.is_flagged(n_tests)]
        still_flagged += [name for name in case.flagged if name not in WITHIN_TRIALS]
    targets = list({fold.target.domain: fold.target for fold in plan.folds}.values())
    trials = plan.experiment.label, tuple((t.domain.key, len(t.y)) for t in targets)
    is_new = trials not in mapped
    mapped.add(trials)
    return AuditRecord(
        boards=[_plain(board) for board in clean_boards(plan)],
        simulated=any(domain.request.dataset.simulated for domain in plan.collection.domains),
        flags=case.flags,
        still_flagged=list(dict.fromkeys(still_flagged)),
        map=scalp_map(plan.collection, targets) if is_new else None,
    )
