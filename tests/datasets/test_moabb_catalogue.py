import os
import subprocess
import sys
from collections import Counter

import mne
import numpy as np
import pytest
from moabb import datasets
from moabb.datasets import physionet_mi
from moabb.datasets.fake import FakeDataset
from moabb.evaluations import CrossSubjectEvaluation
from moabb.paradigms import LeftRightImagery
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import CSP
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline

import stand_ins
from bcida_bench import InputError, Preprocessing
from bcida_bench._registry.datasets import resolve_dataset
from bcida_bench._study.suite_files import load_suite, suite_version
from bcida_datasets.moabb_catalogue.table import installed_entries, read_table
from bcida_datasets.moabb_catalogue.tasks import CUE_TIMES
from file_server import serving
from synthetic import mean_scores, run

HANDS = Preprocessing(classes=("left_hand", "right_hand"))
EEGMMIDB = "files/eegmmidb/1.0.0/"
pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def server(tmp_path, monkeypatch):
    """Stands in for PhysioNet, with no files; and gives MNE an empty home."""

    with serving() as served:
        url = f"{served.url}/{EEGMMIDB}"
        monkeypatch.setattr(physionet_mi, "BASE_URL", url)
        monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
        monkeypatch.setenv("MNE_DATA", str(tmp_path))
        yield served


@pytest.fixture
def physionet(real_data, monkeypatch):
    monkeypatch.setenv("MNE_DATA", str(real_data / "physionet"))
    return real_data / "physionet" / "MNE-eegbci-data" / EEGMMIDB


def load(dataset, task="default", subject="1", **preprocessing):
    return resolve_dataset(dataset).load(subject, task, Preprocessing(**preprocessing))


def recording(codes, first=10, names=("C3", "Cz")):
    """An event every 10 s; the first channel holds the time in seconds, as microvolts."""
    times = np.arange(100 * (first + 10 * len(codes))) / 100
    data = np.zeros((len(names) + 1, len(times)))
    data[0], data[-1, 100 * first :: 1000] = times * 1e-6, codes
    info = mne.create_info([*names, "STI"], 100, ["eeg"] * len(names) + ["stim"])
    return mne.io.RawArray(data, info, verbose=False)


def with_recordings(monkeypatch, kind, sessions):
    """MOABB's class, with made-up recordings in place of its download."""
    monkeypatch.setattr(kind, "_get_single_subject_data", lambda self, subject: sessions(self))
    monkeypatch.setattr(kind, "METADATA", None, raising=False)
    return kind.__name__


def test_the_shipped_table_is_the_installed_catalogue():
    assert list(read_table().values()) == installed_entries()
    assert all(hasattr(datasets, name) for name in read_table())
    errp = [entry.name for entry in read_table().values() if entry.paradigm == "errp"]
    assert errp == ["BNCI2015_013", "ErpCore2021_ERN"]


def test_physionet_runs_from_executed_to_imagined_and_a_rerun_imports_no_moabb(physionet, server):
    call = (
        "bcida_bench.compare('PhysionetMI', 'csp-lda', subjects=[1, 15], evaluation='cross-task', "
        "preprocessing=bcida_bench.Preprocessing(classes=('left_hand', 'right_hand')), jobs=0)"
    )
    results = run(
        "PhysionetMI", "csp-lda", subjects=[1, 15], evaluation="cross-task", preprocessing=HANDS
    )
    assert results.scores[["subject", "task", "n_source", "n_test"]].values.tolist() == [
        ["1", "imagined", 45, 45],
        ["15", "imagined", 45, 45],
    ]
    assert mean_scores(results)["csp-lda"] > 0.6
    script = (
        f"import sys; sys.modules['moabb'] = sys.modules['mne'] = None; import bcida_bench; {call}"
    )
    rerun = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert rerun.returncode == 0, rerun.stderr
    assert not server.requests


def test_scores_equal_those_of_moabbs_cross_subject_evaluation(physionet, tmp_path):
    pipeline = make_pipeline(Covariances("oas"), CSP(6), LinearDiscriminantAnalysis())
    source = datasets.PhysionetMI(subjects=[1, 15])
    source.feet_runs = []
    evaluation = CrossSubjectEvaluation(LeftRightImagery(), [source], hdf5_path=str(tmp_path))
    theirs = evaluation.process({"csp": pipeline}).set_index("subject").score
    methods = {"same": pipeline, "built-in": "csp-lda"}
    results = run("PhysionetMI", methods, subjects=[1, 15], access="none", preprocessing=HANDS)
    assert len(results.scores) == 4
    for row in results.scores.itertuples():
        assert row.roc_auc == pytest.approx(theirs[row.subject], abs=1e-6)


