"""A condition is a plugin, and depends on nothing but its own target."""

import pytest

from bcida_bench import InputError
from bcida_bench._study.suite_files import load_suite
from synthetic import run, synthetic_dataset

PLUGIN = """
from dataclasses import replace
import numpy as np
from bcida_bench import ConditionSpec, hookimpl

def swap(X, context):
    return X[:, [1, 0, 2, 3]]

def crossed_cables(split, value, random):
    return replace(split, disturb=swap, test=split.test[: int(value)])

@hookimpl
def bcida_conditions():
    return [
        ConditionSpec("crossed", crossed_cables, usual=10, values="count", summary="Two cables"),
        ConditionSpec("greedy", lambda s, v, r: replace(s, test=np.arange(len(s.y))), usual=1),
        ConditionSpec("lossy", lambda s, v, r: replace(s, batches=(s.test[1:],)), usual=1),
        ConditionSpec("silent", lambda s, v, r: None, usual=1),
        ConditionSpec("broken", lambda s, v, r: 1 / 0, usual=1),
    ]
"""


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    record = tmp_path / "cables-0.1.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: cables\nVersion: 0.1\n")
    (record / "entry_points.txt").write_text("[bcida_bench]\ncables = crossed_cables\n")
    (tmp_path / "crossed_cables.py").write_text(PLUGIN)
    monkeypatch.syspath_prepend(tmp_path)


def test_a_third_partys_condition_makes_boards_of_its_own(plugin):
    results = run(synthetic_dataset(), "mdm", condition="crossed")
    by_condition = results.scores.groupby("condition")
    assert by_condition.accuracy.mean().to_dict() == {"": 1, "crossed=10": 0}
    assert by_condition.n_test.max().to_dict() == {"": 24, "crossed=10": 10}
    assert results.run["conditions"] == {"crossed=10": "Two cables"}


def test_all_and_so_a_suites_digest_do_not_change_with_what_is_installed(plugin):
    (setup,) = load_suite("bci-iv-2a-conditions").setups[:1]
    usual = ["imbalance=0.85", "batch=10", "sources=2", "bad-channels=1"]
    assert setup.settings["condition"] == usual


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("greedy", "tests trials that the fold does not"),
        ("lossy", "each test trial once"),
        ("silent", "must return a Split"),
        ("broken", "broken=1 failed: ZeroDivisionError"),
        ("drift", "unknown condition 'drift'"),
    ],
)
def test_a_condition_cannot_score_calibration_trials_or_fail_in_silence(plugin, name, message):
    with pytest.raises(InputError, match=message):
        run(synthetic_dataset(), "mdm", condition=name, calibration=2)


@pytest.mark.parametrize("subjects", [[2], [2, 3], [3]])
def test_a_target_meets_the_same_conditions_and_draws_whoever_else_is_in_the_run(subjects):
    dataset = synthetic_dataset(sessions=2, effect=1.2)
    options = {"evaluation": "cross-session", "condition": "all", "calibration": 2, "draws": 2}
    whole, some = (
        run(dataset, "recenter-ts-lr", subjects=chosen, twins=False, **options).predictions
        for chosen in (None, subjects)
    )
    assert some.equals(whole[whole.subject.astype(int).isin(subjects)].reset_index(drop=True))


@pytest.mark.parametrize(
    ("condition", "warning"),
    [
        ("imbalance=0.99", "share of 0.857"),
        ("imbalance=0.85", ""),
        ("sources=2", "nothing changes"),
        ("batch=12", "nothing changes"),
    ],
)
def test_a_condition_that_cannot_be_met_says_what_was_reached(condition, warning):
    dataset = synthetic_dataset(trials=12)
    clean, board = run(dataset, "mdm", access="unlabeled", condition=condition).run["boards"]
    assert clean["warnings"] == []
    assert [warning in text for text in board["warnings"]] == ([True] if warning else [])
