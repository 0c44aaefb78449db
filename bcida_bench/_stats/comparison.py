"""The analysis of one board, from its methods' scores by subject.

A run's report and the leaderboard both call ``judge_board``, and work out nothing themselves.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.evaluations import EVALUATIONS
from bcida_bench._contract.metrics import METRICS
from bcida_bench._stats import inference
from bcida_bench._stats.inference import ALPHA, TOLERANCE, Contrasts

ALIGNMENT_COLUMNS = [f"gain_over_alignment{end}" for end in ("", "_low", "_high", "_p_value")]
#: What a gain is measured from: the method's twin, or the board's reference.
TWIN, REFERENCE = "twin", "reference"

Mark = Literal["helped", "hurt", "unclear", "untested"]


class HeadToHead(NamedTuple):
    """One method less another. ``low``, ``high`` and ``p`` are NaN with too few subjects."""

    difference: float
    low: float
    high: float
    p: float
    mark: Mark
    by_subject: pd.Series


@dataclass(frozen=True, eq=False)
class Comparison:
    """The methods that are ranked on one board, and what follows from their scores.

    Attributes
    ----------
    scores : the score of each method (rows, best first) for each subject (columns).
    differences : each subject's gains. Its rows are (``TWIN``, method) and (``REFERENCE``, method).
    reference : the label of plain recentring, if it is ranked.
    pairs : the difference of each two rows of ``scores``. A pair has one test, wherever it appears.
    table : a row for each method, with ``rank``, ``tied_with_best``, ``twin``, ``requested``,
        the columns of ``score_statistics`` and ``gain_statistics``, ``ALIGNMENT_COLUMNS`` and
        ``alignment_mark``.
    """

    key: BoardKey
    metric: str
    simulated: bool
    data_digest: str
    scores: pd.DataFrame
    differences: pd.DataFrame
    reference: str | None
    pairs: Contrasts
    table: pd.DataFrame

    @property
    def n_subjects(self) -> int:
        return self.scores.shape[1]

    @property
    def testable(self) -> bool:
        return self.n_subjects >= inference.MIN_SUBJECTS

    @property
    def is_ceiling(self) -> bool:
        """Whether methods learn from the target's own session, so that nothing is transferred."""
        evaluation = EVALUATIONS.get(self.key.evaluation)  # a submission may name any
        return evaluation is not None and evaluation.splits_target

    @cached_property
    def gains(self) -> pd.DataFrame:
        """Each subject's gain over the twin, for the methods that have one."""
        return gains_over(self.differences, TWIN)

    @cached_property
    def over_alignment(self) -> pd.DataFrame:
        """The rows of ``table`` that are compared with ``reference``, the best first."""
        return self.table[self.table["gain_over_alignment"].notna()]

    def head_to_head(self, method: str, other: str) -> HeadToHead:
        """``method`` less ``other``, with the test that this pair has everywhere on the board."""
        i, j = self.scores.index.get_indexer([method, other])
        found = [matrix[i, j] for matrix in self.pairs]
        if np.isnan(found[0]):  # too far down a crowded board to be among all pairs
            values = self.scores.to_numpy()
            found = [each[max(i, j)] for each in inference.contrasts(values[min(i, j)] - values)]
            if i > j:
                found = [-found[0], -found[2], -found[1], found[3]]
        difference, low, high, p = map(float, found)
        by_subject = self.scores.loc[method] - self.scores.loc[other]
        return HeadToHead(difference, low, high, p, mark(difference, p), by_subject)

    def pairwise(self) -> pd.DataFrame:
        """Every pair of methods, the better first."""
        first, second = np.triu_indices(len(self.scores), 1)
        values, names = self.scores.to_numpy(), self.scores.index
        return pd.DataFrame(
            {
                "method": names[first],
                "other": names[second],
                "difference": self.pairs.mean[first, second],
                "effect_size": inference.effect_size(values[first] - values[second]),
                "p_value": self.pairs.p[first, second],
                "difference_low": self.pairs.low[first, second],
                "difference_high": self.pairs.high[first, second],
            }
        )


#: A comparison, or a run's board.
Judged = TypeVar("Judged", bound=Comparison, covariant=True)