def test_physionet_trials_are_in_recording_order_and_no_mirror_is_asked(
    physionet, server, monkeypatch
):
    monkeypatch.delenv("MOABB_DOWNLOAD_PROVIDER")
    monkeypatch.setattr("nemar.download", lambda **_: pytest.fail("asked the mirror"))
    (domain,) = load("PhysionetMI", "imagined")
    assert Counter(domain.y).keys() == {"left_hand", "right_hand", "hands", "feet", "rest"}
    movements = [name for name in domain.y if name != "rest"]
    assert [name in ("hands", "feet") for name in movements[::15]] == [False, True] * 3
    assert sorted(domain.files) == [physionet / f"S001/S001R{r:02}.edf" for r in range(4, 15, 2)]
    assert not server.requests
    assert "MOABB_DOWNLOAD_PROVIDER" not in os.environ


def test_the_real_files_are_downloaded_and_pass_their_checksums(
    real_data, server, tmp_path, monkeypatch
):
    monkeypatch.delenv("BCIDA_DATA_DIR")
    names = [f"{EEGMMIDB}S002/S002R{number:02}.edf" for number in (3, 7, 11)]
    for name in names:
        server.files[f"/{name}"] = (real_data / "physionet/MNE-eegbci-data" / name).read_bytes()
    (domain,) = load("PhysionetMI", "executed", "2", classes=HANDS.classes, channels=("C3",))
    assert server.requests == list(server.files)
    assert list(domain.files) == [tmp_path / "MNE-eegbci-data" / name for name in names]


def test_a_damaged_file_of_the_right_size_is_named(tmp_path):
    files = stand_ins.files_of("BNCI2014_004", [1])
    stand_ins.write(tmp_path, {name: data[:136] + data[:135:-1] for name, data in files.items()})
    with pytest.raises(InputError, match=r"could not load BNCI2014_004 subject 1.*B01T\.mat; if"):
        load("BNCI2014_004")


def test_bnci2015_013_has_two_days_and_the_released_suite_keeps_moabbs_sessions(tmp_path):
    stand_ins.write(tmp_path, stand_ins.files_of("BNCI2015_013", [1]))
    suite = load_suite("bnci2015-013")
    runs, days = (load(suite_version(suite, v).experiments()[0].dataset) for v in (1, 2))
    assert [domain.session for domain in runs] == ["0", "1", "2", "3", "4"]
    assert [domain.session for domain in days] == ["0", "1"]
    for day, its_runs in zip(days, [runs[:3], runs[3:]], strict=True):
        np.testing.assert_array_equal(day.X, np.concatenate([each.X for each in its_runs]))


@pytest.mark.parametrize("name", ["Sosulski2019", "Huebner2017", "Huebner2018"])
def test_the_blocks_of_one_day_are_one_session(name, monkeypatch):
    kind = getattr(datasets, name)
    target, other = kind().event_id.values()
    blocks = {"10": [other, other], "9": [target, other]}
    with_recordings(
        monkeypatch, kind, lambda _: {n: {"0": recording(codes)} for n, codes in blocks.items()}
    )
    (domain,) = load(name)
    assert domain.y == ["Target", "NonTarget", "NonTarget", "NonTarget"]
    assert len(load(f"{name}:moabb_sessions=true")) == 2


def test_trials_that_come_sorted_calibrate_on_the_first_of_each_class(tmp_path):
    stand_ins.write(tmp_path, stand_ins.files_of("Nakanishi2015", [1, 2]))
    two = Preprocessing(classes=("9.25", "13.25"))
    results = run("Nakanishi2015", "mdm", subjects=[1, 2], calibration=5, preprocessing=two)
    assert results.scores[["status", "n_test"]].values.tolist() == [["ok", 20]] * 2
    assert "order" in " ".join(results.run["notes"] + results.run["warnings"])


@pytest.mark.parametrize(("order", "ordered"), [(np.asarray, True), (np.sort, False)])
def test_the_labels_show_whether_weibos_files_are_sorted(order, ordered, tmp_path):
    stand_ins.write(tmp_path, stand_ins.files_of("Weibo2014", [1], each=7, order=order))
    assert load("Weibo2014", "simple")[0].ordered == ordered


@pytest.mark.parametrize("causal", [True, False])
def test_a_causal_trial_does_not_depend_on_what_follows_it(causal, monkeypatch):
    def trial(later):
        raw = recording([2, 3])
        raw._data[:2, 1301:] += later
        with_recordings(monkeypatch, datasets.AlexMI, lambda _: {"0": {"0": raw}})
        (domain,) = load("AlexMI", band=(8, 32), causal=causal)
        assert domain.causal == causal
        return domain.X[0]

    assert np.array_equal(trial(0), trial(1e-4)) == causal


