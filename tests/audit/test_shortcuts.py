"""Each planted shortcut is named, clean data is not flagged, and a control never passes unseen."""

import numpy as np
import pandas as pd
import pytest

import bcida_bench
from bcida_bench import Preprocessing
from bcida_bench._audit.record import REMAINDER, Audit, flagged
from bcida_bench._registry.datasets import resolve_dataset
from bcida_bench._report.audit import audit_findings
from synthetic import dataset_of, make_trials, run

WIDE = Preprocessing(band=(0.5, 45))
CONTROLS = ["eyes", "cue", "before", "order", "muscle"]


def audited(dataset, methods="recenter-ts-lr", **options):
    return run(dataset, methods, audit=True, **{"access": "unlabeled", **options})


def planted(kind, **options):
    name = f"simulated-shortcut:kind={kind},n_subjects=4,n_channels=11"
    return audited(name, **{"preprocessing": WIDE, **options})


def names(results):
    return set(flagged(Audit.of(results).controls)["control"])


def reasons(results):
    """Of the controls of which nothing ran."""
    rows = Audit.of(results).controls
    assert rows["flagged"].isna().equals(rows["status"] == "not run")
    idle = rows.groupby("control").filter(lambda own: own["score"].isna().all())
    return idle.groupby("control")["reason"].last().to_dict()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "named", "flags", "still"),
    [
        ("clean", set(), "", []),
        ("eyes", {"eyes", "cue"}, "--band 8,32 --window 0.5,2", []),
        ("cue", {"cue"}, "--window 0.5,2", []),
        ("before", {"before"}, "", ["before"]),
        ("muscle", {"muscle"}, "--band 0.5,30", []),
    ],
)
def test_a_planted_shortcut_is_named_with_the_flags_that_close_it(kind, named, flags, still):
    results = planted(kind)
    (record,), (finding,) = results.run["audit"], audit_findings(results)
    assert not reasons(results)
    assert (names(results), record["flags"], record["still_flagged"]) == (named, flags, still)
    assert finding.outcome == ("shortcut" if named else "audit")
    assert flags in finding.detail
    assert all(f"({name}, " in finding.text for name in named)


@pytest.mark.slow
@pytest.mark.parametrize("evaluation", ["cross-subject", "within-session"])
def test_a_block_design_is_named_and_no_flag_is_offered(evaluation):
    results = planted("order", evaluation=evaluation, methods="csp-lda", access="none")
    assert "order" in names(results)
    assert results.run["audit"][0]["flags"] == ""


@pytest.mark.slow
def test_what_remains_is_the_score_and_gain_of_a_run_without_the_flagged_time():
    results = planted("cue", methods="ea-csp-lda", seed=[0, 1])
    (row,) = Audit.of(results).remainders.itertuples()
    whole = results.scores.groupby("method").balanced_accuracy.mean()
    assert (row.control, row.method) == (REMAINDER, "ea-csp-lda")
    assert row.full_score == pytest.approx(whole["ea-csp-lda"])
    assert row.full_gain == pytest.approx(whole["ea-csp-lda"] - whole["csp-lda"])

    # Filtered as the board's trials were, and only then cut.
    dataset = resolve_dataset("simulated-shortcut:kind=cue,n_subjects=4,n_channels=11")
    domains = [dataset.load(subject, "imagined", WIDE)[0] for subject in dataset.subjects()]
    X = bcida_bench.bandpass(np.concatenate([d.X for d in domains]), 128.0, WIDE.band)[..., 64:]
    y, subjects = np.concatenate([d.y for d in domains]), np.repeat(range(4), 60)
    later = dataset_of(X, y, {"subject": subjects}, sfreq=128, ch_names=domains[0].ch_names)
    rest = run(later, "ea-csp-lda", access="unlabeled").scores
    rest = rest.groupby("method").balanced_accuracy.mean()
    assert row.score == pytest.approx(rest["ea-csp-lda"])
    assert row.gain == pytest.approx(rest["ea-csp-lda"] - rest["csp-lda"])
    assert row.score < row.full_score - 0.05


def test_a_signal_that_is_there_from_the_first_sample_is_no_response_to_the_cue():
    X, y, metadata = make_trials(subjects=4, trials=40, effect=3)
    results = audited(dataset_of(X, y, metadata, ch_names=["C3", "C4", "Fp1", "O1"]))
    assert Audit.of(results).controls["baseline"].min() > 0.95
    assert not names(results)


@pytest.mark.parametrize(("leak", "is_flagged"), [(1.08, False), (3, True)])
def test_a_control_above_chance_is_flagged_only_near_the_baseline(leak, is_flagged):
    X, y, metadata = make_trials(subjects=4, trials=200, effect=3)
    X[y == "a", 2] *= leak
    dataset = dataset_of(X, y, metadata, ch_names=["C3", "C4", "Fp1", "Pz"])
    rows = Audit.of(audited(dataset)).controls
    (row,) = rows[(rows.control == "eyes") & (rows.method == "control-covariance")].itertuples()
    assert row.score > row.limit
    assert row.flagged == is_flagged


