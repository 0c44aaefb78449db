"""``inspect`` on a folder with no manifest shows its contents and drafts one that works."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from bcida_bench._cli import main
from bcida_datasets.local import bcida_open_dataset, bcida_survey_folder
from bcida_datasets.local.drafting.patterns import guess_patterns
from lab_files import WRITERS, load, make_run, manifest, write_csv, write_edf, write_mat, write_npz


def draft(text):
    return text[text.index("format = ") :]


@pytest.mark.slow
def test_from_a_folder_of_recordings_to_a_report(tmp_path, cli):
    lab = tmp_path / "my lab"
    for subject in (1, 2):
        (lab / f"P0{subject}").mkdir(parents=True)
        for day in (1, 2):
            run = make_run(10 * subject + day)
            run = run.with_channel("VEOG", run.data[0] ** 2)
            write_edf(lab / f"P0{subject}" / f"P0{subject}_day{day}.edf", run)
    shown = cli("inspect", lab).stdout
    for part in ("4 .edf files", "C3, Cz, C4, Pz", "Other channels: VEOG", "1 (24), 2 (24)"):
        assert part in shown
    manifest(lab, draft(shown))
    options = ["--evaluation", "cross-session", "--method", "mdm", "--jobs", 0]
    done = cli("compare", "--dataset", lab, *options, "--out", tmp_path / "run")
    assert done.returncode == 0, done.stderr
    assert "my lab" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", WRITERS)
def test_the_draft_loads_every_format(tmp_path, name):
    for subject in (1, 2):
        WRITERS[name](tmp_path / f"s{subject}_{name}", make_run(subject))
    manifest(tmp_path, draft(bcida_survey_folder(tmp_path)))
    (domain,) = load(tmp_path, "2")
    assert domain.X.shape[:2] == (12, 4)
    assert np.array_equal(np.unique(domain.y, return_inverse=True)[1], make_run(2).codes - 1)


def test_the_draft_pairs_recordings_with_their_events(tmp_path):
    for subject in (1, 2):
        run = make_run(subject)
        write_edf(tmp_path / f"s{subject}.edf", run, annotations=False)
        rows = [f"{at / 160},{label}" for at, label in zip(run.onsets, run.labels, strict=True)]
        (tmp_path / f"s{subject}_events.csv").write_text("\n".join(["onset,label", *rows]))
    manifest(tmp_path, draft(bcida_survey_folder(tmp_path)))
    assert list(load(tmp_path, "2")[0].y) == run.labels


def test_the_draft_asks_for_what_no_file_says_and_a_damaged_file_is_shown(tmp_path):
    run = make_run()
    write_mat(tmp_path / "s1.mat", {"mydata": run.epochs().T, "cue": run.codes, "w": np.eye(2)})
    (tmp_path / "s2.mat").touch()
    shown = bcida_survey_folder(tmp_path)
    assert "s2.mat: the file is empty" in shown and "needs more before it loads" in shown
    manifest(tmp_path, draft(shown).replace("# sfreq = 250", "sfreq = 160"))
    np.testing.assert_array_equal(load(tmp_path)[0].X, run.epochs())


def drafted(folder, subject="1"):
    """The survey, and what its draft loads."""
    shown = bcida_survey_folder(folder)
    manifest(folder, draft(shown).replace("# sfreq = 250", "sfreq = 160"))
    return shown, load(folder, subject)[0]


RUN = make_run()
CODES = list(map(str, RUN.codes))
ROWS = np.arange(RUN.data.shape[1])


@pytest.mark.parametrize(
    "variables",
    [
        {"y": RUN.data.T, "trig": RUN.marker},
        {
            "eeg": RUN.data,
            "a": ROWS // 900 + 1,
            "b": ROWS / 160,
            "c": ROWS * np.nan,
            "d": RUN.marker,
        },
        {"X": RUN.epochs(), "y": np.full(12, np.nan), "n": np.arange(12), "side": RUN.codes},
        {"X": RUN.epochs(), "a": np.repeat([1, 2, 3], 4), "b": RUN.onsets / 7, "c": RUN.codes},
        {"X": RUN.epochs(), "trialinfo": np.c_[np.arange(12), RUN.codes, RUN.onsets / 7]},
    ],
    ids=["signal-called-y", "per-sample", "nan", "per-trial", "columns"],
)
def test_the_draft_takes_no_signal_counter_clock_or_nan_for_the_classes(tmp_path, variables):
    write_mat(tmp_path / "s1.mat", variables | {"fs": 160})
    shown, domain = drafted(tmp_path)
    assert "loads with 12 trials" in " ".join(shown.split()) and list(domain.y) == CODES


def test_the_draft_pins_no_column_that_only_some_files_have(tmp_path):
    for subject, name in enumerate(["Marker", "Marker0", "hand"], start=1):
        run = RUN.with_channel(name, RUN.marker).with_channel("part", ROWS // 400 + 3)
        write_csv(
            tmp_path / f"s{subject}.csv", run.with_channel("Block", ROWS // 2000), marker=False
        )
    assert "needs more" not in drafted(tmp_path)[0]
    assert [list(load(tmp_path, subject)[0].y) for subject in "123"] == [CODES] * 3


def test_the_draft_of_labels_0_and_1(tmp_path):
    flashing = sum(np.roll(RUN.marker > 0, lag) for lag in range(16))
    states = {
        "Flashing": flashing,
        "StimulusType": flashing * np.repeat([0, *RUN.codes - 1, 0], [160, *[320] * 12, 160]),
    }
    write_mat(tmp_path / "s1.mat", {"signal": RUN.data.T, **states})
    assert list(drafted(tmp_path)[1].y) == [str(code - 1) for code in RUN.codes]


def test_the_draft_pairs_a_small_array_with_its_recording(tmp_path):
    for subject in (1, 2):
        write_edf(tmp_path / f"A0{subject}E.edf", replace(RUN, codes=np.full(12, 783)))
        write_mat(tmp_path / f"A0{subject}E.mat", {"classlabel": RUN.codes})
    assert list(drafted(tmp_path, "2")[1].y) == CODES


@pytest.mark.parametrize(
    ("form", "pattern"),
    [
        ("S{0}/{1}/trial{2}.npy", "S{subject}/{class}/trial{run}.npy"),
        ("{1}/P{0}_{2}.npy", "{class}/P{subject}_{run}.npy"),
        ("sub{0}_{1}_trial{2}.npy", "sub{subject}_{class}_trial{run}.npy"),
    ],
)
def test_the_draft_finds_the_class_in_the_names(tmp_path, form, pattern):
    names = ["left_hand" if code == 1 else "feet" for code in RUN.codes]
    for subject, (number, trial) in product((1, 2), enumerate(RUN.epochs())):
        (path := tmp_path / form.format(subject, names[number], number)).parent.mkdir(
            parents=True, exist_ok=True
        )
        np.save(path, trial)
    shown, domain = drafted(tmp_path, "2")
    assert f'files = "{pattern}"' in shown and list(domain.y) == names


def test_the_draft_leaves_out_the_baseline(tmp_path):
    write_npz(tmp_path / "s1.npz", RUN, times=np.arange(-40, 121) / 160)
    domain = drafted(tmp_path)[1]
    assert (domain.tmin, domain.X.shape[2]) == (0, 121)


def test_the_draft_of_an_axis_per_class(tmp_path):
    write_mat(
        tmp_path / "s1.mat", {"data": RUN.epochs().reshape(4, 3, 4, -1).transpose(2, 3, 1, 0)}
    )
    shown, domain = drafted(tmp_path)
    assert 'paradigm = "ssvep"' in shown and list(domain.y) == ["1", "2", "3"] * 4


def test_all_that_is_missing_is_named_at_once(tmp_path):
    np.save(tmp_path / "s1.npy", RUN.data)
    (tmp_path / "s2.npy").touch()
    needs = bcida_survey_folder(tmp_path).partition("needs more")[2].partition("Check the")[0]
    for part in ("- sfreq", "- the classes", "- channels", "- s2.npy: the file is empty"):
        assert part in needs


def test_the_draft_is_saved_on_request_and_replaces_nothing(tmp_path, capsys):
    (lab := tmp_path / "läb").mkdir()
    write_edf(lab / "s1.edf", RUN)
    elsewhere = ["inspect", str(lab), "--save-as", str(tmp_path / "mine.toml")]
    assert main(elsewhere) == 0 and list(load(tmp_path / "mine.toml")[0].y) == CODES
    assert main(elsewhere) == 2 and "cannot write" in capsys.readouterr().err
    assert main(["inspect", str(lab), "--save"]) == 0 and list(load(lab)[0].y) == CODES
    assert main(["inspect", str(lab), "--save"]) == 2
    assert "a dataset already" in capsys.readouterr().err


def test_a_dataset_is_not_surveyed_and_an_empty_folder_is_refused(tmp_path, cli):
    done = cli("inspect", tmp_path)
    assert done.returncode == 2 and "has no recordings" in done.stderr
    write_npz(tmp_path / "sub-1.npz", make_run())
    assert bcida_survey_folder(tmp_path) is None


@pytest.mark.parametrize(
    ("names", "pattern"),
    [
        ("A01T.gdf A01E.gdf A02T.gdf A02E.gdf", "A{subject:2}{session}.gdf"),
        ("B0101.mat B0102.mat B0201.mat B0202.mat", "B{subject:2}{session:2}.mat"),
        ("S1/S1R3.edf S1/S1R4.edf S2/S2R3.edf", "S{subject}/S{subject}R{run}.edf"),
        ("ann/2024-01-05.bdf ann/2024-01-09.bdf bo/2024-02-01.bdf", "{subject}/{session}.bdf"),
        ("p1_imagined.set p1_executed.set p2_imagined.set", "p{subject}_{task}.set"),
        ("ann.edf bo_2.edf", "{subject}.edf"),
        ("ann/a.edf ann/x/b_1.edf bo/c_d.edf", "{subject}/**/*.edf"),
    ],
)
def test_patterns_are_guessed_from_the_names(names, pattern):
    assert guess_patterns(names.split()) == [pattern]


@pytest.mark.parametrize(
    ("sample", "n_channels", "codes"),
    [
        ("gdf", 8, "33024 (8)"),
        ("bdf", 66, "128 (1)"),
        ("brainvision", 26, "Stimulus/S255 (5)"),
        ("xdf", 16, "switch,3,2,2 (20)"),
        ("bids-tiny", 63, "show_stimulus (1)"),
    ],
)
def test_the_draft_loads_the_real_samples(real_data, tmp_path, sample, n_channels, codes):
    for path in (real_data / "formats" / sample).iterdir():
        (tmp_path / path.name).symlink_to(path)
    shown = bcida_survey_folder(tmp_path)
    assert codes in shown
    (domain,) = load(manifest(tmp_path, draft(shown)), bcida_open_dataset(tmp_path).subjects()[0])
    assert domain.X.shape[1] == n_channels and np.isfinite(domain.X).all()
