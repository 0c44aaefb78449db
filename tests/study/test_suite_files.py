import re
from pathlib import Path

import pytest

from bcida_bench import InputError
from bcida_bench._engine.run import answer_key
from bcida_bench._engine.runtime import Runtime
from bcida_bench._study.suite_files import load_suite

SMALL = """
format = 1
version = 1
summary = "Études"

[defaults]
dataset = "simulated:n_subjects=2"
band = [8, 30]

[[experiments]]
evaluation = "cross-subject"
access = ["none", "online"]
"""
OFFLINE = ["simulated", "bci-iv-2a", "bci-iv-2b", "physionet", "physionet-12", "physionet-2a"]
OFFLINE += ["bci-iv-2a-conditions", "bci-iv-2b-conditions", "physionet-12-conditions"]


@pytest.fixture
def suite_of(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "mine.toml").write_bytes(text.encode(encoding))
        return load_suite(tmp_path / "mine.toml")

    return load


def test_every_setting_reaches_the_experiment(suite_of):
    suite = suite_of(
        SMALL
        + """
[[experiments]]
label = "across"
evaluation = "cross-dataset"
source_dataset = "simulated-compound"
access = "unlabeled"
calibration = [5, 10]
subjects = [1, "2"]
source_task = "simple"
target_task = "imagined"
label_map = { feet = "left_hand" }
leave_one_out = true
band = [7, 20]
window = [0.5, 1.5]
resample = 64
channels = ["C3", "C4"]
classes = ["left_hand", "feet"]
metric = "kappa"
"""
    )
    first, second = suite.experiments()
    assert (suite.name, suite.seeds, suite.methods) == ("mine", (0,), ())
    assert (first.label, first.preprocessing.band) == ("simulated", (8, 30))
    assert list(first.dataset.subjects()) == ["1", "2"]
    own = second.settings
    assert (second.label, own.access, own.calibration) == ("across", ("unlabeled",), (5, 10))
    assert (own.subjects, second.metric, own.leave_one_out) == (("1", "2"), "kappa", True)
    assert (own.source_task, own.target_task) == ("simple", "imagined")
    assert [source.name for source in second.sources] == ["simulated-compound"]
    assert dict(own.label_map) == {"feet": "left_hand"}
    assert vars(second.preprocessing) == {
        "band": (7, 20),
        "window": (0.5, 1.5),
        "resample": 64,
        "channels": ("C3", "C4"),
        "classes": ("left_hand", "feet"),
        "causal": False,
        "rename_channels": None,
        "interpolate": False,
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("access =", "acess =", "experiments[1]: unknown key 'acess'. Did you mean access"),
        ("summary", "sumary", "Did you mean summary"),
        ('"online"', '"onlin"', "unknown access 'onlin'. Did you mean online"),
        ("[8, 30]", '"8-30"', "defaults.band must be a list"),
        ("[8, 30]", "[30, 8]", "band must run from a lower to a higher"),
        ("[8, 30]", "[8, inf]", "defaults.band[2] must be a number"),
        ("format = 1", "format = 4\nnew = 1", "needs a newer bcida-bench"),
        ("version = 1", "", "the key 'version' is missing"),
        ("version = 1", "version = 1\nseeds = [1, 1]", "each once"),
        ("version = 1", "version = 1\nofficial = true", "the key 'metric' is missing"),
        ("cross-subject", "cross-dataset", "needs a source_dataset"),
        ('"cross-subject"', '"within-session"\nsource_sessions = [1]', "applies only to"),
        ("access =", "calibration = -1\naccess =", "0 or more"),
        ("access =", '[[experiments]]\nevaluation = "cross-subject"\naccess =', "already runs"),
        ("[defaults]", "[defaults", "not valid TOML"),
        ("summary", "a." * 5000 + "a = 1\nsummary", "nested too deeply"),
        ("version = 1", "version = " + "9" * 5000, "the limit is"),
        ("summary", 'data_from = "physionet12"\nsummary', "Did you mean physionet-12"),
        ("summary", 'data_from = "mine.toml"\nsummary', "takes its data from mine.toml"),
    ],
    ids=lambda text: text[:30],
)
def test_a_fault_is_named_with_its_file(suite_of, old, new, message):
    with pytest.raises(InputError, match=rf"mine\.toml.*{re.escape(message)}"):
        suite_of(SMALL.replace(old, new))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows_read_the_same(suite_of, encoding):
    assert suite_of(SMALL.replace("\n", "\r\n"), encoding) == suite_of(SMALL)


def test_a_no_break_space_is_a_space(suite_of):
    assert suite_of(SMALL.replace(" = ", "\xa0=\xa0")) == suite_of(SMALL)