def judge_board(
    key: BoardKey,
    metric: str,
    scores: pd.DataFrame,
    gains: pd.DataFrame,
    twins: Mapping[str, str | None],
    *,
    reference: str | None = None,
    adapting: Collection[str] = (),
    controls: Collection[str] = (),
    over_reference: pd.DataFrame | None = None,
    simulated: bool = False,
    data_digest: str = "",
) -> Comparison:
    """Rank the methods of a board, and test their gains.

    Parameters
    ----------
    scores : (methods, subjects), without gaps. Methods of equal rank keep their order.
    gains : the same less the twin's score, for the methods that have a twin.
    twins : the name of each method's twin. It need not be a row of ``scores``.
    reference : the row that is plain recentring.
    adapting : the methods that use test trials here. Each is compared with ``reference``.
    controls : the methods that nobody asked for, which ran only to be compared with.
    over_reference : the gains over it, where they are not the plain differences of ``scores``.
    data_digest : tells the same recordings under another name, when boards are combined.
    """
    rank = pd.Series(inference.ranks(scores.mean(axis=1).to_numpy()), scores.index, dtype="Int64")
    rank = rank.sort_values(kind="stable")
    scores = scores.loc[rank.index, sorted(scores.columns, key=natural_order)].astype(float)
    if over_reference is None:
        rivals = [m for m in scores.index if m in adapting and reference not in (None, m)]
        over_reference = scores.loc[rivals] - (scores.loc[reference] if rivals else 0)
    parts = {
        over: part.reindex([m for m in scores.index if m in part.index], columns=scores.columns)
        for over, part in {TWIN: gains, REFERENCE: over_reference}.items()
    }
    differences = pd.DataFrame(
        np.concatenate([part.to_numpy(dtype=float) for part in parts.values()]),
        pd.MultiIndex.from_tuples(
            [(over, m) for over, part in parts.items() for m in part.index],
            names=["over", "method"],
        ),
        scores.columns,
    )
    differences = differences.mask(differences.abs() <= TOLERANCE, 0.0)
    pairs, tests = _test(scores, differences, twins, reference, controls)

    testable = scores.shape[1] >= inference.MIN_SUBJECTS
    tied = inference.unbeaten(pairs) if testable else np.full(len(scores), None)
    table = score_statistics(scores, metric).assign(
        rank=rank,
        tied_with_best=pd.array(tied, dtype="boolean"),
        twin=[twins.get(method) for method in scores.index],
        requested=~scores.index.isin(list(controls)),
    )
    aligned = gains_over(tests, REFERENCE)[["gain", "gain_low", "gain_high", "p_value", "mark"]]
    aligned.columns = [*ALIGNMENT_COLUMNS, "alignment_mark"]
    table = table.join(gains_over(tests, TWIN)).join(aligned).rename_axis("method")
    digest = data_digest or key.dataset
    return Comparison(key, metric, simulated, digest, scores, differences, reference, pairs, table)


def _test(
    scores: pd.DataFrame,
    differences: pd.DataFrame,
    twins: Mapping[str, str | None],
    reference: str | None,
    controls: Collection[str],
) -> tuple[Contrasts, pd.DataFrame]:
    """The test of every pair of methods, and ``gain_statistics`` of each row of ``differences``.

    A pair is judged once, so that no two statements about it can disagree: in the first of these
    families that holds it. They are the gains over twins, the same of controls, the gains over the
    reference, and those of ``compare_rows``. Controls are apart because they are not entered on a
    leaderboard, where a mark must be what it was in the run's report.
    """
    over, methods = (differences.index.get_level_values(level) for level in (0, 1))
    others = [twins.get(m) if kind == TWIN else reference for kind, m in differences.index]
    places = np.column_stack([scores.index.get_indexer(names) for names in (methods, others)])
    on_board, is_control = places[:, 1] >= 0, methods.isin(list(controls))
    values = differences.to_numpy()

    pairs, found = inference.compare_rows(scores.to_numpy()), np.empty((4, len(values)))
    for family in (over == REFERENCE, (over == TWIN) & is_control, (over == TWIN) & ~is_control):
        found[:, family] = inference.contrasts(values[family])
        entered = family & on_board
        inference.enter(pairs, places[entered].tolist(), Contrasts(*found[:, entered]))
    found[:, on_board] = [matrix[tuple(places[on_board].T)] for matrix in pairs]
    return pairs, gain_statistics(differences, Contrasts(*found))


def transfers(boards: Sequence[Judged]) -> list[Judged]:
    """The boards that a verdict is about: no ceiling, unless there is nothing else."""
    return [board for board in boards if not board.is_ceiling] or list(boards)


def mark(difference: float, p: float) -> Mark:
    """What a test found. Tables star the first two."""
    if np.isnan(p):
        return "untested"
    if p >= ALPHA:
        return "unclear"
    return "helped" if difference > 0 else "hurt"


def gains_over(frame: pd.DataFrame, over: str) -> pd.DataFrame:
    """The rows of one kind, ``TWIN`` or ``REFERENCE``, by method."""
    return frame[frame.index.get_level_values(0) == over].droplevel(0)


def score_statistics(scores: pd.DataFrame, metric: str) -> pd.DataFrame:
    """The mean of each row of (rows, subjects), and its interval within the possible scores."""
    ends = inference.interval(scores.to_numpy(dtype=float))
    low, high = np.clip(ends, METRICS[metric].lowest, 1)
    return pd.DataFrame({"score": scores.mean(axis=1), "score_low": low, "score_high": high})


def gain_statistics(gains: pd.DataFrame, found: Contrasts | None = None) -> pd.DataFrame:
    """Describe (rows, subjects) gains, in which NaN is a subject that a row lacks.

    Unless ``found`` has their tests, they are one family.
    """
    values = gains.to_numpy(dtype=float)
    found = found or inference.contrasts(values)
    columns = {
        "gain": found.mean,
        "gain_low": found.low,
        "gain_high": found.high,
        "effect_size": inference.effect_size(values),
        "p_value": found.p,
        "mark": pd.array(list(map(mark, found.mean, found.p)), dtype=object),
        "n_harmed": pd.array(inference.harmed(values), dtype="Int64"),
    }
    return pd.DataFrame(columns, index=gains.index)


def natural_order(name: str) -> list[Any]:
    """A sort key that puts subject 2 before subject 10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d+)", name))]
