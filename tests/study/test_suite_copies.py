"""A suite's own copy of its data, fetched from a mirror on loopback."""

import hashlib
import io
import re
import tomllib
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlparse

import numpy as np
import pytest
from scipy.linalg import expm

import stand_ins
from bcida_bench import InputError, Preprocessing, compare
from bcida_bench._engine.needs import is_here, suite_shortfall
from bcida_bench._engine.run import answer_key
from bcida_bench._engine.runtime import Runtime
from bcida_bench._registry.datasets import resolve_dataset
from bcida_bench._study.suite_files import SHIPPED, load_suite
from file_server import serving

COMMIT_2A = (
    "aski97/federated-learning-clients-server-simulation/5f3f694a49947d2e745f6330a0d4826f904e1fd4"
)


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    stand_ins.empty_machine(tmp_path, monkeypatch)
    with serving() as server:
        monkeypatch.setenv("BCIDA_MIRROR", f"{server.url}/")
        yield server


def small(name, folder, files):
    """The shipped suite, with these files in place of the real ones."""
    rows = [
        f'{{ path = "{path}", bytes = {len(data)}, sha256 = "{hashlib.sha256(data).hexdigest()}" }}'
        for path, data in files.items()
    ]
    text = (SHIPPED / f"{name}.toml").read_text()
    text = re.sub(r"(?s)files = \[\n.*?\n\]", f"files = [{', '.join(rows)}]", text)
    (folder / "small.toml").write_text(text)
    return load_suite(folder / "small.toml")


@pytest.fixture
def epochs(mirror, tmp_path):
    """A suite of two files in the format of bci-iv-2b, and their contents."""
    rng = np.random.default_rng(0)
    files = {
        f"B0{subject}01T.mat": stand_ins.mat(
            {"data": rng.normal(0, 10, (500, 3, 8)), "label": np.arange(8) % 2 + 1}
        )
        for subject in (1, 2)
    }
    folder = "/virotosh/eegclassifier/399e74ce"
    suite = small("bci-iv-2b", tmp_path, files)
    base = suite.copies["bci-iv-2b"].table["url"].removeprefix("https://raw.githubusercontent.com")
    assert base.startswith(folder)
    mirror.files = {f"{base}/{name}": data for name, data in files.items()}
    return suite, files


def subjects(suite, *locations):
    return list(suite.experiments([*map(str, locations)])[0].dataset.subjects())


def test_the_suites_list_the_published_files(real_data, tmp_path, monkeypatch):
    stand_ins.empty_machine(tmp_path, monkeypatch)
    monkeypatch.delenv("BCIDA_MIRROR")
    rows = [line.split("\t") for line in (real_data / "sources.tsv").read_text().splitlines()[1:]]
    for name in ("bci-iv-2a", "bci-iv-2b"):
        suite = load_suite(name)
        files = zip(suite_shortfall(suite).files, suite.copies[name].table["files"], strict=True)
        assert [(file.url, file.size, table["sha256"]) for file, table in files] == [
            (f"https://raw.githubusercontent.com/{repository}/{commit}/{path}", int(size), sha256)
            for copy, repository, commit, path, size, sha256 in rows
            if copy == name
        ]


def test_the_real_files_pass_their_checksums(real_data, monkeypatch):
    monkeypatch.setenv("BCIDA_DATA_DIR", str(real_data))
    assert all(is_here(load_suite(name)) for name in ("bci-iv-2b", "physionet"))


def test_first_use_states_size_and_licence_and_then_needs_no_server(epochs, mirror, tmp_path, cli):
    suite, files = epochs
    assert not is_here(suite) and not mirror.requests
    done = cli("fetch", suite.path)
    for part in ("193 kB in 2 files", "Licence: CC-BY-ND-4.0", "Cite: Leeb et al. 2007"):
        assert part in done.stderr
    assert is_here(suite) and subjects(suite) == ["1", "2"]
    assert mirror.requests == list(mirror.files)
    folder = tmp_path / "data/bci-iv-2b"
    assert all((folder / name).read_bytes() == data for name, data in files.items())
    assert tomllib.loads((folder / "dataset.toml").read_text())["name"] == "bci-iv-2b-epochs"


