"""What a decoder is given: a folder, one file or a Raw, read as its source was."""

import json
from dataclasses import replace

import numpy as np
import pytest

from bcida_bench import InputError, Preprocessing
from bcida_datasets.local import bcida_open_dataset
from lab_files import (
    BAND,
    CLASSES,
    INTERVAL,
    assert_same_trials,
    make_run,
    manifest,
    write_csv,
    write_edf,
)

RUN = make_run()
LIKE = {
    "files": ["S{subject}/day{session}.edf"],
    "classes": {"left": ["1"], "right": ["2"]},
    "interval": [0, 1],
}


def read(recordings, like=LIKE, cues=None, window=(0, 1)):
    request = {"recordings": recordings, "like": like, "classes": ["left", "right"], "cues": cues}
    dataset = bcida_open_dataset(request)
    settings = Preprocessing(band=BAND, window=window)
    return {
        (subject, domain.session): domain
        for subject in dataset.subjects()
        for domain in dataset.load(subject, dataset.tasks[0], settings)
    }


def only(*arguments, **options):
    (domain,) = read(*arguments, **options).values()
    return domain


def assert_unlabeled(domain):
    assert (list(domain.y), list(domain.warnings)) == (["?"] * 12, [])
    np.testing.assert_allclose(domain.X, RUN.epochs(domain.filtered), atol=0.06)


def coded(codes):
    return replace(RUN, codes=np.resize(codes, 12))


def test_the_keys_of_a_source_are_plain_and_read_it_again(tmp_path):
    write_csv(tmp_path / "S1.csv", RUN)
    text = f'name = "lab"\nfiles = "S{{subject}}.csv"\n{CLASSES}{INTERVAL}table.time = "time"'
    like = bcida_open_dataset(manifest(tmp_path, text))._reading("default")
    assert json.loads(json.dumps(like)) == like
    assert set(like) == {"format", "paradigm", "files", "classes", "interval", "table"}
    assert_same_trials(only(tmp_path / "S1.csv", like), RUN)
    assert_same_trials(only(RUN.raw(), like), RUN)


def test_a_folder_may_be_like_the_source_or_one_person_or_neither(tmp_path):
    for name in ("S7/day1.edf", "S7/day2.edf", "other/first.edf"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        write_edf(tmp_path / name, RUN)
    assert list(read(tmp_path)) == [("7", "1"), ("7", "2")]
    assert list(read(tmp_path / "S7")) == [("S7", "1"), ("S7", "2")]
    assert list(read(tmp_path / "other")) == [("other", "1")]
    assert list(read(tmp_path / "other/first.edf")) == [("first", "1")]


@pytest.mark.parametrize(
    "keys",
    [
        'files = "S{subject}/{task}.edf"',
        'files = "S{subject}/{run}.edf"\ntasks = { a = { runs = "a" }, b = { runs = "b" } }',
    ],
)
def test_only_the_files_of_the_sources_task_are_read(keys, tmp_path):
    (tmp_path / "S1").mkdir()
    write_edf(tmp_path / "S1/a.edf", make_run(1))
    write_edf(tmp_path / "S1/b.edf", RUN)
    like = bcida_open_dataset(manifest(tmp_path, CLASSES + INTERVAL + keys))._reading("b")
    domain = only(tmp_path / "S1", like)
    assert_same_trials(domain, RUN)
    assert any("a.edf" in note for note in domain.notes)
    assert [len(only(tmp_path / f"S1/{name}.edf", like).warnings) for name in "ab"] == [1, 0]


def test_a_folders_own_manifest_wins(tmp_path):
    write_edf(tmp_path / "a.edf", RUN)
    manifest(tmp_path, 'files = "a.edf"\nclasses = { left = 2, right = 1 }')
    assert list(only(tmp_path).y) == ["right" if code == 1 else "left" for code in RUN.codes]


def test_one_file_of_a_bids_root_has_its_tables(tmp_path):
    write_edf(path := tmp_path / "sub-03_ses-2_task-mi_eeg.edf", RUN, annotations=False)
    rows = [f"{at / RUN.sfreq}\t{name}" for at, name in zip(RUN.onsets, RUN.labels, strict=True)]
    (tmp_path / "sub-03_ses-2_task-mi_events.tsv").write_text("\n".join(["onset\tvalue", *rows]))
    assert_same_trials(read(path)["3", "2"], RUN)


def test_the_only_event_is_the_cue_and_several_need_naming():
    assert_unlabeled(only(coded(["go"]).raw()))
    several = coded(["go", "beep"]).raw()
    with pytest.raises(InputError, match=r"beep, go.*--cues"):
        read(several)
    assert_unlabeled(only(several, cues=["go", "beep"]))
    assert list(only(coded(["go", "left", "2"]).raw(), cues=["go"]).y[:3]) == ["?", "left", "right"]


def test_a_file_of_labels_is_used_if_it_is_there(tmp_path):
    like = LIKE | {"files": ["S{subject}.edf"], "events": "y{subject}.txt", "cues": ["783"]}
    raw = coded([783]).raw()
    raw.annotations.append(0.5, 0, "768")
    raw.export(tmp_path / "S4.edf", verbose="error")
    assert_unlabeled(only(tmp_path, like))
    np.savetxt(tmp_path / "y4.txt", RUN.codes)
    assert_same_trials(only(tmp_path / "S4.edf", like), RUN)


def test_saved_epochs_need_no_labels(tmp_path):
    np.savez(tmp_path / "new.npz", X=RUN.epochs(), sfreq=RUN.sfreq, ch_names=RUN.names)
    assert_unlabeled(only(tmp_path / "new.npz", LIKE | {"arrays": {"labels": "answers"}}))


def test_a_state_is_labelled_by_its_path_or_else_cut_whole(tmp_path):
    like = {"paradigm": "state", "files": ["{subject}/{class}/eeg.edf"], "window_step": 2}
    for name in ("left", "Downloads"):
        (tmp_path / name).mkdir()
        write_edf(tmp_path / name / "eeg.edf", coded(["beep"]))
        domain = only(tmp_path / name / "eeg.edf", like, window=(0, 4))
        assert set(domain.y) == {"left" if name == "left" else "?"}
        assert list(domain.onsets) == list(range(0, 24, 2))


def test_trials_with_nan_are_counted_as_such():
    raw = RUN.raw()
    raw._data[0, RUN.onsets[3] + 5] = np.nan
    assert [(n, "NaN" in why) for why, n in only(raw).dropped.items()] == [(1, True)]
