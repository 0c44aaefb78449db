"""What the screen, the page and the shipped audits say."""

import pytest

from bcida_bench import Preprocessing
from bcida_bench._audit.record import Audit, flagged
from bcida_bench._audit.shipped import shipped_audit
from bcida_bench._contract.boards import BoardKey
from bcida_bench._report.audit import audit_findings, board_sentence, methods_sentences
from bcida_bench._report.audit_figures import map_plot
from bcida_bench._report.audit_tables import board_rows
from bcida_bench._study.suite_files import list_suites, load_suite, suite_version
from synthetic import dataset_of, make_trials, run

#: Nothing may be run on these yet, as they are kept for confirming the methods.
UNSEEN = {"eegmat"}


@pytest.mark.slow
def test_the_command_names_the_shortcut_on_screen_and_on_the_page(cli, tmp_path):
    dataset = "simulated-shortcut:n_subjects=3,n_channels=11"
    flags = "--band", "0.5,45", "--evaluation", "cross-subject", "--method", "recenter-ts-lr"
    done = cli("compare", "--dataset", dataset, *flags, "--audit", "--jobs", 0, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for text in (" ".join(done.stdout.split()), page):
        assert "(eyes, " in text
        assert "--band 8,32 --window 0.5,2" in text
    assert "Variance explained" in page
    assert "eyes, waveform" in page


def test_a_control_that_was_not_run_is_not_said_to_have_passed():
    results = run(dataset_of(*make_trials()), "csp-lda", audit=True)
    (finding,), audit = audit_findings(results), Audit.of(results)
    assert "(cue, order)" in finding.text
    assert all(name in finding.detail for name in ("eyes", "before", "muscle"))
    assert "forehead" not in methods_sentences(results)
    rows = board_rows(audit, BoardKey.of(results.run["boards"][0]))
    assert {row["result"][:7] for row in rows if row["control"] == "eyes"} == {"not run"}
    # Four electrodes are too few for a head, and get a grid for each measure.
    assert len(map_plot(audit.records[0]).figure().axes) == 3


def test_flags_that_were_tried_in_vain_are_not_recommended():
    X, y, metadata = make_trials(effect=3)
    dataset = dataset_of(X, y, metadata, ch_names=["Fp1", "Fp2", "C3", "C4"], filtered=False)
    results = run(dataset, "csp-lda", audit=True, preprocessing=Preprocessing(band=(1, 32)))
    (finding,) = audit_findings(results)
    assert results.run["audit"][0]["still_flagged"] == ["eyes"]
    assert "--channels" in finding.detail
    assert "no control is flagged" not in finding.detail
    assert Audit.of(results).remainders.score.item() < 0.65


def editions():
    for suite in list_suites():
        is_pinned = all(setup.data_digest for setup in suite.setups)
        if suite.official and is_pinned and not suite.simulated and suite.name not in UNSEEN:
            yield from ((suite.name, version) for version in range(1, suite.version + 1))


@pytest.mark.parametrize(("name", "version"), list(editions()))
def test_every_board_whose_data_is_at_hand_ships_its_audit(name, version):
    suite = suite_version(load_suite(name), version)
    audit = shipped_audit(suite)
    assert audit is not None, f"run python -m bcida_bench._audit.shipped {name}:{version}"
    assert all(board_sentence(audit, board) for setup in suite.setups for board in setup.boards)


def test_the_first_version_of_physionet_is_flagged_and_the_second_is_not():
    first, second = (shipped_audit(suite_version(load_suite("physionet-12"), v)) for v in (1, 2))
    assert "cue" in set(flagged(first.controls)["control"])
    assert flagged(second.controls).empty
