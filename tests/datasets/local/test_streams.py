"""XDF files with several streams, and the drafts of folders as recorders name them."""

from dataclasses import replace

import numpy as np
import pytest

from bcida_bench import InputError
from bcida_datasets.local import bcida_open_dataset, bcida_survey_folder
from lab_files import (
    assert_same_trials,
    load,
    load_one,
    make_run,
    manifest,
    write_csv,
    write_edf,
    write_streams,
    write_xdf,
    xdf_stream,
)

RUN = make_run()
TIMES = 5000 + np.arange(RUN.data.shape[1]) / RUN.sfreq
LABELS = [[name] for name in RUN.names]


def amplifier(rows=slice(None), kind="EEG"):
    return xdf_stream("Amp", kind, RUN.sfreq, TIMES[rows], RUN.data.T[rows], LABELS)


def cues(rows=slice(None), codes=RUN.labels):
    return xdf_stream("Cues", "Markers", 0, TIMES[RUN.onsets][rows], codes[rows])


def save_draft(folder):
    text = bcida_survey_folder(folder)
    return manifest(folder, text[text.index("format = ") :])


@pytest.mark.parametrize("key", ["", 'event_source = "Cues"', 'event_source = "Cues 3"'])
def test_a_restarted_stream_of_markers_is_one(key, tmp_path):
    write_streams(tmp_path / "a.xdf", cues(slice(5, None)), amplifier(), cues(slice(5)))
    domain = load_one(tmp_path, "a.xdf", key)
    assert_same_trials(domain, RUN)
    assert any("restarted" in note for note in domain.notes)


def test_a_restarted_amplifier_has_a_pause_and_two_at_once_are_two(tmp_path):
    write_streams(tmp_path / "a.xdf", amplifier(slice(1500)), cues(), amplifier(slice(1700, None)))
    domain = load_one(tmp_path, "a.xdf")
    assert list(domain.y) == RUN.without([4]).labels
    write_streams(tmp_path / "a.xdf", amplifier(), cues(), amplifier())
    with pytest.raises(InputError, match="Amp, Amp 3"):
        load_one(tmp_path, "a.xdf")


@pytest.mark.parametrize(
    ("name", "kind", "rate", "labels", "own_kind"),
    [
        ("Amp-Impedances", "EEG", 160, LABELS, "EEG"),
        ("Check", "EEG", 2, LABELS, "EEG"),
        ("Headset", "Motion", 160, [["q0"], ["q1"], ["q2"], ["q3"]], "Signals"),
        ("Sound", "Audio", 320, [], ""),
    ],
)
def test_the_advice_and_the_draft_name_the_eeg(name, kind, rate, labels, own_kind, tmp_path):
    values = np.random.default_rng(0).normal(size=(20 * rate, 4))
    other = xdf_stream(name, kind, rate, 5000 + np.arange(20 * rate) / rate, values, labels)
    write_streams(tmp_path / "a.xdf", other, amplifier(kind=own_kind), cues())
    assert_same_trials(load(save_draft(tmp_path), window=(0, 1))[0], RUN)
    with pytest.raises(InputError, match=r'stream = "Amp"$'):
        load_one(tmp_path, "a.xdf")


@pytest.mark.parametrize(
    ("name", "codes", "classes"),
    [
        ("Keyboard", ["SPACE pressed", "SPACE released"], RUN.labels),
        ("Input", ["LEFT pressed", "RIGHT pressed", "RIGHT pressed"], list(map(str, RUN.codes))),
        ("Psychopy", ["begin", "fixation", "end"], [f"cue {code}" for code in RUN.codes]),
        ("Responses", ["3", "4", "4"], list(map(str, RUN.codes))),
    ],
)
def test_the_draft_takes_the_cues_among_busier_streams(name, codes, classes, tmp_path):
    busy = xdf_stream(name, "Markers", 0, TIMES[50:3650:60], (codes * 30)[:60])
    write_streams(tmp_path / "a.xdf", amplifier(), busy, cues(codes=classes))
    assert list(load(save_draft(tmp_path))[0].y) == classes
    assert bcida_open_dataset(tmp_path).paradigm == "imagery"


