"""Mental states: a class for a file or a span, and the windows that are cut from it."""

import mne
import numpy as np
import pytest

from bcida_bench import InputError, Preprocessing, bandpass
from bcida_bench._cache.entries import Cache
from bcida_bench._data.loading import Loader
from bcida_bench._registry.datasets import resolve_dataset
from bcida_bench._workers.pool import Pool
from lab_files import BAND, load, make_run, manifest, write_edf
from synthetic import run as compare

SFREQ, NAMES = 100, ["C3", "Cz", "C4"]
STATE = 'paradigm = "state"\nwindow_length = 4\n'
CLASSES = "classes = { rest = 1, work = 2 }\n"
SIGNAL = np.random.default_rng(0).normal(0, 10, (3, 60 * SFREQ))
#: Start, duration and code. Between them lies time that has no class.
SPANS = [(2, 10, 1), (15, 17, 2), (40, 8, 1)]
STARTS, Y = [2, 6, 15, 19, 23, 27, 40, 44], ["rest"] * 2 + ["work"] * 4 + ["rest"] * 2


def save_raw(path, marks=(), signal=SIGNAL):
    raw = mne.io.RawArray(signal * 1e-6, mne.create_info(NAMES, SFREQ, "eeg"), verbose="error")
    if marks:
        raw.set_annotations(mne.Annotations(*zip(*marks, strict=True)))
    path.parent.mkdir(exist_ok=True)
    raw.save(path, fmt="double", verbose="error")


def save_npz(path, X=SIGNAL, **more):
    np.savez(path, X=X, sfreq=SFREQ, ch_names=NAMES, **more)


def held(codes=(1, 2, 1)):
    marker = np.zeros(SIGNAL.shape[1])
    for (start, duration, _), code in zip(SPANS, codes, strict=True):
        marker[start * SFREQ : (start + duration) * SFREQ] = code
    return marker


def save_csv(path, name, marker):
    header = ",".join([*NAMES, name])
    np.savetxt(path, np.vstack([SIGNAL, marker]).T, delimiter=",", header=header, comments="")


def one(folder, text, **settings):
    (domain,) = load(manifest(folder, text), **settings)
    return domain


def assert_windows(domain, starts, y, seconds=4):
    filtered = bandpass(SIGNAL, SFREQ, BAND)
    assert (list(domain.onsets), list(domain.y), domain.tmin) == (starts, y, 0)
    expected = [filtered[:, at * SFREQ : (at + seconds) * SFREQ] for at in starts]
    np.testing.assert_allclose(domain.X, expected, atol=1e-6)


def annotated(folder):
    save_raw(folder / "S1_raw.fif", [*SPANS, (20, 0, "blink")])


def pulses(folder):
    marks = [(start, 0, code) for start, _, code in SPANS]
    save_raw(folder / "S1_raw.fif", marks + [(start + n, 0.1, "end") for start, n, _ in SPANS])


def pulses_among_stimuli(folder):
    marker = np.zeros(SIGNAL.shape[1])
    marker[50::200] = 7
    for start, duration, code in SPANS:
        marker[start * SFREQ : start * SFREQ + 5], marker[(start + duration) * SFREQ] = code, 9
    save_npz(folder / "S1.npz", marker=marker)
    return "block_ends = 9\n"


def label_column(folder):
    save_csv(folder / "S1.csv", "label", held())
    return "sfreq = 100\n"


def named_column(folder):
    save_csv(folder / "S1.csv", "load", held())
    return 'sfreq = 100\nclass_source = "load"\n'


def label_array(folder):
    save_npz(folder / "S1.npz", y=held())


def arrays_of_spans(folder):
    onsets, lengths, y = np.array(SPANS).T
    save_npz(folder / "S1.npz", onsets=onsets * SFREQ, n=lengths * SFREQ, y=y)
    return 'arrays.durations = "n"\n'


def table(header, row, keys=""):
    def write(folder):
        save_raw(folder / "S1_raw.fif")
        (folder / "log1.csv").write_text("\n".join([header, *(row(*span) for span in SPANS)]))
        return 'events = "log{subject}.csv"\n' + keys

    return write


