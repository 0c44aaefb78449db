"""The table of several boards, the verdict of a whole run, and the command to try next."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bcida_bench import Results
from bcida_bench._report import cached
from bcida_bench._report.advice import next_steps
from bcida_bench._report.terminal import render_terminal
from made_up_results import board, made_up

PLAIN = np.array([0.60, 0.55, 0.70, 0.62, 0.58, 0.75, 0.66, 0.52])
GAIN = np.array([0.08, 0.05, 0.10, -0.02, 0.07, 0.06, 0.09, 0.05])
NOISE = GAIN - 0.06
SCORES = {"plain": PLAIN, "adapted": PLAIN + GAIN}
EVALUATIONS = ("cross-subject", "cross-session", "cross-task")


def sentences(results):
    return " ".join(render_terminal(results).split())


def verdict_on_page(results):
    return re.search(r'<ul class="verdicts">.*?</ul>', cached.page(results), re.DOTALL)[0]


def test_several_boards_make_one_table_with_each_twin_under_its_method():
    gains = dict(zip(EVALUATIONS, [GAIN, NOISE, -GAIN], strict=True))
    boards = [board({"plain": PLAIN, "adapted": PLAIN + g}, evaluation=e) for e, g in gains.items()]
    lines = [line.split() for line in render_terminal(made_up(*boards)).splitlines()]
    assert lines[2:5] == [
        ["method", *EVALUATIONS],
        ["adapted", "68.2", "+6.0*", "62.2", "0.0", "56.2", "-6.0*"],
        ["plain", "62.2", "62.2", "62.2"],
    ]
    text = sentences(made_up(*boards))
    assert "helped: adapted on 1 of 3 boards (+6.0)" in text
    assert "hurt: adapted on 1 of 3 boards (-6.0)" in text
    assert "95% interval" not in text
    assert render_terminal(made_up(*boards), full=True).count("95% interval") == 3


@pytest.mark.parametrize("width", [80, 120])
def test_six_methods_on_six_boards_fit_one_screen(width):
    twins = {f"method-{i}": f"twin-{i}" for i in range(6)}
    scores = {m: PLAIN + np.roll(GAIN, i) * (2 - i) / 2 for i, m in enumerate(twins)}
    scores |= dict.fromkeys([*twins.values(), "recenter-ts-lr"], PLAIN)
    boards = [
        board(scores, evaluation=evaluation, access=access, n_trials=50)
        for evaluation in EVALUATIONS
        for access in ("unlabeled", "online")
    ]
    results = made_up(*boards, twins=twins, adapting=["method-0", "method-1", "recenter-ts-lr"])
    lines = render_terminal(results, width=width).splitlines()
    assert len(lines) <= 45 and max(map(len, lines)) <= width
    # What uses no test trials scores the same at both levels, and is not repeated.
    assert [sum(line.startswith(m) for line in lines) for m in ("method-0", "method-5")] == [2, 1]


@pytest.mark.parametrize("evaluations", [EVALUATIONS[:1], EVALUATIONS])
def test_without_an_effect_the_verdict_says_what_could_have_been_found(evaluations):
    scores = {"plain": PLAIN, "adapted": PLAIN + NOISE}
    text = sentences(made_up(*(board(scores, evaluation=e) for e in evaluations)))
    size = float(re.search(r"would find a gain of ([\d.]+) points", text)[1])
    # A t-test of eight subjects finds 1.16 standard deviations four times in five.
    assert 1.1 < size / (100 * NOISE.std(ddof=1)) < 1.35


def test_the_verdict_gives_the_paired_gain_over_plain_recentring():
    scores = {"plain": PLAIN - 0.1, "recenter-ts-lr": PLAIN, "adapted": PLAIN + NOISE + 0.01}
    text = sentences(made_up(board(scores), adapting=["adapted", "recenter-ts-lr"]))
    assert "adapted gains 11.0 points over plain" in text
    assert re.search(
        r"recentring \(recenter-ts-lr\) is \+1\.0 \[-2\.\d, 4\.\d\] \(p=0\.\d+\)", text
    )
    assert "No method beats recentring significantly." in text


@pytest.mark.parametrize(
    ("clean", "stressed", "said"),
    [
        (GAIN, -GAIN, "Under batch=10, the gain turns into harm for adapted (+6.0 to -6.0)."),
        (GAIN, NOISE - 0.01, "turns into a loss (not significant) for adapted (+6.0 to -1.0)."),
        (NOISE - 0.01, -GAIN - 0.03, "turns into harm for adapted (-1.0 to -9.0)."),
        (NOISE - 0.01, -GAIN, "(not significant over the whole study) for adapted (-1.0 to -6.0)."),
        (GAIN, GAIN - 0.03, "No gain turns into a loss under batch=10."),
        (GAIN, NOISE - 0.02 * (PLAIN == 0.6), "No gain turns into a loss of over 0.5 points under"),
    ],
)
def test_the_verdict_says_where_a_gain_turns_into_harm(clean, stressed, said):
    boards = [
        board({"plain": PLAIN, "adapted": PLAIN + gain}, condition=condition)
        for condition, gain in {"": clean, "batch=10": stressed}.items()
    ]
    assert said in sentences(made_up(*boards))


def test_a_boards_warning_is_part_of_the_verdict_and_said_once():
    warning = "lab: the class rest has no trials"
    results = made_up(board(SCORES, warnings=[warning]))
    results.run["warnings"] += [warning, "versions differ"]
    results.run["notes"] += [f"fact {i}" for i in range(20)]
    text = sentences(results)
    assert text.count(warning) == 1 and text.index(f"Caution: {warning}") < text.index("note:")
    verdict = verdict_on_page(results)
    assert warning in verdict and "versions differ" not in verdict


def test_a_method_that_was_not_let_adapt_is_told_so_with_the_command():
    results = made_up(
        board({"plain": PLAIN, "adapted": PLAIN}, access="none"), adapting=["adapted"]
    )
    results.run["command"] = "bcida-bench compare --dataset 'my data' --out=old --method adapted"
    assert "try --access unlabeled" in verdict_on_page(results)
    assert "try --access unlabeled" in sentences(results)
    assert str(results).endswith(
        "  bcida-bench compare --dataset 'my data' --method adapted --access unlabeled\n"
    )
    both = made_up(board(SCORES, access="none"), board(SCORES), adapting=["adapted"])
    assert "--access" not in str(both)


@pytest.mark.parametrize(
    ("changes", "suite", "command"),
    [
        ({"simulated": True}, None, "--suite physionet-12 --method plain --method adapted"),
        ({}, None, "compare --seed 0 --condition all"),
        ({"condition": "batch=10"}, None, "bcida-bench report run"),
        ({}, {"name": "lab"}, "bcida-bench submit run --author YOUR_NAME"),
    ],
)
def test_the_next_command_follows_from_the_run(changes, suite, command):
    run = made_up(board(SCORES, **changes), adapting=["adapted"]).run | {"suite": suite}
    assert next_steps(run, Path("run"))[-1][1].endswith(command)


def test_an_audit_is_offered_for_real_data_until_there_is_one():
    def offers(run):
        return [command for _, command in next_steps(run) if "audit" in command]

    run = made_up(board(SCORES)).run | {"command": "bcida-bench compare --out old --seed 1"}
    assert offers(run) == ["bcida-bench compare --seed 1 --audit"]
    assert offers(run | {"command": "bcida_bench.compare()"})[0].endswith("audit=True)")
    assert not offers(run | {"audit": [{}]})
    assert not offers(made_up(board(SCORES, simulated=True)).run)


@pytest.mark.slow
def test_the_table_and_a_repeated_report_import_nothing_slow(tmp_path):
    made_up(board(SCORES)).save(tmp_path / "first")
    program = """if True:
        import sys, bcida_bench
        results = bcida_bench.Results.load("first")
        results.run["command"] += " --out second"
        results.save("second")
        results.summary()
        print(results, *{name.partition(".")[0] for name in sys.modules})"""
    Results.load(tmp_path / "first").save(tmp_path / "first")
    words = subprocess.check_output(
        [sys.executable, "-c", program], cwd=tmp_path, text=True
    ).split()
    assert "helped:" in words and "pandas" in words
    assert not {"matplotlib", "scipy", "sklearn", "mne", "jinja2"} & set(words)
    page = (tmp_path / "second" / "report.html").read_text(encoding="utf-8")
    assert "<span>--out</span> <span>second</span>" in page


def test_calibration_sizes_become_groups_of_rows_when_columns_would_not_fit():
    def head(evaluations):
        boards = [board(SCORES, evaluation=e, calibration=k) for e in evaluations for k in (0, 5)]
        return [line.split() for line in render_terminal(made_up(*boards)).splitlines()[2:4]]

    assert head(EVALUATIONS[:1])[0] == ["method", "K=0", "K=5"]
    assert head(EVALUATIONS) == [["method", *EVALUATIONS], ["K=0"]]


@pytest.mark.parametrize("evaluations", [EVALUATIONS[:1], EVALUATIONS[:2]])
def test_a_suite_that_calibrates_at_one_access_level_gets_a_table_without_gaps(evaluations):
    protocols = [("none", 0), ("unlabeled", 0), ("online", 0), ("none", 5)]
    boards = [
        board(SCORES, evaluation=evaluation, access=access, calibration=k)
        for evaluation in evaluations
        for access, k in protocols
    ]
    text = render_terminal(made_up(*boards, adapting=["adapted"]))
    assert "-" not in text.split() and "access online, K=0" in text


def test_long_names_of_datasets_head_groups_of_rows():
    names = ["lab", "a-source-with-a-long-name to a-target-with-a-long-name"]
    boards = [board(SCORES, dataset=name, evaluation=e) for name in names for e in EVALUATIONS[:2]]
    lines = render_terminal(made_up(*boards)).splitlines()
    assert lines[2].split() == ["method", *EVALUATIONS[:2]]
    assert [lines[3], lines[6]] == names
