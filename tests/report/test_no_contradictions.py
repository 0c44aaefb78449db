"""Whatever the scores, no two statements about a board disagree."""

import numpy as np
import pandas as pd
import pytest

from bcida_bench._report import findings, tables
from bcida_bench._report.verdict import over_alignment
from bcida_bench._stats.board import analyse_boards
from bcida_bench._stats.comparison import REFERENCE
from bcida_bench._stats.inference import ALPHA
from bcida_bench._stats.study import judge_study
from made_up_results import board, made_up

NAMES = ["recenter-ts-lr", *"abcdefgh"]
TWINS = {"a": "e", "b": "e", "c": "f", "d": "recenter-ts-lr"}


@pytest.fixture(scope="module")
def template():
    return made_up(board({name: [0.5] * 16 for name in NAMES}), twins=TWINS, adapting=NAMES[:5])


def random_board(template, seed):
    """Some methods are steady and some erratic; coarse scores make ties."""
    rng = np.random.default_rng(seed)
    n, names = rng.choice([6, 7, 9, 12, 16]), rng.permutation(NAMES)[: rng.integers(2, 10)]
    noise = rng.normal(size=(len(names), n)) * rng.choice([0, 0.01, 0.03, 0.1], (len(names), 1))
    values = rng.uniform(0.55, 0.8, n) + rng.choice([0, 0.02, 0.05, 0.1], (len(names), 1)) + noise
    drawn = pd.DataFrame(values.clip(0, 1).round(2), names, [str(i + 1) for i in range(n)]).stack()
    scores = template.scores.set_index(["method", "subject"]).loc[drawn.index]
    scores = scores.assign(balanced_accuracy=drawn).rename_axis(["method", "subject"])
    return analyse_boards(scores.reset_index(), template.run)[0]


@pytest.mark.slow
def test_no_two_statements_about_a_board_disagree(template):
    outcomes = set()
    for seed in range(40):
        analysed = random_board(template, seed)
        table, pairs = analysed.table, analysed.pairwise()
        significant = pairs["p_value"] < ALPHA
        assert (pairs["difference"] > -1e-9).all()
        assert (significant == (pairs["difference_low"] > 0)).all()
        beaten = set(pairs.loc[significant, "other"])
        assert set(table.index[~table["tied_with_best"]]) == beaten
        assert table["rank"].is_monotonic_increasing and table["rank"].iloc[0] == 1
        assert not beaten & set(table.index[table["rank"] == 1])

        p = {frozenset([row.method, row.other]): row.p_value for row in pairs.itertuples()}
        for method, row in table.iterrows():
            for other, gain, p_value in [
                (row.twin, "gain", row.p_value),
                (analysed.reference, "gain_over_alignment", row.gain_over_alignment_p_value),
            ]:
                if pd.notna(row[gain]):
                    assert p_value == p[frozenset([method, other])]
                    assert (p_value < ALPHA) == (row[f"{gain}_low"] > 0 or row[f"{gain}_high"] < 0)

        rows = tables.ranking_table(analysed).rows
        assert {row[1].text for row in rows if row[2].style != "best"} == beaten
        assert all(row[0].text.isdigit() for row in rows)
        study = judge_study([analysed])
        outcome = findings.verdict(analysed, study).outcome
        sure = table[[study.holds(analysed, method) for method in table.index]]
        assert (sure["p_value"] < ALPHA).all()
        assert (outcome in ("helped", "mixed")) == (sure["gain"] > 0).any()
        assert (outcome in ("hurt", "mixed")) == (sure["gain"] < 0).any()
        sentence = findings.leader(analysed)
        assert "not significantly ahead" not in sentence or not beaten
        assert "all others" not in sentence or beaten == set(table.index[table["rank"] > 1])
        if len(analysed.over_alignment):
            starred = table.index[table["gain_over_alignment_low"] > 0]
            beats = any(study.holds(analysed, method, REFERENCE) for method in starred)
            said = over_alignment([analysed], study)[-1]
            assert ("No method beats recentring" in said.detail) == (not beats)
        outcomes.add(outcome)
    assert outcomes >= {"helped", "hurt", "mixed", "unclear", "ranking"}
