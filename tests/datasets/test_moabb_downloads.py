"""MOABB's downloads, against a server on loopback."""

import importlib
import io
import json
import multiprocessing
import os
import re
import time
import zipfile
from pathlib import Path

import mne
import pytest
from moabb import datasets

import stand_ins
from bcida_bench import InputError, Preprocessing
from bcida_bench._engine.needs import is_here, suite_shortfall
from bcida_bench._registry.datasets import resolve_dataset
from bcida_bench._study.suite_files import list_suites, load_suite
from bcida_datasets.moabb_catalogue.files import HOSTS
from file_server import serving
from synthetic import run

HANDS = Preprocessing(classes=("left_hand", "right_hand"))
FIRST = f"{stand_ins.EEGMMIDB}/S001/S001R04.edf"
#: The runs that ``load`` needs.
IMAGINED = [f"/files/eegmmidb/1.0.0/S001/S001R{number:02}.edf" for number in (4, 8, 12)]
forking = pytest.mark.skipif(not hasattr(os, "fork"), reason="a new process would take 10 s")
pytestmark = pytest.mark.slow


def moabb_module(name):
    return importlib.import_module(f"moabb.datasets.{name}")


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    return stand_ins.empty_machine(tmp_path, monkeypatch)


@pytest.fixture
def server(monkeypatch):
    """In place of every host of MOABB's that we know."""
    with serving() as served:
        for module, name, usual in HOSTS.values():
            if isinstance(usual, str):
                moved = f"{served.url}/{usual.split('/', 3)[3]}"
            else:
                moved = [f"{served.url}/archive/{index}" for index in range(len(usual))]
            monkeypatch.setattr(moabb_module(module), name, moved)
        yield served


def offer(server, files):
    server.files |= {"/" + name.partition("/")[2]: contents for name, contents in files.items()}


@pytest.fixture
def physionet(server, monkeypatch):
    files = stand_ins.files_of("PhysionetMI", [1, 2])
    stand_ins.pass_for_physionet(files, monkeypatch)
    offer(server, files)
    return files


