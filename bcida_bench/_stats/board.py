"""From a run's folds to the analysis of each of its boards."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import pandas as pd

from bcida_bench._contract.boards import BoardKey
from bcida_bench._runs.record import BOARD_KEYS, DOMAIN_KEYS, BoardRecord, RunRecord
from bcida_bench._stats.comparison import Comparison, judge_board
from bcida_bench._stats.roles import (
    alignment_reference,
    is_developed_on,
    is_idle,
    uses_test_trials,
)


@dataclass(frozen=True, eq=False)
class Board(Comparison):
    """A board of a run: its comparison, and what only the folds can tell.

    Attributes
    ----------
    record : the board as ``run.json`` has it.
    folds : its rows of ``scores.csv``.
    domains : the score of each ranked method (columns) on each target domain, averaged over seeds
        and draws.
    by_seed : the score of each ranked method and seed (rows) for each subject (columns).
    table : it has a row for every method, ranked ones first; ``Results.summary`` describes the
        columns. It also has whether a method ``uses_test_trials``, whether it is
        ``idle`` (able to use them, but not shown any) and ``developed_here``.
    """

    record: BoardRecord
    folds: pd.DataFrame
    domains: pd.DataFrame
    by_seed: pd.DataFrame

    @cached_property
    def seeds(self) -> dict[str, list[int]]:
        """Those of each ranked method."""
        return _seeds(self.by_seed)


def by_board(frame: pd.DataFrame, records: list[BoardRecord]) -> list[pd.DataFrame]:
    """The rows of scores, predictions or labels that belong to each of the boards."""
    positions = frame.groupby(BOARD_KEYS, sort=False, observed=True).indices
    return [frame.iloc[positions.get(BoardKey.of(record), [])] for record in records]


def analyse_boards(scores: pd.DataFrame, run: RunRecord) -> list[Board]:
    parts = zip(run["boards"], by_board(scores, run["boards"]), strict=True)
    return [_analyse(record, folds, run) for record, folds in parts if len(folds)]


def _analyse(record: BoardRecord, folds: pd.DataFrame, run: RunRecord) -> Board:
    key, metric = BoardKey.of(record), record["metric"]
    table = _completeness(folds, metric).join(_roles(key, run))
    ranked = table.index[table["status"] == "ok"]
    scored = folds[folds["method"].isin(ranked) & (folds["status"] == "ok")]
    domains = scored.groupby([*DOMAIN_KEYS, "method"])[metric].mean().unstack("method")
    scores = domains.groupby("subject").mean().T.astype(float)
    by_seed = scored.groupby(["method", "seed", *DOMAIN_KEYS])[metric].mean()
    by_seed = by_seed.groupby(["method", "seed", "subject"]).mean().unstack("subject")

    twins = {method["label"]: method["twin"] for method in run["methods"]}
    reference = alignment_reference([m for m in run["methods"] if m["label"] in scores.index])
    rivals = dict.fromkeys(table.index[table["uses_test_trials"]], reference)
    gains, over_reference = (_paired(scores, by_seed, others) for others in (twins, rivals))
    found = judge_board(
        key,
        metric,
        scores,
        gains,
        twins,
        reference=reference,
        controls=table.index[~table["requested"]],
        over_reference=over_reference,
        simulated=record["simulated"],
        data_digest=record["data_digest"],
    )

    table["twin"] = [twins.get(name) for name in table.index]
    table["seconds"] = scored.groupby("method")["seconds"].mean()
    table = table.join(found.table.drop(columns=["twin", "requested"]))
    table = table.loc[[*found.scores.index, *table.index.difference(ranked, sort=False)]]
    return Board(
        **{each.name: getattr(found, each.name) for each in fields(found)} | {"table": table},
        record=record,
        folds=folds,
        domains=domains,
        by_seed=by_seed[found.scores.columns],
    )


def _roles(key: BoardKey, run: RunRecord) -> pd.DataFrame:
    data = [key.dataset, *([run["suite"]["name"]] if run["suite"] else [])]
    rows = {
        method["label"]: {
            "requested": method["requested"],
            "uses_test_trials": uses_test_trials(method["access"], key.access),
            "idle": is_idle(method["access"], key.access),
            "developed_here": is_developed_on(method, data),
        }
        for method in run["methods"]
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def _seeds(by_seed: pd.DataFrame) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    for method, seed in by_seed.index:
        found.setdefault(method, []).append(seed)
    return found


def _paired(
    scores: pd.DataFrame, by_seed: pd.DataFrame, others: Mapping[str, str | None]
) -> pd.DataFrame:
    """Each ranked method less its other one, under the seeds that both ran.

    Merged runs can give them different seeds. A seed that only one of them had would put its luck
    into the gain; with no seed in common there is no gain.
    """
    seeds, rows = _seeds(by_seed), {}
    values = dict(zip(by_seed.index, by_seed[scores.columns].to_numpy(), strict=True))
    for method in scores.index:
        other = others.get(method)
        if other is None or other == method or other not in seeds:
            continue
        if shared := [seed for seed in seeds[method] if seed in seeds[other]]:
            gains = np.ma.masked_invalid([values[method, s] - values[other, s] for s in shared])
            if gains.count(axis=0).all():
                rows[method] = gains.mean(axis=0).filled()
    return pd.DataFrame(list(rows.values()), list(rows), scores.columns, dtype=float)


def _completeness(folds: pd.DataFrame, metric: str) -> pd.DataFrame:
    """Whether each method can be ranked: it must have a score wherever any method was tried.

    A domain that every method skipped says something about the data, and counts against none.
    """
    domain = folds.groupby([*DOMAIN_KEYS, "draw"], sort=False).ngroup().to_numpy()
    status, reasons = folds["status"].to_numpy(), folds["reason"].fillna("").to_numpy()
    subjects = folds["subject"].to_numpy()
    ok = (status == "ok") & folds[metric].notna().to_numpy()
    tried = set(domain[status != "skipped"])
    rows = {}
    for method, own in folds.groupby("method", sort=False).indices.items():
        done, failed = own[ok[own]], own[status[own] == "failed"]
        missed = [i for i in own[~ok[own]] if domain[i] in tried]
        if len(failed):
            state, causes = "failed", reasons[failed]
        elif not len(done):
            state, causes = "skipped", reasons[missed or own]
        elif missed or set(domain[done]) != tried:
            state, causes = "incomplete", reasons[missed]
        else:
            state, causes = "ok", reasons[:0]
        rows[method] = {
            "status": state,
            "reason": max(dict.fromkeys(causes), key=list(causes).count, default=""),
            "n_subjects": len(set(subjects[done])),
            "n_folds": len(done) + len(missed),
            "n_failed": len(failed),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")