def test_without_a_variable_it_goes_to_the_users_data_folder(epochs, tmp_path, monkeypatch):
    monkeypatch.delenv("BCIDA_DATA_DIR")
    monkeypatch.setattr("platformdirs.user_data_dir", lambda name: str(tmp_path / name))
    assert subjects(epochs[0]) == ["1", "2"]
    assert (tmp_path / "bcida-bench/bci-iv-2b/B0101T.mat").is_file()


def as_published(subject, logarithms, y):
    rows, columns = np.triu_indices(22)
    vectors = logarithms[:, rows, columns] * np.where(rows == columns, 1, np.sqrt(2))
    for name, array in ("data", vectors), ("labels", y):
        np.save(file := io.BytesIO(), array)
        yield f"{subject}/{name}.npy", file.getvalue()


def served_2a(mirror, folder, files):
    mirror.files = {f"/{COMMIT_2A}/examples/BNCI2014_001/dataset/{n}": d for n, d in files.items()}
    return small("bci-iv-2a", folder, files)


@pytest.mark.slow
def test_the_rebuilt_2a_has_the_released_digest_whatever_the_rounding(real_data, mirror, tmp_path):
    """The noise is larger than the rounding errors in which processors differ."""
    rng, files = np.random.default_rng(0), {}
    for subject in range(1, 10):
        with np.load(real_data / f"bci-iv-2a/sub-{subject}_ses-1.npz") as copy:
            (values, axes), y = np.linalg.eigh(copy["covariances"]), copy["y"]
        logarithms = axes * np.log(values)[:, None] @ axes.swapaxes(1, 2)
        files.update(as_published(subject, logarithms + rng.normal(0, 1e-11, axes.shape), y))
    suite = served_2a(mirror, tmp_path, files)
    boards, _ = answer_key(suite.experiments(), Runtime(jobs=0))
    assert {board["data_digest"] for board in boards} == {suite.setups[0].data_digest}
    assert len(mirror.requests) == 18


@pytest.mark.slow
def test_tangent_vectors_become_the_covariances_of_the_first_session(mirror, tmp_path):
    halves = np.random.default_rng(0).normal(0, 0.1, (150, 22, 22))
    logarithms, y = halves + halves.swapaxes(1, 2), np.array(["left_hand", "right_hand"] * 75)
    suite = served_2a(mirror, tmp_path, dict(as_published(7, logarithms, y)))
    dataset = suite.experiments()[0].dataset
    assert list(resolve_dataset(str(tmp_path / "data/bci-iv-2a")).subjects()) == ["7"]
    (domain,) = dataset.load("7", "default", Preprocessing(band=(8, 35)))
    assert (list(domain.y), domain.ch_names[7]) == (list(y[:144]), "C3")
    np.testing.assert_allclose(domain.covariances, expm(logarithms[:144]), atol=1e-12)


@pytest.mark.slow
def test_eegmat_takes_a_minute_of_each_file_and_says_what_it_cannot_tell(mirror, tmp_path):
    files = dict(stand_ins.eegmat(np.random.default_rng(0), range(3)))
    suite = small("eegmat", tmp_path, files)
    base = urlparse(suite.copies["eegmat"].table["url"]).path
    mirror.files = {f"{base}/{name}": data for name, data in files.items()}
    (domain,) = suite.experiments()[0].dataset.load("0", "default", Preprocessing(band=(1, 35)))
    assert (domain.X.shape, list(domain.onsets)) == ((30, 19, 400), [*range(0, 60, 4)] * 2)
    assert (list(domain.y), domain.ordered) == (["rest"] * 15 + ["arithmetic"] * 15, True)

    stand_ins.write(tmp_path / "mine", files)
    suite.path.write_text(re.sub("data_digest = .*", "", suite.path.read_text()))
    results = compare(tmp_path / "mine", "mdm", suite=suite.path, jobs=0, progress=False)
    assert results.scores.balanced_accuracy.min() > 0.9
    assert suite.caveat and all(suite.caveat in b["warnings"][0] for b in results.run["boards"])
    assert len(mirror.requests) == 6


def test_eegmat_pins_both_files_of_36_people():
    suite = load_suite("eegmat")
    files = suite.copies["eegmat"].table["files"]
    names = [f"Subject{subject:02}_{part}.edf" for subject in range(36) for part in (1, 2)]
    assert [file["path"] for file in files] == names
    assert suite.official and suite.setups[0].data_digest