@pytest.mark.slow
def test_a_control_that_the_data_cannot_support_is_not_run():
    X, y, metadata = make_trials()
    lacking = reasons(audited(dataset_of(X, y, metadata)))
    assert list(lacking) == ["before", "eyes", "muscle"]
    assert "before the event" in lacking["before"]
    assert "forehead" in lacking["eyes"]
    assert "32 Hz" in lacking["muscle"]

    early = reasons(audited(dataset_of(X, y, metadata, tmin=-0.5)))
    assert "filtered" in early["before"]
    assert "before" not in reasons(audited(dataset_of(X, y, metadata, tmin=-0.5, filtered=False)))

    C = bcida_bench.covariances(X)
    matrices = bcida_bench.make_dataset(y=y, metadata=metadata, covariances=C)
    assert set(reasons(audited(matrices))) == set(CONTROLS) - {"order"}


def test_the_time_before_the_event_gets_nothing_of_what_follows():
    X, y, metadata = make_trials(subjects=4, trials=40, effect=1)
    X[y == "a", :, 50:60] += 500
    results = audited(dataset_of(X, y, metadata, tmin=-0.5, filtered=False), preprocessing=WIDE)
    assert names(results) == {"cue"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dataset", "meaningless"),
    [
        ("simulated-errp:n_trials=60,n_channels=20", {"cue", "muscle"}),
        ("simulated-ssvep:n_trials=18,n_channels=22", {"cue"}),
        ("simulated-state:n_trials=48,n_channels=24", {"cue", "before"}),
    ],
)
def test_each_paradigm_gets_its_own_controls_and_its_true_signal_is_not_flagged(
    dataset, meaningless
):
    results = audited(f"{dataset},n_subjects=3,n_sessions=1", "csp-lda", access="none")
    assert set(reasons(results)) == meaningless
    assert not names(results)


@pytest.mark.slow
def test_controls_are_cached_and_stay_out_of_the_run_s_own_tables(tmp_path, cache_dir):
    name = "simulated-shortcut:kind=cue,n_subjects=3,n_channels=11,n_trials=40"
    options = {"access": ["none", "online"], "calibration": [0, 3], "condition": "sources=1"}
    first = audited(name, "csp-lda", jobs=1, out=tmp_path / "run", **options)
    plain = run(name, "csp-lda", jobs=1, **options)
    pd.testing.assert_frame_equal(first.scores, plain.scores)
    assert first.run["methods"] == plain.run["methods"]
    assert Audit.of(plain) is None
    assert len(first.audit.groupby(["access", "calibration", "condition"])) == 4

    stored = {path: path.stat().st_ino for path in cache_dir.glob("*/folds/*")}
    again = audited(name, "csp-lda", jobs=1, **options)
    assert stored == {path: path.stat().st_ino for path in cache_dir.glob("*/folds/*")}
    pd.testing.assert_frame_equal(again.audit, first.audit)
    pd.testing.assert_frame_equal(bcida_bench.Results.load(tmp_path / "run").audit, first.audit)
    assert {"control", "method", "score", "flagged"} <= set(pd.read_csv(tmp_path / "run/audit.csv"))


def test_the_map_shows_where_and_when_subjects_agree():
    X, y, metadata = make_trials(subjects=4, trials=100, effect=1)
    X[y == "a", 1, 25:50] += 20
    X[y == "a", 3, 75:] *= 3
    X[(y == "a") == (metadata["subject"] > 2), 0] *= 3
    scalp = audited(dataset_of(X, y, metadata)).run["audit"][0]["map"]
    waveform, power = (np.array(scalp["shares"][name]) for name in ("waveform", "power"))
    assert scalp["edges"] == [0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 0.99]
    # A difference of two deviations between equal classes explains half of the variance.
    assert waveform[1, 2] == pytest.approx(0.5, abs=0.03)
    assert np.abs(np.delete(waveform, 1, axis=0)).max() < 0.02
    assert power[3, 5] > 0.7 > 0.02 > power[3, :5].max()
    assert power[0].max() < 0


@pytest.mark.slow
def test_on_physionet_the_eyes_give_the_class_away_until_band_and_window_change(real_data):
    channels = ("F7", "F8", "C3", "Cz", "C4", "PO7", "PO8")
    results = audited(
        real_data / "physionet" / "twelve.toml",
        task="imagined",
        subjects=range(1, 5),
        preprocessing=Preprocessing(band=(0.5, 40), channels=channels),
    )
    (record,) = results.run["audit"]
    assert names(results) == {"eyes", "cue"}
    assert (record["flags"], record["still_flagged"]) == ("--band 8,32 --window 0.5,3", [])
