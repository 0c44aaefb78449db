"""Which channels are the EEG, and in which unit: each is judged by itself."""

from dataclasses import replace

import numpy as np
import pytest

from bcida_bench import InputError
from bcida_datasets.local import bcida_survey_folder
from lab_files import (
    INTERVAL,
    WRITERS,
    assert_same_trials,
    csv_text,
    load,
    load_one,
    make_run,
    manifest,
    write_csv,
    write_edf,
    write_streams,
    xdf_stream,
)

RUN = make_run()
ROWS = np.arange(RUN.data.shape[1])
TIMES = 5000 + ROWS / RUN.sfreq
NOISE = np.random.default_rng(1).normal(0, 1, (3, len(ROWS)))
CUES = xdf_stream("Cues", "Markers", 0, TIMES[RUN.onsets], list(map(str, RUN.codes)))


def drafted(folder):
    text = bcida_survey_folder(folder)
    text = text[text.index("format = ") :].replace("interval = [0, 2]", INTERVAL + "#")
    (domain,) = load(
        manifest(folder, text.replace('"1" = ', "left = ").replace('"2" =', "right ="))
    )
    return domain


def bids(folder, table, run=RUN, **options):
    (eeg := folder / "sub-1/eeg").mkdir(parents=True)
    write_edf(eeg / "sub-1_task-a_eeg.edf", run, **options)
    events = [f"{at / run.sfreq}\t1\t{y}" for at, y in zip(run.onsets, run.labels, strict=True)]
    (eeg / "sub-1_task-a_events.tsv").write_text("\n".join(["onset\tduration\tvalue", *events]))
    (eeg / "sub-1_task-a_channels.tsv").write_text(table.replace(" ", "\t"))
    return folder


@pytest.mark.parametrize(
    "table",
    [
        "name type units status\nFp1 EEG uV bad\nC3 EEG uV good\nCz EEG uV good",
        "name type units\nFp1 EOG µV\nC3 EEG µV",
        "name type units low_cutoff\nFp1 MISC V n/a\nC3 EEG V 0.1\nCz EEG V 0.1",
        "name type units status\nCZ EEG uV good\nFP1 EEG uV BAD",
        "name status\nC3 good\nFp1. bad",
    ],
)
def test_every_row_of_a_table_of_channels_counts_in_any_spelling(table, tmp_path):
    (domain,) = load(bids(tmp_path, table, RUN.with_channel("Fp1", NOISE[0])))
    assert_same_trials(domain, RUN)
    assert any("Fp1" in note for note in domain.notes)


def test_a_table_of_channels_also_serves_a_pattern_and_tells_a_missing_unit(tmp_path):
    run = RUN.with_channel("Fp1", NOISE[0])
    rows = ["name type units", *(f"{name} EEG mV" for name in RUN.names), "Fp1 EOG mV", "Oz EOG mV"]
    bids(tmp_path, "\n".join(rows), replace(run, data=run.data / 1e3), unit="")
    domain = load_one(tmp_path, "sub-{subject}/eeg/*.edf")
    assert_same_trials(domain, RUN)
    assert any("channels.tsv" in note and "Oz" in note for note in domain.notes)


@pytest.mark.parametrize("kind", ["EEG", ""])
def test_each_channel_of_a_stream_has_its_own_unit_and_type(kind, tmp_path):
    channels = [("chest", "ECG", "millivolts"), ("head", "", "g")]
    units = ["microvolts", "mV", "0", "µV"]
    channels += [(name, kind, unit) for name, unit in zip(RUN.names, units, strict=True)]
    data = np.vstack([NOISE[:2], RUN.data * [[1], [1e-3], [1e-6], [1]]])
    write_streams(tmp_path / "a.xdf", CUES, xdf_stream("Amp", "EEG", 160, TIMES, data.T, channels))
    assert_same_trials(load_one(tmp_path, "a.xdf"), RUN)


def test_a_channel_without_a_unit_has_that_of_the_others(tmp_path):
    names = ("C3 (mV)", "Cz", "C4 [mV]", "Pz_mV")
    write_csv(tmp_path / "a.csv", replace(RUN, data=RUN.data / 1e3, names=names))
    domain = load_one(tmp_path, "a.csv")
    assert_same_trials(domain, RUN)
    assert any("Cz in mV" in note for note in domain.notes)