@pytest.fixture(scope="module")
def weibo_archive():
    """The second archive, with subjects 5 to 7."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        contents = stand_ins.files_of("Weibo2014", [5, 6, 7], each=1).values()
        for name, content in zip(["ls", "ry", "wcf"], contents, strict=True):
            archive.writestr(f"{name}_data.mat", content)
    return file.getvalue()


def load(name="PhysionetMI", task="imagined", subject="1", preprocessing=HANDS):
    (domain,) = resolve_dataset(name).load(subject, task, preprocessing)
    return domain


def in_processes(*calls):
    processes = [multiprocessing.get_context("fork").Process(target=call) for call in calls]
    for process in processes:
        process.start()
    for process in processes:
        process.join()
    return [process.exitcode for process in processes]


def test_our_addresses_are_moabbs():
    for module, name, usual in HOSTS.values():
        assert getattr(moabb_module(module), name) == usual


@pytest.mark.parametrize(
    ("name", "subject"),
    [
        ("BNCI2014_001", 9),
        ("BNCI2014_004", 1),
        ("BNCI2015_001", 8),
        ("BNCI2015_013", 6),
        ("BNCI2015_001", 12),
        ("Ofner2017", 15),
    ],
)
def test_the_files_that_we_call_missing_are_those_that_moabb_asks_for(
    name, subject, root, monkeypatch
):
    asked = []
    root.mkdir()

    def retrieve(url, known_hash, fname, path, **options):
        asked.append((url, Path(path, fname), None))

    monkeypatch.setattr("moabb.datasets.download.retrieve", retrieve)
    dataset = resolve_dataset(name)
    ours = [
        f for task in dataset.tasks for f in dataset.missing(str(subject), task, Preprocessing())
    ]
    getattr(datasets, name)().data_path(subject)
    assert sorted(ours) == sorted(asked) != []


def test_every_suite_can_tell_what_it_lacks():
    for suite in list_suites():
        lacking = suite_shortfall(suite)
        assert not lacking.unknown
        assert is_here(suite) == suite.simulated == (not lacking)
    assert str(suite_shortfall(load_suite("physionet-12"))) == "184 MB in 72 files"
    assert str(suite_shortfall(load_suite("weibo2014"))) == "3 files of unknown size"


def test_a_run_states_size_and_licence_and_downloads_only_its_runs(physionet, server, caplog):
    said = []
    server.on_request = lambda: said.append(caplog.text)
    results = run("PhysionetMI", "csp-lda", subjects=[1, 2], preprocessing=HANDS)
    assert list(results.scores.n_test) == [30, 30]
    assert server.requests == IMAGINED + [name.replace("S001", "S002") for name in IMAGINED]
    for part in ("15 MB in 6 files", "Licence: ODC-By-1.0", "doi:10.1109/TBME.2004.827072"):
        assert part in said[0]
    assert set(said) == {said[0]}


def test_a_suite_states_the_size_of_all_its_experiments_at_once(server, cli):
    done = cli("compare", "--suite", "physionet-12", "--method", "csp-lda", "--jobs", 0)
    assert "Downloading PhysionetMI: 184 MB in 72 files" in done.stderr


def test_fetch_asks_the_server_for_sizes_and_a_second_time_needs_none(server, cli):
    offer(server, stand_ins.files_of("BNCI2014_004", [3]))
    done = cli("fetch", "BNCI2014_004", "--subjects", 3)
    assert (done.returncode, len(server.requests)) == (0, 2), done.stderr
    assert f"{sum(map(len, server.files.values())) / 1e6:.0f} MB in 2 files" in done.stderr
    done = cli("fetch", "BNCI2014_004", "--subjects", 3)
    assert (done.returncode, done.stderr, len(server.requests)) == (0, "", 2)


def test_fetch_also_serves_a_dataset_whose_files_we_do_not_know(server, root, cli, monkeypatch):
    files = stand_ins.files_of("Nakanishi2015", [1])
    offer(server, files)
    url = f"{server.url}/mnakanishi/12JFPM_SSVEP/raw/master/data/"
    monkeypatch.setattr(moabb_module("ssvep_nakanishi"), "NAKAHISHI_URL", url)
    done = cli("fetch", "Nakanishi2015", "--subjects", 1)
    assert "Cite: Nakanishi2015 in MOABB" in done.stderr
    assert all((root / name).read_bytes() == contents for name, contents in files.items())


def test_without_a_network_the_advice_works(physionet, server, root, cli, tmp_path):
    offered, server.files = server.files, {}
    suite = tmp_path / "two.toml"
    suite.write_text(
        'format = 2\nversion = 1\ndata_from = "physionet-12"\n'
        '[[experiments]]\nevaluation = "cross-subject"\nsubjects = [1, 2]\n'
    )
    done = cli("fetch", suite)
    assert done.returncode == 2
    assert f"fetch {server.url}{IMAGINED[0]} yourself and save it as {root / FIRST}" in done.stderr
    assert "Still missing: 15 MB in 6 files. `bcida-bench fetch --list" in done.stderr
    lines = [line.split("\t") for line in cli("fetch", "--list", suite).stdout.splitlines()]
    stand_ins.write(root, {path: offered[url.removeprefix(server.url)] for url, path in lines})
    assert cli("fetch", suite).returncode == 0
    assert len(server.requests) == 1


def test_a_cut_file_is_never_scored_and_is_downloaded_again(physionet, server, root):
    stand_ins.write(root, physionet | {FIRST: physionet[FIRST][:30_000]})
    offered, server.files = server.files, {}
    with pytest.raises(InputError, match=r"(?s)S001R04\.edf is cut off.*save it as"):
        load()
    assert (root / f"{FIRST}.damaged").stat().st_size == 30_000
    server.files = offered
    assert len(load().y) == 30
    assert server.requests == IMAGINED[:1] * 2


@pytest.mark.parametrize("fault", ["hangs up", "sends part", "sends a page"])
def test_a_bad_download_leaves_no_file(fault, physionet, server, root):
    if fault == "hangs up":
        server.cut_at = 30_000
    else:
        server.files[IMAGINED[0]] = physionet[FIRST][:30_000] if "part" in fault else b"<html>"
    with pytest.raises(InputError, match="could not be downloaded"):
        load()
    assert not (root / FIRST).exists()


def test_a_download_goes_on_in_a_later_run(physionet, server, root):
    def fail_from_now_on():
        server.refusals += [(404,)] * (len(server.requests) > 1)

    server.ranges, server.cut_at, server.on_request = True, 40_000, fail_from_now_on
    with pytest.raises(InputError, match="could not be downloaded"):
        load()
    assert not (root / "MNE-eegbci-data").exists()
    server.headers, server.cut_at, server.on_request = [], None, lambda: None
    assert load().files[0] == root / FIRST
    assert server.headers[0]["Range"] != "bytes=0-"
    assert re.fullmatch(r"bcida-bench/\S+ moabb/.*", server.headers[0]["User-Agent"])


def test_a_loader_that_calls_pooch_itself_is_named_and_has_the_mirror(
    server, weibo_archive, monkeypatch
):
    def mirror(source, subject, **options):
        stand_ins.write(source._sourcedata_store(), {"data1.zip": weibo_archive})

    monkeypatch.delenv("MOABB_DOWNLOAD_PROVIDER")
    monkeypatch.setattr(datasets.Weibo2014, "sourcedata_path", mirror)
    assert sorted(load("Weibo2014", "simple", "6").y) == ["left_hand", "right_hand"]
    assert [each["User-Agent"].partition("/")[0] for each in server.headers] == ["bcida-bench"]


def test_a_stand_in_does_not_pass_for_physionet(server, root):
    stand_ins.write(root, stand_ins.files_of("PhysionetMI", [1]))
    assert len(resolve_dataset("PhysionetMI").missing("1", "imagined", HANDS)) == 3


@pytest.mark.parametrize("fault", ["cut", "a page", "empty"])
def test_a_matlab_file_that_is_not_whole_is_downloaded_again(fault, server, root, cli):
    files = stand_ins.files_of("BNCI2014_004", [1])
    offer(server, files)
    name, whole = next(iter(files.items()))
    bad = {"cut": whole[:-9], "a page": b"<html>" * 50, "empty": b""}[fault]
    stand_ins.write(root, files | {name: bad})
    done = cli("fetch", "BNCI2014_004", "--subjects", 1)
    assert (done.returncode, len(server.requests)) == (0, 1), done.stderr
    assert (root / name).read_bytes() == whole


def test_a_cut_file_without_a_checksum_is_named_among_the_others(root):
    files = stand_ins.files_of("Ofner2017", [1])
    name = next(name for name in files if "imagination" in name)
    stand_ins.write(root, files | {name: files[name][:-50_000]})
    with pytest.raises(InputError, match=f"{name}: it is cut off"):
        load("Ofner2017", preprocessing=Preprocessing())


def test_a_cut_file_that_mne_reads_all_the_same_is_warned_of(root, monkeypatch):
    def recordings(source, subject):
        raw = mne.io.read_raw_edf(root / FIRST, preload=True, verbose="error")
        raw.annotations.rename({"T1": "feet", "T2": "right_hand"})
        return {"0": {"0": raw}}

    stand_ins.write(root, {FIRST: stand_ins.files_of("PhysionetMI", [1])[FIRST][:150_000]})
    monkeypatch.setattr(datasets.AlexMI, "_get_single_subject_data", recordings)
    (warning,) = load("AlexMI", "default", preprocessing=Preprocessing()).warnings
    assert f"{FIRST}: it is cut off" in warning


@pytest.mark.parametrize(
    ("variable", "inner"),
    [("BCIDA_DATA_DIR", True), ("BCIDA_DATA_DIR", False), ("MNE_DATA", False)],
)
def test_a_copy_of_physionet_is_found(variable, inner, physionet, server, tmp_path, monkeypatch):
    copy = tmp_path / "copies/physionet"
    stand_ins.write(copy, physionet)
    monkeypatch.delenv("MNE_DATA")
    monkeypatch.setattr(Path, "home", lambda: tmp_path)
    monkeypatch.setenv(variable, str(copy.parent if inner else copy))
    assert load().files[0] == copy / FIRST
    assert not server.requests


@forking
def test_two_processes_fetch_one_archive_once(server, weibo_archive):
    server.files["/archive/1"] = weibo_archive
    server.on_request = lambda: time.sleep(0.5)
    calls = [lambda s=subject: load("Weibo2014", "simple", s) for subject in "56"]
    assert in_processes(*calls) == [0, 0]
    assert server.requests == ["/archive/1"]


@pytest.mark.parametrize("whole", [True, False])
def test_an_archive_saved_by_hand_is_used_if_it_is_whole(whole, server, root, weibo_archive):
    place = root / "MNE-weibo-2014/data1.zip"
    with pytest.raises(InputError, match=f"save it as {place}"):
        load("Weibo2014", "simple", "5")
    stand_ins.write(root, {place: weibo_archive if whole else weibo_archive[:-5000]})
    server.files["/archive/1"] = weibo_archive
    assert sorted(load("Weibo2014", "simple", "6").y) == ["left_hand", "right_hand"]
    assert len(server.requests) == 2 - whole


@pytest.mark.parametrize("end", ["ctrl-c", pytest.param("kill", marks=forking)])
def test_what_the_mirror_left_half_written_is_taken_back(end, server, root, monkeypatch):
    files = stand_ins.files_of("BNCI2014_004", [1])
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "nemar")

    def mirror(source, subject, size=None, **options):
        """Writes to the final name, and passes over a file that exists."""
        for name, contents in files.items():
            path = source._sourcedata_store() / name.rpartition("/")[2]
            if not path.exists():
                stand_ins.write(root, {path: contents[:size]})
                if size and end == "kill":
                    os._exit(9)
                if size:
                    raise KeyboardInterrupt

    def load_first():
        return resolve_dataset("BNCI2014_004").load("1", "default", HANDS)

    kind = datasets.BNCI2014_004
    monkeypatch.setattr(kind, "sourcedata_path", lambda *a, **k: mirror(*a, size=9000, **k))
    if end == "kill":
        assert in_processes(load_first) == [9]
    else:
        with pytest.raises(KeyboardInterrupt):
            load_first()
    monkeypatch.setattr(kind, "sourcedata_path", mirror)
    assert len(load_first()) == 5
    assert not server.requests


def test_the_mirror_is_asked_only_when_the_host_fails(physionet, server, root, monkeypatch):
    asked = []

    def mirror(source, subject, **options):
        asked.append(subject)
        stand_ins.write(source._sourcedata_store(), {Path(n).name: v for n, v in physionet.items()})

    monkeypatch.delenv("MOABB_DOWNLOAD_PROVIDER")
    monkeypatch.setattr(datasets.PhysionetMI, "sourcedata_path", mirror)
    assert (len(load().y), asked) == (30, [])
    server.files = {}
    assert (len(load(subject="2").y), set(asked)) == (30, {2})


@pytest.mark.parametrize(
    ("name", "listed", "refused"),
    [
        ("BNCI2022_001", "cannot run", "one class"),
        ("Tavakolan2017", "BCI2kReader", "pip install BCI2kReader"),
        ("Rozado2015", "RAR tool", "Install one of unrar"),
    ],
)
def test_what_a_dataset_needs_is_said_first(name, listed, refused, cli, monkeypatch):
    monkeypatch.setenv("PATH", "")
    monkeypatch.setattr("bcida_datasets.moabb_catalogue.requirements.find_spec", lambda _: None)
    rows = json.loads(cli("list", "datasets", "--json").stdout)
    assert listed in next(row["needs"] for row in rows if row["name"] == name)
    for command in (["fetch", name], ["compare", "--dataset", name, "--jobs", 0]):
        done = cli(*command)
        assert (done.returncode, refused in done.stderr) == (2, True), done.stderr
        assert "Downloading" not in done.stderr