WAYS = {
    **{
        way.__name__: way
        for way in (
            annotated,
            pulses,
            pulses_among_stimuli,
            label_column,
            named_column,
            label_array,
            arrays_of_spans,
        )
    },
    "durations": table("onset,duration,trial_type", lambda at, n, y: f"{at},{n},{y}"),
    "milliseconds": table("onset,duration (ms),label", lambda at, n, y: f"{at},{n}000,{y}"),
    "ends": table("start_time,end_time,state,remark", lambda at, n, y: f"{at},{at + n},{y},ok"),
    "minutes": table("onset,duration,label", lambda at, n, y: f"{at},0:{n:02},{y}"),
    "audacity": table(
        "",
        lambda at, n, y: f"{at}\t{at + n}\t{['', 'rest', 'work'][y]}",
        'onset_unit = "s"\nevent_table.end = 2\n',
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_every_way_to_mark_a_span_gives_the_same_windows(way, tmp_path):
    keys = WAYS[way](tmp_path) or ""
    pattern = next(tmp_path.glob("S1*")).name.replace("1", "{subject}")
    domain = one(tmp_path, f'files = "{pattern}"\n{STATE}{CLASSES}{keys}')
    assert_windows(domain, STARTS, Y)
    assert np.unique(domain.blocks, return_counts=True)[1].tolist() == [2, 4, 2]


def test_a_file_is_a_block_and_interval_takes_a_part_of_it(tmp_path):
    for name, signal in ("S1_1_raw.fif", SIGNAL), ("S1_2_raw.fif", SIGNAL[::-1]):
        save_raw(tmp_path / name, [(30, 0, "beep")], signal)
    keys = f"{STATE}{CLASSES}interval = [10, 23]\n"
    domain = one(tmp_path, 'files = "S{subject}_{class}_raw.fif"\n' + keys)
    assert (list(domain.onsets), list(domain.y)) == ([10, 14, 18] * 2, ["rest"] * 3 + ["work"] * 3)
    assert domain.recordings[2:4] == [str(tmp_path / f"S1_{n}_raw.fif") for n in (1, 2)]
    assert (len(set(domain.blocks)), domain.ordered) == (2, False)
    assert one(tmp_path, 'files = "S{subject}_{run,class}_raw.fif"\n' + keys).ordered


def test_a_file_may_hold_its_one_label(tmp_path):
    save_npz(tmp_path / "sub-1.npz", y="work")
    assert_windows(one(tmp_path, "window_length = 20"), [0, 20, 40], ["work"] * 3, 20)


def test_zero_may_be_a_state(tmp_path):
    save_npz(tmp_path / "sub-1.npz", y=held((0, 1, 0)))
    domain = one(tmp_path, "window_length = 12\nclasses = { open = 0, closed = 1 }")
    assert_windows(domain, [0, 15, 32, 44], ["open", "closed", "open", "open"], 12)


def test_the_step_and_the_window_flag(tmp_path):
    annotated(tmp_path)
    text = f'files = "S{{subject}}_raw.fif"\n{STATE}{CLASSES}'
    dense = one(tmp_path, text + "window_step = 3")
    assert list(dense.onsets) == [2, 5, 8, 15, 18, 21, 24, 27, 40, 43]
    long = one(tmp_path, text, window=(0, 9))
    assert_windows(long, [2, 15], ["rest", "work"], 9)
    assert any("1 block too short" in note for note in long.notes)
    with pytest.raises(InputError, match="interval"):
        one(tmp_path, text, window=(10, 50))
    with pytest.raises(InputError, match="window_length"):
        one(tmp_path, text.replace("window_length = 4", ""))


def test_windows_that_are_bad_or_of_two_classes_are_dropped_and_counted(tmp_path):
    save_raw(tmp_path / "1_raw.fif", [(0, 20, 1), (5, 1, "BAD_blink"), (18, 12, 2)])
    domain = one(tmp_path, f'files = "{{subject}}_raw.fif"\n{STATE}{CLASSES}')
    assert_windows(domain, [0, 8, 12, 22, 26], ["rest"] * 3 + ["work"] * 2)
    assert sorted(domain.dropped.values()) == [1, 2]


def test_a_class_that_is_marked_again_and_again_is_one_block(tmp_path):
    save_raw(tmp_path / "1_raw.fif", [(at, 0, 1 + at // 30) for at in range(0, 60, 10)])
    domain = one(tmp_path, f'files = "{{subject}}_raw.fif"\n{STATE}{CLASSES}')
    assert np.unique(domain.blocks, return_counts=True)[1].tolist() == [6, 6]


def test_long_saved_epochs_are_blocks_and_saved_windows_stay(tmp_path):
    epochs = np.array(np.split(SIGNAL, 4, axis=1))
    save_npz(tmp_path / "sub-1.npz", epochs, y=[1, 1, 2, 1], tmin=-3)
    domain = one(tmp_path, STATE + CLASSES)
    assert (domain.X.shape, len(set(domain.blocks))) == ((12, 3, 400), 4)
    np.testing.assert_allclose(domain.X[4], bandpass(epochs[1], SFREQ, BAND)[:, 700:1100])
    saved = one(tmp_path, 'paradigm = "state"')
    np.testing.assert_array_equal(saved.X, epochs)
    assert len(set(saved.blocks)) == 3


def test_a_bids_root_needs_only_the_length(tmp_path):
    (folder := tmp_path / "sub-01/eeg").mkdir(parents=True)
    write_edf(folder / "sub-01_task-load_eeg.edf", make_run(n_trials=29))
    rows = [f"{at}\t{n}\t{['', 'rest', 'work'][y]}" for at, n, y in SPANS]
    (folder / "sub-01_task-load_events.tsv").write_text(
        "\n".join(["onset\tduration\ttrial_type", *rows])
    )
    domain = one(tmp_path, STATE)
    assert (list(domain.onsets), list(domain.y)) == (STARTS, Y)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ('paradigm = "p300"\nwindow_step = 1', "window_step.*state"),
        ("window_length = 0", "window_length"),
        ("window_length = 4\ninterval = [0, 3]", "interval.*window_length"),
        ("window_length = 4\ninterval = [-1, 30]", "interval"),
        ("overlap = 0.5", "window_step"),
        ("[classes]\nrest = 1\nwindow_length = 4", "window_length belongs"),
    ],
)
def test_a_slip_in_the_keys_is_named(text, named, tmp_path):
    with pytest.raises(InputError, match=named):
        one(tmp_path, text)


def test_cued_trials_know_their_time_and_file(tmp_path):
    runs = [make_run(seed, n_trials=4) for seed in (0, 1)]
    for number, each in enumerate(runs):
        write_edf(tmp_path / f"run{number}.edf", each)
    domain = one(tmp_path, f'files = "run{{run}}.edf"\n{CLASSES}interval = [-2, 1]')
    assert list(domain.onsets) == [3, 5, 7] * 2
    assert (len(set(domain.recordings)), domain.blocks, sum(domain.dropped.values())) == (
        2,
        None,
        2,
    )


@pytest.mark.parametrize("keys", ["interval = [0, 3]", "window_length = 2"])
def test_saved_windows_that_are_cut_shorter_still_show_their_overlap(keys, tmp_path):
    windows = [SIGNAL[:, at : at + 400] for at in range(0, 2000, 100)]
    save_npz(tmp_path / "sub-1.npz", np.array(windows), y=[1] * 10 + [2] * 10)
    dataset = resolve_dataset(manifest(tmp_path, keys))
    (domain,) = Loader(Cache(), Pool(0, False)).domains(dataset, None, ["default"], Preprocessing())
    assert domain.n_times < 400
    assert set(domain.overlaps.ravel()) == set(range(len(domain.y)))


@pytest.mark.slow
def test_a_folder_of_states_runs(tmp_path):
    random = np.random.default_rng(0)
    for subject in "12":
        for name, gain in ("rest", 1), ("work", 2):
            X = random.normal(0, 10, SIGNAL.shape) * [[gain], [1], [1]]
            save_npz(tmp_path / f"{subject}_{name}.npz", X)
    manifest(tmp_path, 'files = "{subject}_{class}.npz"\n' + STATE)
    scores = compare(tmp_path, "mdm").scores
    assert scores[["n_test", "balanced_accuracy"]].values.tolist() == [[30, 1]] * 2