@pytest.mark.parametrize("stem", ["ch", "Channel_", "EEG ", "EXG Channel ", "sensor", ""])
def test_columns_beside_numbered_inputs_are_left_out(stem, tmp_path):
    run = replace(RUN, names=tuple(f"{stem}{n}" for n in range(1, 5)))
    others = {"nr": ROWS % 256, "ax": NOISE[0], "az": NOISE[1], "lux": NOISE[2], "bat": 0 * ROWS}
    for name, values in others.items():
        run = run.with_channel(name, values)
    write_csv(tmp_path / "a.csv", run)
    domain = load_one(tmp_path, "a.csv")
    np.testing.assert_allclose(domain.X, RUN.epochs(filtered=True), atol=0.01)
    assert any(all(name in note for name in others) for note in domain.notes)


@pytest.mark.parametrize("name", ["run.edf", "continuous.npz", "run.xdf"])
def test_no_counter_is_eeg_and_no_unknown_channel_is_so_in_silence(name, tmp_path):
    run = RUN.with_channel("nose", NOISE[0])
    WRITERS[name](tmp_path / name, run.with_channel("n", ROWS % 16).with_channel("gx", NOISE[1]))
    domain = load_one(tmp_path, name)
    assert list(domain.ch_names) == [*RUN.names, "NOSE"]
    assert any("nose" in note and "channels" in note for note in domain.notes)


@pytest.mark.parametrize("stamps", [1.7e9 + ROWS / 160, np.rint(1.7e12 + ROWS * 6.25), ROWS / 160])
def test_bare_columns_are_known_by_their_shape(stamps, tmp_path):
    table = np.vstack([ROWS % 256, RUN.data, stamps, RUN.marker]).T
    np.savetxt(tmp_path / "a.csv", table, "%.5f", "\t")
    numbered = replace(RUN, names=("CH1", "CH2", "CH3", "CH4"))
    assert_same_trials(drafted(tmp_path), numbered)
    assert_same_trials(load_one(tmp_path, "a.csv", f"channels = {list(RUN.names)}"), RUN)
    every = [f"CH{n}" for n in range(7)]  # as earlier releases drafted it
    assert_same_trials(load_one(tmp_path, "a.csv", f"channels = {every}\nsfreq = 160"), numbered)


def test_a_clock_of_any_name_gives_the_rate(tmp_path):
    write_csv(tmp_path / "a.csv", RUN.with_channel("utc", 1.7e9 + ROWS / 160), time=False)
    assert_same_trials(load_one(tmp_path, "a.csv"), RUN)
    write_csv(tmp_path / "a.csv", RUN.with_channel("n", 2 * ROWS), time=False)
    with pytest.raises(InputError, match="sfreq"):
        load_one(tmp_path, "a.csv")


@pytest.mark.parametrize(
    "title",
    [
        "title:a, recorded:01.01.20 10.00.00, sampling:160, labels:C3 Cz C4 Pz MARKER, chan:5, x:1",
        "title:a, sampling:160, labels:C3 Cz C4 Pz MARKER, chan:5, units:emotiv",
        "title:a, start timestamp:1, sampling rate:eeg_160;mot_32\nC3,Cz,C4,Pz,marker",
        "A study\n\ntitle:a, sampling:160, labels:C3 Cz C4 Pz MARKER, chan:5, units:emotiv",
        "A study,,,,\n,,,,\ntitle:a, sampling:160, labels:C3 Cz C4 Pz MARKER",
        "title:a; sampling:160; labels:C3 Cz C4 Pz MARKER; chan:5",
        "title:a, sampling:160, labels:C3 Cz C4 Pz MARKER\nA study,,,,",
        "# fs = 160\n# channels: C3, Cz, C4, Pz, marker",
        "Sampling rate (Hz): 160\nColumns: C3,Cz,C4,Pz,marker",
    ],
)
def test_a_title_may_state_the_rate_and_the_names(title, tmp_path):
    (tmp_path / "a.csv").write_text(title + "\n" + csv_text(RUN, time=False).partition("\n")[2])
    assert_same_trials(load_one(tmp_path, "a.csv"), RUN)