def test_event_related_data_gets_a_lower_rate_only_outside_a_suite(tmp_path):
    stand_ins.write(tmp_path, stand_ins.files_of("BNCI2015_013", [1, 2]))
    results = run("BNCI2015_013", "mdm", subjects=[1, 2])
    assert results.run["boards"][0]["settings"]["resample"] == 128
    assert "128 Hz" in " ".join(results.run["notes"])
    assert resolve_dataset("BNCI2014_001").default_rate is None
    (tmp_path / "own.toml").write_text(
        'format = 1\nversion = 1\n[[experiments]]\ndataset = "BNCI2015_013"\n'
        'evaluation = "cross-subject"'
    )
    assert load_suite(tmp_path / "own.toml").experiments()[0].preprocessing.resample is None


def test_an_objects_settings_choose_its_tasks_and_its_cache_entry(monkeypatch):
    imagined = resolve_dataset(datasets.PhysionetMI(subjects=[2, 5]))
    executed = resolve_dataset(datasets.PhysionetMI(imagined=False, executed=True))
    assert (imagined.tasks, executed.tasks) == (("imagined",), ("executed",))
    assert imagined.subjects() == ("2", "5")
    assert None is not imagined.signature("2") != executed.signature("2")
    named = resolve_dataset("PhysionetMI")
    assert (named.tasks, named.default_task) == (("executed", "imagined"), "imagined")
    before = named.signature("1")
    monkeypatch.setenv("MNE_DATA", "elsewhere")
    assert named.signature("1") != before


def test_parameters_reach_moabbs_class():
    assert resolve_dataset("Ofner2017:imagined=false").tasks == ("executed",)
    with pytest.raises(InputError, match=r"AlexMI.*colour"):
        resolve_dataset("AlexMI:colour=red")


def test_ofners_tasks_share_one_session(monkeypatch):
    def sessions(source):
        assert source.executed != source.imagined
        return {"0execution" if source.executed else "1imagination": {"0": recording([1536, 1542])}}

    name = with_recordings(monkeypatch, datasets.Ofner2017, sessions)
    assert [d.session for task in ("executed", "imagined") for d in load(name, task)] == ["0", "0"]


def test_weibos_tasks_split_its_classes_and_time_counts_from_the_cue(monkeypatch):
    name = with_recordings(
        monkeypatch, datasets.Weibo2014, lambda _: {"0": {"0": recording(range(1, 8))}}
    )
    (simple,), (compound,) = load(name, "simple", window=(0.5, 2)), load(name, "compound")
    assert simple.y == ["left_hand", "right_hand", "feet"]
    assert compound.y == ["hands", "left_hand_right_foot", "right_hand_left_foot"]
    assert simple.tmin == 0.5
    assert simple.X[0, 0, [0, -1]] == pytest.approx([13.5, 15])
    assert load(name, "compound", classes=("left_hand", "feet")) == []
    with pytest.raises(InputError, match=r"no class 'foot'\. Choose from: left_hand"):
        load(name, "simple", classes=("left_hand", "foot"))


@pytest.mark.parametrize(
    ("name", "cue"),
    [("Kalunga2016", 0), ("MAMEM2", 0), ("Yang2025", 0), ("BNCI2020_001", 0), ("BNCI2014_001", 2)],
)
def test_a_window_counts_from_the_cue_and_the_default_is_moabbs_interval(name, cue, monkeypatch):
    source = getattr(datasets, name)()
    raw = recording(list(source.event_id.values()))
    with_recordings(monkeypatch, type(source), lambda _: {"0": {"0": raw.copy()}})
    (usual,), (windowed,) = load(name), load(name, window=(0.5, 2))
    assert (windowed.tmin, usual.tmin) == (0.5, source.interval[0] - cue)
    assert windowed.X[0, 0, [0, -1]] == pytest.approx([10.5 + cue, 12 + cue])
    assert usual.X[0, 0, [0, -1]] == pytest.approx(10 + np.array(source.interval))


def test_every_interval_that_starts_off_its_event_has_a_cue_time():
    cued = [entry.name for entry in read_table().values() if entry.paradigm in ("imagery", "ssvep")]
    assert {name for name in cued if getattr(datasets, name)().interval[0]} == set(CUE_TIMES)


def test_trials_know_their_time_and_run_also_when_resampled(monkeypatch):
    runs = {"0": recording([1, 2]), "1": recording([3], first=20)}
    name = with_recordings(monkeypatch, datasets.BNCI2014_001, lambda _: {"0": runs})
    (domain,) = load(name, resample=50)
    assert list(domain.onsets) == [12, 22, 22]
    assert domain.recordings[0] == domain.recordings[1] != domain.recordings[2]


