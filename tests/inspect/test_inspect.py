"""``bcida-bench inspect``: the listing, the measures of shift and the page."""

import re
import shutil

import numpy as np
import pytest

from bcida_bench import make_dataset
from bcida_bench._data.collection import open_collection
from bcida_bench._inspect.contents import describe
from bcida_bench._inspect.page import render_inspection
from bcida_bench._inspect.potentials import contrast, potential_plots
from bcida_bench._inspect.rhythms import class_patterns, class_spectra
from bcida_bench._inspect.shift import measure_shift, separability
from synthetic import dataset_of, make_trials, write_folder

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def page_of(dataset):
    collection = open_collection(dataset)
    return render_inspection(describe(dataset, collection), collection)


def titles(page):
    return re.findall(r"<figcaption><h3>(.*?)</h3>", page)


def test_the_listing_has_subjects_sessions_channels_and_class_counts(cli, tmp_path):
    folder = write_folder(tmp_path / "lab", subjects=3, sessions=2, trials=25)
    done = cli("inspect", folder, "--subjects", "1,3", "--channels", "C3,C4")
    text = " ".join(done.stdout.split())
    assert done.returncode == 0 and max(map(len, done.stdout.splitlines())) <= 80
    for part in ("subjects 2 (1, 3)", "sessions 2 (1, 2)", "channels 2 (C3, C4)", "a (52), b (48)"):
        assert part in text
    assert "3 2 default 25 13 12" in text


def test_a_recording_filed_twice_is_named(cli, tmp_path):
    folder = write_folder(tmp_path / "lab", subjects=2)
    shutil.copy(folder / "sub-1_ses-1.npz", folder / "sub-9_ses-1.npz")
    text = " ".join(cli("inspect", folder).stdout.split())
    assert re.search(r"warning: .*sub-1_ses-1.npz.*sub-9_ses-1.npz.* are the same recording", text)


def test_a_folder_that_is_no_dataset_yet_is_surveyed(cli, tmp_path):
    rows = [f"{i / 100},{np.sin(i)},{np.cos(i)},{int(i % 50 == 0)}" for i in range(500)]
    (tmp_path / "anna.csv").write_text("\n".join(["time,C3,C4,marker", *rows]))
    done = cli("inspect", tmp_path)
    assert done.returncode == 0 and "dataset.toml" in done.stdout and "anna.csv" in done.stdout
    assert cli("inspect", tmp_path, "--out", tmp_path / "page.html").returncode == 2


def test_an_unknown_name_is_bad_input(cli):
    done = cli("inspect", "simulatd")
    assert done.returncode == 2 and "Did you mean simulated" in done.stderr


def test_a_planted_shift_is_found_where_it_is_and_recentring_removes_it():
    X, y, metadata = make_trials(subjects=3, sessions=2, trials=100, effect=1.2)
    X[np.arange(len(X)), metadata["subject"]] *= 2
    found = separability(measure_shift(open_collection(dataset_of(X, y, metadata))))
    subjects, sessions = found.loc["subjects"], found.loc["sessions of one subject"]
    assert subjects.recorded > 0.95 and subjects.recentred == pytest.approx(1 / 3, abs=0.08)
    assert (sessions.recorded, sessions.recentred) == pytest.approx((0.5, 0.5), abs=0.08)
    assert subjects.distance > 10 * sessions.distance


def test_a_shift_that_recentring_cannot_remove_is_still_found():
    X, y, metadata = make_trials(subjects=2, trials=100, effect=2)
    second = metadata["subject"] == 2
    X[second] = X[second, ::-1]  # its classes differ in other channels
    found = separability(measure_shift(open_collection(dataset_of(X, y, metadata))))
    assert found.recentred["subjects"] > 0.9


