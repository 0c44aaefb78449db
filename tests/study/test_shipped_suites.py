"""Every official and paper suite, from ``compare`` to ``verify``, on three subjects at most.

MOABB's own loaders read stand-in files. Each suite is cut down under another name, and so has
another digest: what is measured here can never be entered on a real board.
"""

import re
from functools import cache

import pytest

import bcida_bench
import stand_ins
from bcida_bench._engine.needs import is_here
from bcida_bench._registry.resolve import resolve_methods
from bcida_bench._study.suite_files import list_suites, load_suite, suite_version
from small_leaderboard import save

SUITES = {s.name: s for s in list_suites() if s.official or s.name.startswith("paper-")}
#: A suite with boards may only change with its version. Move the old file into released/ then.
DIGESTS = {
    ("bci-iv-2a", 1): "d67983e5350093eaa85b468427c3f0e4",
    ("bci-iv-2a-conditions", 1): "743af319b1d6ab375bb56a6628fb3b28",
    ("bci-iv-2b", 1): "2bf3e45171d00c93eaf8ee6ebd8677b9",
    ("bci-iv-2b-conditions", 1): "cb9629e7fdfa118d9e755016a50d87fe",
    ("bnci2014-001-2class", 1): "2a60197b7b2a767c0a5a3a803b8906cc",
    ("bnci2014-001-4class", 1): "32d7f9a6ef11052c8869e58d1626ecae",
    ("bnci2014-001-broadband", 1): "c83fa4c26665b6902a5ec689be5289f9",
    ("bnci2014-004", 1): "8774fbbc363b7294cee522069cdb0593",
    ("bnci2015-013", 1): "a650c973883c1433beb4072bb0accae2",
    ("bnci2015-013", 2): "b34da21a1d0e2ddd5dc949306b105bdb",
    ("eegmat", 1): "bda3056a3fa6089da7b40cfaedc2f93d",
    ("physionet", 1): "ad4dbaa0891703179e2c5312687d7d99",
    ("physionet", 2): "012c8b210f8aa615e9a8b7e8979bce02",
    ("physionet-12", 1): "dc38c11d012475143181ba237ede9342",
    ("physionet-12", 2): "1736c99c60ad8d4d91a40bac9b95eeea",
    ("physionet-12-conditions", 1): "7a6f5ff238de482da01d2edbae5ff815",
    ("physionet-12-conditions", 2): "af4d6f0b81e6416c22e64d188b5d7d5d",
    ("physionet-2a", 1): "153639e062cf7bdd4da5dfa5e199d6b5",
    ("physionet-mi", 1): "d3111b7b8e157cef7dcdfd5c0a889fce",
    ("physionet-mi", 2): "97bc436c6a016ad95507b359afbfc4d2",
    ("simulated", 1): "b08210a2ac4775d8a72444f8b58e0460",
    ("weibo2014", 1): "279dff8694c6f2541030f433f2243b42",
}


def test_every_version_that_had_boards_still_loads_with_its_digest():
    found = {
        (suite.name, version): suite_version(suite, version).record()
        for suite in SUITES.values()
        if suite.official
        for version in range(1, suite.version + 1)
    }
    assert found == {
        (name, version): {"name": name, "version": version, "digest": digest}
        for (name, version), digest in DIGESTS.items()
    }
    assert suite_version(SUITES["bnci2015-013"], 3) is None


def cut_down(suite, folder, subjects):
    text = re.sub(
        r"(?m)^(data_digest|subjects|official|data_from) = .*\n", "", suite.path.read_text()
    )
    if base := re.search(r'(?m)^data_from = "(.*)"', suite.path.read_text()):
        text = f'data_from = "{cut_down(load_suite(base[1]), folder, subjects).name}"\n{text}'
    text = re.sub(r"draws = \d+", "draws = 2", re.sub(r"n_channels=\d+", "n_channels=8", text))
    text = re.sub(r"source_subjects = .*", f"source_subjects = {subjects}", text)
    own, settings = f"subjects = {subjects}\n", suite.setups[0].settings
    for key, value in (("band", "[1, 24]"), ("metric", '"balanced_accuracy"')):
        if key not in settings:
            own += f"{key} = {value}\n"
    path = folder / f"stand-in-{suite.name}.toml"
    path.write_text(
        "official = true\n" + text.replace("[[experiments]]\n", f"[[experiments]]\n{own}")
    )
    return path


@cache
def written(root, name, subject):
    files = stand_ins.files_of(name, [subject])
    stand_ins.write(root, files)
    return files if name == "PhysionetMI" else {}


@pytest.mark.slow
# The real data has no eegmat. test_suite_copies.py serves stand-ins for it.
@pytest.mark.parametrize("name", [name for name in SUITES if name != "eegmat"])
def test_a_suite_runs_from_compare_to_verify(name, cli, request, tmp_path_factory, monkeypatch):
    suite, tmp_path = SUITES[name], tmp_path_factory.mktemp("suite")
    copies = suite.copies and request.getfixturevalue("real_data")
    # Stand-ins that earlier suites left behind would be found before the real files.
    machine = tmp_path_factory.getbasetemp() / ("real-copies" if copies else "stand-ins")
    root = stand_ins.empty_machine(machine, monkeypatch)
    monkeypatch.setenv("BCIDA_CACHE_DIR", str(machine / "cache"))
    monkeypatch.setenv("BCIDA_DATA_DIR", str(copies or tmp_path))
    subjects = [1, 2, 3] if name.endswith("conditions") else [1, 2]
    if all(setup.settings["evaluation"] == "cross-task" for setup in suite.setups):
        subjects = [1]
    # Beside a real copy, the other dataset is real too: stand-ins lack their common electrodes.
    for dataset in () if copies else stand_ins.MAKERS.keys() & suite.dataset_names:
        for subject in subjects:
            stand_ins.pass_for_physionet(written(root, dataset, subject), monkeypatch)
    path = cut_down(suite, tmp_path, subjects)
    assert is_here(load_suite(path))
    assert not suite.methods or resolve_methods(suite.methods)

    results = bcida_bench.compare(None, "mdm", suite=path, twins=False, jobs=0, progress=False)
    assert set(results.scores.status) == {"ok"}, set(results.scores.reason)
    assert len(results.run["boards"]) == sum(len(setup.boards) for setup in suite.setups)
    if not (copies or suite.simulated):
        assert results.scores.groupby("dataset").balanced_accuracy.median().min() > 0.8

    board = tmp_path / "leaderboard"
    submit = ["submit", save(results, tmp_path / "run"), "--author", "A", "--leaderboard", board]
    refused = cli(*submit)
    assert (refused.returncode, "has no boards" in refused.stderr) == (2, True)
    done = cli(*submit, "--suite", path)
    assert done.returncode == 0, done.stderr
    done = cli("leaderboard", "verify", board, "--suite", path, "--jobs", 0)
    assert (done.returncode, done.stdout.count("recomputed  ")) == (0, 1), done.stdout