def test_other_files_in_the_folder_change_nothing(epochs, mirror, tmp_path):
    suite, files = epochs
    extra = dict.fromkeys(["B0102T.mat", "B1001T.mat", "dataset.toml"], b"not [ours")
    stand_ins.write(tmp_path / "mine", files | extra)
    dataset = suite.experiments([str(tmp_path / "mine")])[0].dataset
    (domain,) = dataset.load("1", "default", Preprocessing(band=(8, 32)))
    assert (list(dataset.subjects()), list(domain.notes), mirror.requests) == (["1", "2"], [], [])


def test_a_folder_that_the_user_names_is_never_added_to(epochs, mirror, tmp_path):
    suite, files = epochs
    stand_ins.write(tmp_path / "mine", {"B0101T.mat": files["B0101T.mat"]})
    with pytest.raises(InputError, match=r"mine is not a whole copy.*lacks B0201T\.mat"):
        subjects(suite, tmp_path / "mine")
    manifest = (
        suite.copies["bci-iv-2b"].table["manifest"].replace("B{subject:2}{session:2}T", "{subject}")
    )
    stand_ins.write(
        tmp_path / "own", {"5.mat": files["B0101T.mat"], "dataset.toml": manifest.encode()}
    )
    assert (subjects(suite, tmp_path / "own"), mirror.requests) == (["5"], [])


@pytest.mark.parametrize("fault", ["offline", "hangs up", "other contents"])
def test_after_a_failed_download_the_advice_works(fault, epochs, mirror, tmp_path, cli):
    suite, files = epochs
    if fault == "hangs up":
        mirror.cut_at = 1000
    else:
        mirror.files = {path: data[::-1] for path, data in mirror.files.items() if "other" in fault}
    done = cli("compare", "--suite", suite.path, "--method", "csp-lda", "--jobs", 0)
    folder = tmp_path / "data/bci-iv-2b"
    assert done.returncode == 2
    assert f"B0101T.mat yourself and save it as {folder / 'B0101T.mat'}" in done.stderr
    assert not list(folder.glob("[!.]*"))
    mirror.requests.clear()
    lines = [line.split("\t") for line in cli("fetch", "--list", suite.path).stdout.splitlines()]
    stand_ins.write(folder, {path: files[url.rpartition("/")[2]] for url, path in lines})
    assert (subjects(suite), len(mirror.requests)) == (["1", "2"], 0)


def test_a_copy_arrives_from_a_host_that_is_busy_and_hangs_up(epochs, mirror):
    mirror.refusals, mirror.ranges, mirror.cut_at = [(503,), (429,)], True, 20_000
    assert subjects(epochs[0]) == ["1", "2"]


def test_no_copy_is_looked_for_beside_the_working_folder(epochs, mirror, tmp_path, monkeypatch):
    stand_ins.write(tmp_path / "shared/data/bci-iv-2b", epochs[1])
    assert not is_here(epochs[0])


def test_a_damaged_file_is_set_aside_and_fetched_again(epochs, mirror, tmp_path):
    suite, files = epochs
    subjects(suite)
    path = tmp_path / "data/bci-iv-2b/B0201T.mat"
    path.write_bytes(files[path.name][:-8] + bytes(8))
    subjects(suite)
    assert (path.read_bytes(), len(mirror.requests)) == (files[path.name], 3)
    assert path.with_name("B0201T.mat.damaged").is_file()


def test_runs_that_start_together_download_once(epochs, mirror):
    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(subjects, [epochs[0]] * 3)) == [["1", "2"]] * 3
    assert len(mirror.requests) == 2


@pytest.mark.parametrize("path", ["../up.mat", "/root.mat", "a/../../b", "C:/x", "a/.."])
def test_a_suite_cannot_write_outside_its_copy(path, tmp_path):
    with pytest.raises(InputError, match="leads out of the copy's folder"):
        small("bci-iv-2b", tmp_path, {path: b""})


def test_fetch_names_the_nearest_suite_or_dataset(cli):
    assert "Did you mean physionet-12" in cli("fetch", "physionet12").stderr
    assert "fixes its own subjects" in cli("fetch", "simulated", "--subjects", 1).stderr
