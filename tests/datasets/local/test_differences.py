"""Ordinary differences between recordings give the result of clean data, or a clear message."""

import shutil
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest

from bcida_bench import InputError, Preprocessing, compare, make_dataset
from lab_files import (
    CLASSES,
    INTERVAL,
    assert_same_trials,
    continuous_arrays,
    csv_text,
    load,
    make_run,
    manifest,
    write_edf,
    write_npz,
)

PATTERN = 'files = "s{subject}r{run}.*"\n'
CLEAN = {(subject, run): make_run(10 * subject + run) for subject in (1, 2, 3) for run in (1, 2)}


def run_on(dataset, method="mdm", **options):
    options = {"evaluation": "cross-subject", "access": "none"} | options
    return compare(dataset, method, twins=False, jobs=0, progress=False, **options)


def reported(results):
    return "\n".join(results.run["notes"] + results.run["warnings"])


def write_lab(folder, changed=None, extra="", write=write_edf):
    """Three subjects with two runs each; ``changed`` replaces some of the runs."""
    manifest(folder, PATTERN + CLASSES + INTERVAL + extra)
    for (subject, number), run in (CLEAN | (changed or {})).items():
        write(folder / f"s{subject}r{number}.{'edf' if write is write_edf else 'npz'}", run)
    return folder


def probabilities(results):
    return results.predictions.select_dtypes(float).to_numpy()


def assert_same_result(results, expected, tolerance=0.002):
    assert list(results.scores.status) == ["ok"] * len(expected.scores)
    np.testing.assert_allclose(probabilities(results), probabilities(expected), atol=tolerance)
    assert list(results.scores.balanced_accuracy) == list(expected.scores.balanced_accuracy)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    results = run_on(write_lab(tmp_path_factory.mktemp("clean")))
    assert results.scores.balanced_accuracy.min() > 0.7
    assert np.ptp(probabilities(results)) > 0.2
    return results


@pytest.fixture(params=[[(2, 2)], [(2, 1), (2, 2)]], ids=["one-run", "one-subject"])
def odd(request):
    """Gives changed copies of the odd runs. The plugin evens out runs, and the engine subjects."""
    return lambda change: {key: change(CLEAN[key]) for key in request.param}


def test_channels_in_another_order_and_spelling(tmp_path, clean, odd):
    names = ("PZ", "c4", "EEG Cz-REF", "C3..")
    changed = odd(lambda run: replace(run.picking([3, 2, 1, 0]), names=names))
    results = run_on(write_lab(tmp_path, changed))
    assert_same_result(results, clean)
    assert "order" in reported(results)


def test_one_channel_missing(tmp_path, odd):
    results = run_on(write_lab(tmp_path / "odd", odd(lambda run: run.picking([0, 1, 2]))))
    three = Preprocessing(channels=("C3", "Cz", "C4"))
    assert_same_result(results, run_on(write_lab(tmp_path / "clean"), preprocessing=three))
    assert "s2r2.edf" in reported(results) and "Pz" in reported(results)


def test_eog_and_stimulus_channels_mixed_in(tmp_path, clean):
    changed = {
        key: run.with_channel("EOG left", run.data[0] ** 2).with_channel("STI 014", run.marker)
        for key, run in CLEAN.items()
    }
    results = run_on(write_lab(tmp_path, changed))
    assert_same_result(results, clean)
    assert "2 channels other than EEG: EOG left, STI 014" in reported(results)


@pytest.mark.parametrize("numbers", [[2], [1, 2]], ids=["one-run", "one-subject"])
def test_128_hz_among_160_hz(tmp_path, clean, numbers):
    changed = {(2, number): make_run(20 + number, sfreq=128) for number in numbers}
    results = run_on(write_lab(tmp_path, changed))
    assert_same_result(results, clean, tolerance=0.03)
    assert "resampled" in reported(results) and "128" in reported(results)


def test_epochs_one_sample_longer(tmp_path, odd):
    longer = odd(lambda run: run)

    def write(path, run):
        extra = any(run is each for each in longer.values()) and "odd" in path.parent.name
        write_npz(path, run, X=run.epochs()[:, :, : 160 + extra])

    results = run_on(write_lab(tmp_path / "odd", write=write))
    assert_same_result(results, run_on(write_lab(tmp_path / "clean", write=write)), 0.02)
    assert "cut" in reported(results) and "s2r2.npz" in reported(results)