def test_a_resting_state_is_cut_into_windows_within_its_blocks(monkeypatch):
    name = with_recordings(
        monkeypatch, datasets.Rodrigues2017, lambda _: {"0": {"0": recording([1, 2, 1])}}
    )
    (usual,), (dense,) = load(name), load(f"{name}:window_step=1", window=(0, 4))
    assert list(usual.y) == ["closed"] * 5 + ["open"] * 5 + ["closed"] * 5
    assert usual.X[:, 0, 0] == pytest.approx(range(10, 40, 2)) == list(usual.onsets)
    assert (usual.X.shape[2], len(set(usual.blocks))) == (200, 3)
    assert (dense.X.shape[2], list(dense.onsets[:8])) == (400, [*range(10, 17), 20])
    with pytest.raises(InputError, match="blocks last 10 s"):
        load(name, window=(0, 11))
    assert resolve_dataset("Cattan2019_PHMD").paradigm == "state"


def test_hinss_windows_are_its_published_epochs(monkeypatch):
    saved = np.random.default_rng(0).normal(0, 1e-5, (4, 3, 2, 1000))
    info = mne.create_info(["C3", "Cz"], 500, "eeg")
    parts = dict(zip(["RS", "MATBeasy", "MATBmed", "MATBdiff"], saved, strict=True))
    kind = datasets.Hinss2021
    monkeypatch.setattr(kind, "data_path", lambda *_: ["nowhere"])
    monkeypatch.setattr(kind, "_get_epochs", lambda *a: mne.EpochsArray(parts[a[-1]], info))
    first, _ = load("Hinss2021")
    np.testing.assert_allclose(first.X, 1e6 * np.concatenate(saved))
    assert (len(set(first.y)), len(set(first.blocks)), first.ordered) == (4, 4, False)


def test_error_potentials_are_named_and_time_counts_from_the_event(monkeypatch):
    name = with_recordings(
        monkeypatch, datasets.ErpCore2021_ERN, lambda _: {"0": {"0": recording([1, 1, 2])}}
    )
    (usual,), (windowed,) = load(name), load(name, window=(0, 0.6))
    assert usual.y == ["correct", "correct", "error"]
    assert (usual.tmin, windowed.tmin) == (-0.8, 0)
    assert [usual.X[0, 0, 0], windowed.X[0, 0, 0]] == pytest.approx([9.2, 10])


def test_a_class_may_have_several_event_codes(monkeypatch):
    codes = datasets.Kojima2024B().event_id
    raw = recording([*codes["Target"][:2], codes["NonTarget"][0]])
    name = with_recordings(monkeypatch, datasets.Kojima2024B, lambda _: {"0": {"0": raw}})
    assert load(name)[0].y == ["Target", "Target", "NonTarget"]


def test_sessions_and_runs_are_ordered_by_number_and_losses_are_noted(monkeypatch):
    def sessions(_):
        runs = {"10": recording([3], names=("C3",)), "2": recording([2, 4], first=1)}
        return {"10": {"0": recording([2])}, "9": runs}

    name = with_recordings(monkeypatch, datasets.AlexMI, sessions)
    ninth, tenth = load(name, window=(-2, 1), band=(0, 80))
    assert (ninth.session, tenth.session) == ("9", "10")
    assert (ninth.y, ninth.ch_names) == (["rest", "feet"], ["C3"])
    assert ninth.notes == [
        "MNE dropped 1 trial as NO_DATA",
        "dropped 1 channels that some runs lack: Cz",
    ]


@pytest.mark.parametrize(
    ("paradigm", "events"),
    [("imagery", ["a", "b", "c"]), ("p300", ["Target", "NonTarget"]), ("ssvep", ["13", "17"])],
)
def test_any_moabb_object_runs_and_is_never_served_from_the_cache(paradigm, events):
    class Mine(FakeDataset):
        pass

    source = Mine(events, 1, 1, 2, paradigm=paradigm, seed=0, duration=40, n_events=12)
    assert resolve_dataset(source).signature("1") is None
    results = run(source, "mdm")
    assert list(results.scores.status) == ["ok", "ok"]
    (board,) = results.run["boards"]
    assert (board["paradigm"], board["classes"]) == (paradigm, sorted(events))
    assert board["simulated"]


def test_other_paradigms_are_refused():
    with pytest.raises(InputError, match="paradigm 'cvep'"):
        resolve_dataset(FakeDataset(paradigm="cvep"))
