"""The wheel does the main job outside the checkout, without the optional libraries."""

import json

import pandas as pd
import pytest

from fresh_install import install

pytestmark = pytest.mark.slow

OPTIONAL = ("torch", "skorch", "braindecode", "dask", "distributed")


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    environment = install(tmp_path_factory, without=OPTIONAL)
    assert environment.run("python", "-c", "import torch", status=1)
    return environment


def test_a_chain_runs_on_real_eeg_and_lands_on_a_board_with_rivals(plain, real_data):
    local = {"BCIDA_DATA_DIR": real_data}
    line = "compare --suite bci-iv-2b --method ea+csp-svm --no-twins --jobs 1 --out run"
    printed = plain.run("bcida-bench", *line.split(), **local).stdout
    assert "would stand" in printed
    scores = pd.read_csv(plain.folder / "run" / "scores.csv").query("status == 'ok'")
    assert scores.subject.nunique() == 9
    assert scores.query("access == 'unlabeled'").balanced_accuracy.mean() > 0.6
    assert "ea+csp-svm" in (plain.folder / "run" / "report.html").read_text(encoding="utf-8")
    plain.run("bcida-bench", "submit", "run", "--author", "The bcida-bench developers", **local)
    (entry,) = plain.folder.glob("leaderboard/submissions/bci-iv-2b/*.json")
    assert json.loads(entry.read_text())["method"]["label"] == "ea+csp-svm"


def test_a_network_is_skipped_with_the_command_that_installs_torch(plain):
    data = "--dataset simulated:n_subjects=2,n_trials=20 --evaluation cross-session --jobs 0"
    done = plain.run("bcida-bench", "compare", *data.split(), "--method=mdm", "--method=eegnet")
    assert "pip install" in done.stdout
    assert "[deep]" in done.stdout