def test_one_file_in_volts(tmp_path, clean, odd):
    changed = odd(lambda run: replace(run, data=run.data * 1e-6))

    def write(path, run):
        np.savez(path, **continuous_arrays(run))

    results = run_on(write_lab(tmp_path, changed, write=write))
    assert_same_result(results, clean)
    assert "s2r2.npz" in reported(results)


@pytest.mark.parametrize(
    ("sessions", "given"),
    [
        (["1", "2", "10"], ""),
        (["2023-12-30", "2024-1-9", "2024-01-10"], ""),
        (["30.12.2023", "09.01.2024", "02.02.2024"], ""),
        (["30Dec2023", "9Jan2024", "2Feb2024"], ""),
        (["pre", "mid", "post"], ""),
        (["zeta", "alpha", "mu"], 'sessions = ["Zeta", "alpha", "mu"]'),
    ],
    ids=["numbers", "iso", "day-first", "month-names", "stages", "manifest"],
)
def test_cross_session_trains_on_the_earlier_sessions(tmp_path, sessions, given):
    for seed, session in enumerate(sessions):
        write_npz(tmp_path / f"sub-1_ses-{session}.npz", make_run(seed))
    scores = run_on(manifest(tmp_path, given), evaluation="cross-session").scores
    assert dict(zip(scores.session, scores.n_source, strict=True)) == {
        sessions[1]: 12,
        sessions[2]: 24,
    }


def test_a_doubtful_order_of_sessions_is_refused_or_reported(tmp_path):
    for folder, sessions in {"a": ["01-02-2024", "02-01-2024"], "b": ["wet", "dry"]}.items():
        (tmp_path / folder).mkdir()
        for seed, session in enumerate(sessions):
            write_npz(tmp_path / folder / f"sub-1_ses-{session}.npz", make_run(seed))
    with pytest.raises(InputError, match="whether day, month or year comes first"):
        load(tmp_path / "a")
    assert "alphabetical order (dry, wet)" in load(tmp_path / "b")[0].notes[0]
    with pytest.raises(InputError, match="sessions lists wet, but not dry"):
        load(manifest(tmp_path / "b", 'sessions = ["wet"]'))


def test_one_code_means_different_things_in_two_tasks(tmp_path):
    hands = "[tasks]\nreal = { runs = [1] }\nimagined = { runs = [2] }"
    swapped = hands.replace("[2]", "[2], classes = { left = 2, right = 1 }")
    changed = {key: replace(run, codes=3 - run.codes) for key, run in CLEAN.items() if key[1] == 2}
    results = run_on(write_lab(tmp_path / "odd", changed, swapped), evaluation="cross-task")
    expected = run_on(write_lab(tmp_path / "clean", extra=hands), evaluation="cross-task")
    assert_same_result(results, expected)
    assert set(results.scores.task) == {"imagined"}


def test_labels_as_numbers_in_one_file_and_text_in_another(tmp_path, clean, odd):
    changed = odd(lambda run: replace(run, codes=np.char.capitalize(run.labels)))
    changed[1, 1] = replace(CLEAN[1, 1], codes=CLEAN[1, 1].codes.astype(float))
    assert_same_result(run_on(write_lab(tmp_path, changed)), clean)


@pytest.mark.parametrize("other", ["sub-1_ses-2.npz", "sub-2.npz"])
def test_numbers_and_text_with_nothing_to_pair_them(tmp_path, other):
    write_npz(tmp_path / "sub-1.npz", CLEAN[1, 1])
    write_npz(tmp_path / other, CLEAN[2, 1], y=CLEAN[2, 1].codes)
    write_npz(tmp_path / "sub-3.npz", CLEAN[3, 1])
    with pytest.raises(InputError, match="classes") as error:
        run_on(tmp_path)
    assert "sub-1.npz" in str(error.value) and other in str(error.value)


def test_nan_in_saved_epochs(tmp_path):
    def write(path, run):
        X = run.epochs()
        X[3, 0, 5:9] = np.nan if path.name == "s2r1.npz" else X[3, 0, 5:9]
        write_npz(path, run, X=X)

    results = run_on(write_lab(tmp_path / "odd", write=write))
    fewer = {(2, 1): CLEAN[2, 1].without(3)}
    assert_same_result(results, run_on(write_lab(tmp_path / "clean", fewer, write=write_npz)))
    assert "dropped 1 of 24 trials with NaN" in reported(results)