def test_spectra_and_patterns_show_a_planted_rhythm():
    X, y, metadata = make_trials(subjects=1, trials=60, effect=1)
    X[y == "b", 2] += 20 * np.sin(2 * np.pi * 12 * np.arange(100) / 100)
    collection = open_collection(dataset_of(X, y, metadata))
    frequencies, spectra = class_spectra(collection, collection.domains, ["C3", "C4"])
    difference = spectra["b"] - spectra["a"]
    assert frequencies[difference[1].argmax()] == 12 and np.abs(difference[0]).max() < 5
    assert class_patterns(collection.covariances(collection.domains[0]), y, "a").argmax() == 2


def test_the_t_map_is_scipys_and_finds_a_planted_potential():
    from scipy.stats import ttest_ind

    X, y, metadata = make_trials(subjects=2, trials=41, effect=1)
    X[y == "b", 3, 30] += 25
    collection = open_collection(dataset_of(X, y, metadata, paradigm="errp"))
    expected = ttest_ind(X[y == "b"], X[y == "a"], equal_var=False).statistic
    assert contrast(collection, ["b", "a"], lambda X: X).t == pytest.approx(expected, abs=1e-4)
    assert "b against a, largest at Pz, 300 ms" in potential_plots(collection, False)[1].note


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("simulated", ["Class spectra at C3, Cz and C4, task imagined", "CSP patterns"]),
        ("simulated-ssvep", ["Class spectra at O1, Oz and O2"]),
        ("simulated-errp", ["Class ERPs at", "Spectrograms at", "The difference on the scalp"]),
    ],
)
def test_the_page_of_each_paradigm(cli, tmp_path, name, expected):
    done = cli("inspect", f"{name}:n_subjects=2,n_sessions=1,n_trials=24", "--out", tmp_path)
    assert done.returncode == 0 and "SIMULATED DATA" in done.stdout
    page = (tmp_path / "inspect.html").read_text(encoding="utf-8")
    for title in ["Trials by subject, after recentring", "Distances between domains", *expected]:
        assert any(found.startswith(title) for found in titles(page))
    assert all("SIMULATED DATA" in figure for figure in page.split("<figure>")[1:])
    assert "mathrm" not in page


def test_the_page_of_covariances_with_unknown_channels():
    X, y, metadata = make_trials(subjects=2)
    names = ["<script>", "b", "c", "d"]
    page = page_of(make_dataset(None, y, metadata, covariances=X @ X.mT, ch_names=names))
    assert "CSP patterns" in titles(page) and "these are bars" in page
    assert "covariances only" in page and "<script" not in page.lower()


@pytest.mark.parametrize("paradigm", ["imagery", "p300"])
def test_the_page_of_one_recording_with_a_flat_channel(paradigm):
    X, y, metadata = make_trials(subjects=1)
    X[:, 1] = 0
    page = page_of(dataset_of(X, y, metadata, paradigm=paradigm))
    assert "It takes two domains" in page and len(titles(page)) >= 4


def test_the_page_of_overlapping_windows_of_mental_states():
    signal = 10 * np.random.default_rng(0).standard_normal((2, 3, 2000))
    X = np.array([block[:, at : at + 200] for block in signal for at in range(0, 1801, 100)])
    y, names = np.repeat(["rest", "work"], 19), ["Fz", "Cz", "Pz"]
    metadata = {"subject": [1] * 38, "block": y}
    dataset = make_dataset(X, y, metadata, sfreq=100, ch_names=names, paradigm="state")
    facts = dict(describe(dataset, open_collection(dataset)).facts)
    assert facts["overlap"].startswith("38 ") and facts["blocks"].startswith("2 ")
    assert {"Class spectra at Fz, Cz and Pz", "CSP patterns"} <= set(titles(page_of(dataset)))


def test_the_page_of_one_channel_and_one_class():
    X, y, metadata = make_trials(subjects=2, classes=("a",))
    page = page_of(dataset_of(X[:, :1], y, metadata, ch_names=["ear"]))
    assert "has one class only" in page and "Class spectra at EAR" in titles(page)
