"""A result has one interval, mark and verdict: in a run's report, and on every page of the site."""

import csv
import html
import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bcida_bench._contract.boards import BoardKey
from bcida_bench._leaderboard.boards import at_version, official_suites
from bcida_bench._leaderboard.head_to_head import head_to_head
from bcida_bench._leaderboard.listings import BoardRow, Listing
from bcida_bench._leaderboard.overview import Harm, digests
from bcida_bench._leaderboard.standings import standings
from bcida_bench._leaderboard.verdicts import RECOMPUTED, Verification
from bcida_bench._report import findings
from bcida_bench._report.wording import p_value, percent
from bcida_bench._stats.analysis import analyse
from small_leaderboard import SUITE, lab, save  # noqa: F401

# ruff: noqa: F811

FIGURES = ["rank", "tied_with_best", "score", "score_low", "score_high"]
GAIN = ["gain", "gain_low", "gain_high", "p_value", "mark", "n_harmed"]
SUITES = official_suites()
SUBJECTS = np.arange(8)


def published(cli, lab, results):
    """Submit the methods that the run was asked for, and build the site."""
    run = save(results, lab.folder / "own-run")
    cli("submit", run, "--author", "A", "--suite", lab.suite, "--leaderboard", "own")
    assert cli("leaderboard", "build", "own", *lab.options).returncode == 0
    analysis = analyse(results.scores, results.labels, results.run)
    for board in analysis.every_board:
        name = f"lab-cross-subject-{board.key.access}-k{board.key.calibration}"
        page = lab.folder / "site" / "boards" / f"{name}.html"
        rows = json.loads(page.with_suffix(".json").read_text())["rows"]
        yield (
            board,
            findings.verdict(board, analysis.study),
            page,
            pd.DataFrame(rows).set_index("method"),
        )


def assert_equal(shown, expected):
    def plain(frame):
        return [None if pd.isna(value) else value for value in frame.to_numpy(object).ravel()]

    assert plain(shown) == pytest.approx(plain(expected.loc[shown.index, shown.columns]))


@pytest.fixture
def shifted(lab):
    """The subjects' channels differ in gain, so that alignment helps every one of them."""
    for subject, path in enumerate(sorted(lab.folder.glob("lab-data/*.npz"))):
        stored = dict(np.load(path))
        stored["X"] = stored["X"].copy()
        stored["X"][:, subject % 2] *= 1.5 + subject / 2
        stored["X"][np.arange(24), (stored["y"] == "b").astype(int)] *= 1.2
        np.savez(path, **stored)
    lab.suite.write_text(SUITE.replace("[0, 1]", "[0]").rpartition("[[experiments]]")[0])
    return lab


@pytest.mark.slow
def test_the_site_and_the_report_give_the_same_figures_marks_and_verdicts(cli, shifted):
    results = shifted.compare(["ea-csp-lda", "csp-lda", "recenter-ts-lr", "ts-lr"])
    marks = set()
    for board, verdict, page, rows in published(cli, shifted, results):
        assert set(rows.index) == set(board.scores.index)
        assert_equal(rows[FIGURES + GAIN], board.table)
        marks |= set(rows["mark"].dropna())
        text = html.unescape(page.read_text("utf-8"))
        assert f"<b>{verdict.text}</b> {verdict.detail}" in text
        with page.with_suffix(".csv").open() as file:
            assert [float(row["score"]) for row in csv.DictReader(file)] == list(rows["score"])

        versus = json.loads(re.search("data-board='(.*?)'", text)[1])
        for i, first in enumerate(versus["names"][:-1]):
            for second, shown in zip(versus["names"][i + 1 :], versus["pairs"][i], strict=True):
                pair = board.head_to_head(first, second)
                assert shown[:4] == [*(float(percent(x)) for x in pair[:3]), p_value(pair.p)]
    assert "helped" in marks


@pytest.mark.slow
def test_a_gain_keeps_its_mark_although_the_runs_controls_are_not_entered(cli, shifted):
    shifted.suite.write_text(shifted.suite.read_text().replace('"none", ', ""))
    ((board, _, _, rows),) = published(cli, shifted, shifted.compare("ea-csp-lda"))
    assert len(board.scores) > len(rows) == 1
    assert_equal(rows[GAIN], board.table)


def entry(suite, title, scores, twin=None, evaluation="cross-subject", access="unlabeled", **more):
    """An entry with made-up scores on one board. ``twin`` is its twin's name and scores."""
    suite = SUITES[suite] if isinstance(suite, str) else suite
    method = {"label": title, "package": "", "version": "", "access": [access], **more}
    listing = Listing(
        name=f"{title}-{suite.name}",
        suite=suite,
        verdict=Verification(RECOMPUTED),
        about={"author": "A", "method": method},
        title=title,
        twin=twin[0] if twin else "",
        installed=None,
    )

    def by_subject(values):
        return dict(zip(map(str, SUBJECTS), np.broadcast_to(values, 8) / 100, strict=True))

    key = BoardKey(suite.setups[0].settings["label"], evaluation, access, 0)
    listing.rows[key] = BoardRow(
        listing=listing,
        data_digest=key.dataset,
        basis=key.dataset,
        n_seeds=1,
        seconds=1,
        scores=by_subject(scores),
        twin_scores=by_subject(twin[1]) if twin else {},
    )
    return listing