def test_an_event_too_near_the_end(tmp_path, clean, odd):
    def late(run):
        return replace(run, onsets=np.r_[run.onsets, 25 * 160], codes=np.r_[run.codes, 1])

    changed = odd(late)
    results = run_on(write_lab(tmp_path, changed))
    assert_same_result(results, clean)
    assert f"dropped {len(changed)} trial" in reported(results)
    assert "too near the start or end" in reported(results)


def test_an_aborted_run_is_reported_and_passed_over(tmp_path):
    run = CLEAN[1, 1]
    aborted = replace(run, data=run.data[:, :160], onsets=run.onsets[:0], codes=run.codes[:0])
    (domain,) = load(write_lab(tmp_path, {(1, 2): aborted}))
    assert_same_trials(domain, run)
    assert "s1r2.edf: lasts only 1 s, less than one trial" in domain.notes


def test_a_domain_with_one_class(tmp_path):
    changed = {(2, n): make_run(20 + n, codes=[1] * 12) for n in (1, 2)}
    results = run_on(write_lab(tmp_path, changed))
    assert list(results.scores.status) == ["ok", "skipped", "ok"]
    assert "only one class" in results.scores.reason[1]
    assert "s2r1.edf" in reported(results)


def test_too_few_trials_for_k(tmp_path):
    changed = {(2, n): make_run(20 + n, n_trials=4) for n in (1, 2)}
    results = run_on(write_lab(tmp_path, changed), "target-only", calibration=5)
    assert list(results.scores.status) == ["ok", "skipped", "ok"]
    assert "too few trials for K=5" in results.scores.reason[1]
    assert "s2r1.edf" in reported(results)


def test_imbalance_of_90_to_10_does_not_flatter_the_majority_guess(tmp_path):
    from sklearn.dummy import DummyClassifier

    codes = [1, 1, 1, 1, 2, 1, 1, 1, 1, 1]
    changed = {key: make_run(10 * key[0] + key[1], codes=codes) for key in CLEAN}
    results = run_on(write_lab(tmp_path, changed), {"majority": DummyClassifier()})
    np.testing.assert_allclose(results.scores[["accuracy", "balanced_accuracy"]], [[0.9, 0.5]] * 3)
    assert "imbalanced (18 left, 2 right)" in reported(results)


def test_one_recording_under_two_subjects(tmp_path):
    write_lab(tmp_path)
    shutil.copy(tmp_path / "s1r2.edf", tmp_path / "s3r1.edf")
    with pytest.raises(InputError, match=r"s1r2\.edf.*s3r1\.edf.*same recording.*leak"):
        run_on(tmp_path)


def test_one_recording_under_two_runs_counts_once(tmp_path):
    (domain,) = load(write_lab(tmp_path, {(1, 2): CLEAN[1, 1]}))
    assert_same_trials(domain, CLEAN[1, 1])
    assert domain.notes == ["s1r2.edf: dropped 12 trials, a copy of s1r1.edf"]


def test_a_cut_off_file_stops_the_command_with_one_message(tmp_path, cli):
    path = write_lab(tmp_path / "lab") / "s2r1.edf"
    path.write_bytes(path.read_bytes()[:9000])
    done = cli("compare", "--dataset", path.parent, "--method", "mdm", "--jobs", 0)
    assert done.returncode == 2
    assert f"{path}: it is cut off" in done.stderr and "Traceback" not in done.stderr


def test_a_spreadsheet_export_gives_the_same_result(tmp_path, clean):
    folder = tmp_path / "Étude [2024] (brut)"
    folder.mkdir()
    text = f'# Étude\n\nFILES = "sujet é{{Subject}} [{{run}}].csv"\n{CLASSES}{INTERVAL}'
    (folder / "Dataset.toml").write_text(text, encoding="utf-16")
    for (subject, number), run in CLEAN.items():
        rows = csv_text(run).upper().replace(",", ";").replace(".", ",").replace("\n", "\r\n")
        path = folder / f"Sujet E\u0301{subject} [{number}].CSV"
        path.write_text(f"Séance 1;;;;;\r\n\r\n{rows};;;;;\r\n", "utf-8-sig", newline="")
    results = run_on(folder)
    assert_same_result(results, clean)
    assert "skipped 6 blank, title or comment lines" in reported(results)