def test_a_suite_takes_its_data_from_another_and_its_own_defaults_win(suite_of):
    text = SMALL.replace('dataset = "simulated:n_subjects=2"', "")
    suite, base = suite_of(f'data_from = "bci-iv-2b"{text}'), load_suite("bci-iv-2b")
    (setup,) = suite.setups
    assert (suite.copies, suite.official) == (base.copies, False)
    assert (setup.settings["dataset"], setup.settings["band"]) == ("bci-iv-2b", (8, 30))


def test_a_code_page_is_not_guessed(suite_of):
    with pytest.raises(InputError, match="line 4 is not valid UTF-8"):
        suite_of(SMALL, "cp1252")


def test_the_digest_covers_what_shapes_results_and_no_more(suite_of):
    def digest(old, new):
        return suite_of(SMALL.replace(old, new)).record()["digest"]

    same = digest("", "")
    assert digest("Études", "other words") == digest("[8, 30]", "[8.0, 30.0]") == same
    assert digest("band =", 'data_digest = "abc"\ncalibration = 0\nband =') == same
    changes = [
        ("30", "32"),
        ("=2", "=3"),
        ("online", "feedback"),
        ("summary", "seeds = 1\nsummary"),
    ]
    assert len({same, *(digest(*change) for change in changes)}) == 1 + len(changes)


def test_an_unknown_suite_gets_the_nearest():
    with pytest.raises(InputError, match="Did you mean simulated"):
        load_suite("simulate")


def test_a_copy_is_sought_where_the_user_says_and_else_explained(real_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("BCIDA_DATA_DIR", raising=False)
    text = SMALL.replace("simulated:n_subjects=2", "ours") + '[copies]\nours = "Ask the lab."'
    (tmp_path / "lab.toml").write_text(text, "utf-8")
    with pytest.raises(InputError, match=r"(?s)BCIDA_DATA_DIR.*Ask the lab"):
        load_suite("lab.toml").experiments()
    suite = load_suite("bci-iv-2a")
    with pytest.raises(InputError, match="typo is not a folder"):
        suite.experiments(["typo"])
    (tmp_path / "renamed").symlink_to(real_data / "bci-iv-2a")
    for place in ("renamed", real_data):
        assert len(suite.experiments([str(place)])[0].dataset.subjects()) == 9
    with pytest.raises(InputError, match="fixes its own data"):
        load_suite("simulated").experiments(["renamed"])


@pytest.fixture
def shared_cache(tmp_path_factory, monkeypatch):
    """Loads the offline datasets once for the tests below."""
    monkeypatch.setenv("BCIDA_CACHE_DIR", str(tmp_path_factory.getbasetemp() / "suite-cache"))


@pytest.mark.slow
@pytest.mark.parametrize("name", OFFLINE)
def test_the_offline_suites_pin_their_data(name, request, monkeypatch, shared_cache):
    suite = load_suite(name)
    if not suite.simulated:
        monkeypatch.setenv("BCIDA_DATA_DIR", str(request.getfixturevalue("real_data")))
    boards, _ = answer_key(suite.experiments(), Runtime(jobs=0))
    pinned = [setup.data_digest for setup in suite.setups for _ in setup.boards]
    assert [board["data_digest"] for board in boards] == pinned
    assert {board["simulated"] for board in boards} == {suite.simulated}


@pytest.mark.slow
def test_every_committed_submission_recomputes(cli, real_data, shared_cache):
    folder = Path(__file__).parents[2] / "leaderboard"
    files = [path for name in OFFLINE for path in folder.glob(f"submissions/{name}/*")]
    done = cli("leaderboard", "verify", *(files or [folder]), "--dataset", real_data, "--jobs", 0)
    assert done.returncode == 0, done.stdout
    assert done.stdout.count("recomputed  ") == len(files)


def test_the_manuals_suites_are_valid(suite_of):
    page = (Path(__file__).parents[2] / "docs" / "suites.md").read_text()
    examples = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    assert [len(suite_of(example).setups) for example in examples] == [2, 1]


def test_a_run_adds_all_of_the_extra_seeds_or_none():
    suite = load_suite("physionet-12")
    assert [suite.seeds_for(asked) for asked in ([], [0], [2, 0, 1])] == [[0], [0], [0, 1, 2]]
    for asked in [1], [0, 2], [0, 1, 2, 3]:
        with pytest.raises(InputError, match="fixes its own seed: 0 or 0,1,2"):
            suite.seeds_for(asked)
    with pytest.raises(InputError, match=r"fixes its own seed: 0$"):
        load_suite("bci-iv-2b").seeds_for([0, 1, 2])