def first_table(*listings):
    return digests(standings(SUITES.values(), list(listings)))[0].by_access[0]


def figures(listing):
    return next(iter(listing.rows.values())).figures


def test_a_method_that_is_last_wherever_it_ran_is_last_on_the_first_page():
    crowd = [entry("bci-iv-2a", f"rival{i}", 80 + i) for i in range(4)]
    steady = [entry(suite, "steady", 75) for suite in ("bci-iv-2a", "bci-iv-2b", "physionet-12")]
    sparse = [entry(suite, "sparse", 55) for suite in ("bci-iv-2b", "physionet-12")]
    table = first_table(*crowd, *steady, *sparse)
    assert [line.label for line in table.lines][-2:] == ["steady", "sparse"]
    assert [line.label for line in table.advice.values()] == ["rival3", "steady"]


def test_the_first_pages_gain_from_one_board_is_that_boards():
    scores = np.array([85, 85, 90, 90, 90, 100, 100, 100])
    mine = entry("bci-iv-2a", "mine", scores, ("ts-lr", 100), access="none")
    table = first_table(mine, entry("bci-iv-2a", "ts-lr", 100, access="none"))
    over, own = table.lines[1].over_reference, figures(mine)
    assert over.gain_high >= 0 and over.mark == "unclear"
    assert replace(own, rank=None, tied_with_best=None, score_low=None, score_high=None) == over


def test_a_result_has_one_mark_on_its_main_board_and_among_the_conditions():
    """Alone, its gain would be significant; among the main board's other gains it is not."""
    gains = np.array([3, 5, 2, 6, 4, 1, 7, -1.5])
    noise = np.random.default_rng(0).normal(0, 3, (12, 8))
    others = [entry("bci-iv-2a", f"m{i}", 60 + own, ("t", 60)) for i, own in enumerate(noise)]
    main, repeat, alone = (
        entry(suite, "mine", 60 + gains, ("t", 60))
        for suite in ("bci-iv-2a", "bci-iv-2a-conditions", "bci-iv-2a-conditions")
    )
    only_there = entry("bci-iv-2a-conditions", "other", 50)
    standings(SUITES.values(), [alone])
    first, second = (
        b for b in standings(SUITES.values(), [*others, main, repeat, only_there]) if b.rows
    )
    assert (figures(alone).mark, figures(main).mark) == ("helped", "unclear")
    assert figures(repeat) == figures(main)
    assert first.rows == second.rows and len(first.rows) == 14


def test_harm_is_counted_for_each_kind_of_transfer():
    across_subjects = entry("bci-iv-2b", "mine", np.where(SUBJECTS < 3, 58, 70), ("t", 60))
    across_sessions = entry("bci-iv-2b", "mine", 61, ("t", 60), "cross-session")
    elsewhere = entry("bci-iv-2a", "mine", np.where(SUBJECTS < 1, 58, 70), ("t", 60))
    (line,) = first_table(across_subjects, across_sessions, elsewhere).lines
    assert line.harm == {"cross-subject": Harm(4, 16), "cross-session": Harm(0, 8)}


def test_advice_passes_over_retired_methods_and_names_one_not_developed_here():
    table = first_table(
        entry("bci-iv-2a", "auto", 90, package="bcida-bench", version="1.1.0"),
        entry("bci-iv-2a", "tuned", 80, developed_on=["bci-iv-2a"]),
        entry("bci-iv-2a", "plain", 70),
    )
    assert [line.label for line in table.advice.values()] == ["tuned", "plain"]


def test_an_earlier_version_of_a_suite_is_never_pooled_with_todays():
    old = at_version(SUITES["physionet-12"], 1)
    listings = [entry(old, "reads-the-cue", 90), entry("bci-iv-2a", "plain", 70)]
    current, (earlier,) = digests(standings(SUITES.values(), listings))
    assert [line.label for line in current.by_access[0].lines] == ["plain"]
    assert [line.label for line in earlier.by_access[0].lines] == ["reads-the-cue"]
    assert earlier.caveats == [old.caveat] != [""]


def test_any_two_entries_of_a_crowded_board_meet():
    scores = np.random.default_rng(0).uniform(50, 90, (90, 8))
    listings = [entry("bci-iv-2a", f"m{i}", own) for i, own in enumerate(scores)]
    (board,) = (board for board in standings(SUITES.values(), listings) if board.rows)
    versus = head_to_head(board)
    for i, j in ((0, 89), (3, 85), (86, 88)):
        pair = board.comparison.head_to_head(versus["names"][i], versus["names"][j])
        assert versus["pairs"][i][j - i - 1][:3] == [float(percent(x)) for x in pair[:3]]
