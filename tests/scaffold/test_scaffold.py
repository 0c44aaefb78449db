import csv
import json

import pytest

from fresh_install import install


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_from_the_wheel_to_a_checked_result_of_two_new_plugins(tmp_path_factory):
    fresh = install(tmp_path_factory)
    fresh.run("bcida-bench", "new", "method", "my-idea")
    fresh.run("bcida-bench", "new", "dataset", "2nd_Lab")
    fresh.pip_install("--no-deps", "./my-idea", "./2nd_Lab")

    listed = json.dumps(json.loads(fresh.run("bcida-bench", "list", "--json").stdout))
    assert '"my-idea"' in listed
    assert '"2nd_Lab"' in listed
    assert fresh.run("bcida-bench", "check", "my-idea", "2nd_Lab").stdout.count(" 0 failed") == 2
    tested = fresh.run(
        "python",
        "-m",
        "pytest",
        "my-idea",
        "2nd_Lab",
        "-k",
        "clone or loads",
        PYTEST_DISABLE_PLUGIN_AUTOLOAD=1,
    )
    assert "2 passed" in tested.stdout

    compare = "compare --dataset 2nd_Lab --method my-idea --evaluation cross-subject --out run"
    assert "simulated" in fresh.run("bcida-bench", *compare.split(), "--jobs", 1).stdout.lower()
    with (fresh.folder / "run" / "scores.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {(row["dataset"], row["status"]) for row in rows} == {("2nd_Lab", "ok")}
    adapted, plain = (
        sum(float(row["balanced_accuracy"]) for row in rows if row["method"] == name)
        for name in ("my-idea", "my-idea-twin")
    )
    assert adapted > plain > 0
    assert (fresh.folder / "run" / "report.html").is_file()


@pytest.mark.parametrize(
    ("kind", "name", "message"),
    [
        ("method", "../up", "a name is up to 40"),
        ("method", "two words", "a name is up to 40"),
        ("method", "idea.py", "a name is up to 40"),
        ("dataset", "x" * 41, "a name is up to 40"),
        ("method", "CSP_LDA", "has a method 'csp-lda' already"),
        ("dataset", "simulated", "has a dataset 'simulated' already"),
    ],
)
def test_a_bad_or_taken_name_writes_nothing(cli, tmp_path, kind, name, message):
    done = cli("new", kind, name)
    assert done.returncode == 2
    assert message in done.stderr
    assert not list(tmp_path.iterdir())


def test_an_existing_folder_is_left_alone(cli, tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "README.md").write_text("my notes")
    done = cli("new", "method", "mine")
    assert done.returncode == 2
    assert "./mine exists already" in done.stderr
    assert [path.read_text() for path in (tmp_path / "mine").iterdir()] == ["my notes"]


def test_checking_before_installing_says_to_install(cli):
    assert "pip install -e ./mine" in cli("new", "method", "mine").stdout
    done = cli("check", "mine")
    assert done.returncode == 2
    assert "Install it (pip install -e" in done.stderr