def test_the_draft_takes_no_phase_of_a_trial_for_a_class(tmp_path):
    codes = ["Trial Started", "up", "trial_end", "Trial Started", "down", "trial_end"] * 2
    write_streams(tmp_path / "a.xdf", amplifier(), cues(codes=codes))
    assert list(load(save_draft(tmp_path))[0].y) == ["up", "down"] * 2


@pytest.mark.parametrize(
    "form",
    [
        "sub-P00{s}/ses-S00{e}/eeg/sub-P00{s}_ses-S00{e}_task-Default_run-001_eeg{old}.xdf",
        "sub-P00{s}_ses-S00{e}_task-T1_run-001_eeg{old}.xdf",
        "subject_P00{s}/session_S00{e}{old}.xdf",
    ],
)
def test_labels_of_letters_and_digits_and_an_earlier_take(form, tmp_path):
    for s, e, old in (1, 1, ""), (1, 1, "_old1"), (1, 2, ""), (2, 1, ""):
        (path := tmp_path / form.format(s=s, e=e, old=old)).parent.mkdir(
            parents=True, exist_ok=True
        )
        write_xdf(path, make_run(len(old), 4))
    assert "_old1" in bcida_survey_folder(tmp_path)
    assert bcida_open_dataset(save_draft(tmp_path)).subjects() == ["P001", "P002"]
    assert [(d.session, len(d.y)) for d in load(tmp_path, "P001")] == [("S001", 4), ("S002", 4)]


def test_an_earlier_take_that_a_pattern_joins_in_is_a_warning(tmp_path):
    write_xdf(tmp_path / "a.xdf", RUN)
    write_xdf(tmp_path / "a_old2.xdf", make_run(1))
    (warning,) = load_one(tmp_path, "*.xdf").warnings
    assert "a_old2.xdf" in warning and "exclude" in warning


@pytest.mark.parametrize(
    ("form", "sessions"),
    [
        ("S{s}/{y}/2024-03-0{s}_10-00-{n}.csv", [8]),
        ("S{s}/{y}/2024-03-0{day}_10-00-{n}.csv", [4, 4]),
        ("S{s}/{y}_17092872{n}.csv", [8]),
        ("S{s}/{y}/20240301_1000{n}.csv", [8]),
        ("S{s}/2024-03-01T10-00-{n}.csv", [8]),
        ("{y}/10-{s}{n}-0{day}.csv", [16]),
    ],
)
def test_a_file_for_each_trial_is_no_session(form, sessions, tmp_path):
    for s in (1, 2):
        for n in range(8):
            path = tmp_path / form.format(s=s, y=("left", "right")[n % 2], n=n + 10, day=1 + n // 4)
            path.parent.mkdir(parents=True, exist_ok=True)
            trial = make_run(10 * s + n, codes=[1 + n % 2])
            write_csv(path, trial, marker="{y}" not in form)
    assert [len(domain.y) for domain in load(save_draft(tmp_path))] == sessions


def test_long_blocks_are_drafted_as_states(tmp_path):
    long = make_run(n_trials=29)
    for name in ("relaxed", "focused"):
        for subject in (1, 2):
            (tmp_path / "files").mkdir(exist_ok=True)
            path = tmp_path / f"files/S{subject}_{name}.edf"
            write_edf(path, make_run(len(name) + ord(name[0]), 14), annotations=False)
    (tmp_path / "marks").mkdir()
    write_edf(tmp_path / "marks/S1.edf", replace(long, onsets=np.array([0, 4800]), codes=[1, 2]))
    for folder in ("files", "marks"):
        (domain,) = load(save_draft(tmp_path / folder))
        assert (len(domain.y), len(set(domain.blocks)), domain.X.shape[2]) == (14, 2, 640)