def test_a_changed_companion_or_manifest_is_read_again(tmp_path):
    write_lab(tmp_path, extra='events = "e{subject}r{run}.txt"')
    for (subject, number), run in CLEAN.items():
        events = np.c_[run.onsets, 0 * run.codes, run.codes]
        np.savetxt(tmp_path / f"e{subject}r{number}.txt", events, "%d")
    assert run_on(tmp_path).scores.n_test[2] == 24
    np.savetxt(tmp_path / "e3r2.txt", events[:-2], "%d")
    assert run_on(tmp_path).scores.n_test[2] == 22
    manifest(tmp_path, (tmp_path / "dataset.toml").read_text() + '\nexclude = "s3r1.edf"')
    assert run_on(tmp_path).scores.n_test[2] == 10


@pytest.mark.slow
def test_preprocessing_from_the_command_line_python_and_a_suite(tmp_path, cli):
    lab = write_lab(tmp_path / "lab")
    manifest(lab, PATTERN + "classes = { left = 1, right = 2, rest = 3 }\n" + INTERVAL)
    write_edf(lab / "s1r3.edf", make_run(codes=[3, 3, 1, 2]))
    settings = {
        "band": [6, 20],
        "window": [0.25, 0.75],
        "resample": 64,
        "channels": ["c4", "C3"],
        "classes": ["left", "right"],
    }
    expected = run_on(lab, preprocessing=Preprocessing(**settings))
    assert list(expected.scores.n_test) == [26, 24, 24]
    for key in ("band", "window", "resample", "channels"):
        other = run_on(lab, preprocessing=Preprocessing(**settings | {key: None}))
        assert np.abs(probabilities(other) - probabilities(expected)).max() > 1e-3, key

    flags = [f"--{key}={','.join(map(str, np.ravel(value)))}" for key, value in settings.items()]
    flags += ["--dataset", lab, "--evaluation", "cross-subject", "--access", "none"]
    done = cli("compare", *flags, "--method", "mdm", "--jobs", 0, "--out", tmp_path / "run")
    assert done.returncode == 0, done.stderr
    assert_same_result(type(expected).load(tmp_path / "run"), expected, 1e-5)

    suite = tmp_path / "lab.toml"
    suite.write_text(SUITE + "".join(f"{key} = {value}\n" for key, value in settings.items()))
    assert_same_result(compare(methods="mdm", suite=suite, jobs=0, progress=False), expected, 1e-9)


SUITE = """format = 1

version = 1
[[experiments]]
dataset = "./lab"
evaluation = "cross-subject"
access = ["none"]
"""


def test_arrays_or_epochs_with_metadata_make_a_dataset(tmp_path):
    expected = run_on(write_lab(tmp_path, write=write_npz))
    X = np.concatenate([run.epochs() for run in CLEAN.values()])
    y = np.concatenate([run.labels for run in CLEAN.values()])
    metadata = pd.DataFrame({"subject": np.repeat([1, 2, 3], 24)})
    arrays = make_dataset(X, y, metadata, sfreq=160, ch_names=CLEAN[1, 1].names)
    assert_same_result(run_on(arrays), expected, 1e-9)
    events = np.c_[np.arange(72), np.zeros(72, int), 1 + (y == "right")]
    names = {"left": 1, "right": 2}
    epochs = mne.EpochsArray(X / 1e6, CLEAN[1, 1].info(), events, 0, names, metadata=metadata)
    assert_same_result(run_on(make_dataset(epochs)), expected, 1e-9)


@pytest.mark.parametrize("label_map", [None, {"links": "left", "rechts": "right"}])
def test_cross_dataset_finds_common_channels_rate_window_and_classes(tmp_path, label_map):
    target = write_lab(tmp_path / "target", {k: r.picking([0, 1, 2]) for k, r in CLEAN.items()})

    def source(name, classes, interval, change, sfreq):
        folder = manifest(tmp_path / name, f'files = "s{{subject}}.edf"\n{classes}{interval}')
        for subject in (1, 2):
            write_edf(folder / f"s{subject}.edf", change(make_run(subject, sfreq=sfreq)))
        return folder

    alike = source("alike", CLASSES, INTERVAL, lambda run: run.picking([0, 1, 2]), 160)
    names = "classes = { links = 1, rechts = 2 }\n" if label_map else CLASSES
    unlike = source("unlike", names, "interval = [0, 1.5]", lambda r: r.picking([3, 2, 1, 0]), 250)
    options = {"evaluation": "cross-dataset"}
    results = run_on(target, source_dataset=unlike, label_map=label_map, **options)
    assert_same_result(results, run_on(target, source_dataset=alike, **options), 0.02)
    assert list(results.scores.n_source) == [24] * 3
    if label_map:
        with pytest.raises(InputError, match=r"links, rechts.*left, right.*--label-map"):
            run_on(target, source_dataset=unlike, **options)
