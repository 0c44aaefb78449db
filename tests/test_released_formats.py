"""What a release stored must open in every later one. Never edit tests/released/."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from bcida_bench import Results
from synthetic import CHANNELS, make_trials, mean_scores, run, write_folder

FORMAT_1, FORMAT_2 = (Path(__file__).parent / "released" / f"format-{n}" for n in (1, 2))
each_format = pytest.mark.parametrize(
    ("kept", "method"),
    [(FORMAT_1, "ea-csp-lda:n_filters=2|4"), (FORMAT_2, "zscore+ts-lr:C=0.1|1")],
    ids=["format 1", "format 2"],
)


def test_a_run_folder_opens_whole():
    results = Results.load(FORMAT_1 / "run")
    assert results.run["boards"][0]["simulated"]
    assert [method["label"] for method in results.run["methods"]] == [
        "ea-csp-lda:n_filters=2|4",
        "csp-lda:n_filters=2|4",
    ]
    assert len(results.run["choices"]) == (results.scores.status == "ok").sum() == 9
    assert (results.scores.status == "skipped").sum() == 3
    trials = results.predictions.merge(results.labels)
    recomputed = (
        (trials.predicted == trials.label)
        .groupby([trials.access, trials.method, trials.subject])
        .mean()
    )
    stored = (
        results.scores.dropna(subset="accuracy").set_index(["access", "method", "subject"]).accuracy
    )
    assert recomputed.to_dict() == pytest.approx(stored.to_dict())


def test_a_run_folder_keeps_its_conditions_and_draws():
    results = Results.load(FORMAT_2 / "run")
    assert set(results.scores.condition) == {"", "batch=4"}
    fold = ["calibration", "condition", "draw", "method", "subject"]
    trials = results.predictions.merge(results.labels)
    recomputed = (trials.predicted == trials.label).groupby([trials[key] for key in fold]).mean()
    stored = results.scores.dropna(subset="accuracy").set_index(fold).accuracy
    assert recomputed.to_dict() == pytest.approx(stored.to_dict())
    assert stored[2].index.get_level_values("draw").nunique() == 2
    summary = results.summary().query("method == 'csp-transfer'").dropna(subset="gain")
    assert summary.gain.item() == pytest.approx(-0.153, abs=0.001)


@pytest.mark.slow
@each_format
def test_its_report_can_be_rebuilt_and_it_can_be_submitted(cli, tmp_path, kept, method):
    folder = shutil.copytree(kept / "run", tmp_path / "run")
    assert cli("report", folder, "--export", "csv").returncode == 0
    assert method in (folder / "report.html").read_text(encoding="utf-8")
    where = ["--suite", kept / "tiny.toml", "--leaderboard", tmp_path / "board", "--method", method]
    done = cli("submit", folder, "--author", "The bcida-bench developers", *where)
    assert done.returncode == 0, done.stderr
    (new,), (old,) = ((place / "board").rglob("*.json") for place in (tmp_path, kept))
    assert json.loads(new.read_text())["predictions"] == json.loads(old.read_text())["predictions"]


@pytest.mark.slow
@each_format
def test_a_submission_verifies_against_its_suite_and_goes_on_the_site(cli, tmp_path, kept, method):
    where = [kept / "board", "--suite", kept / "tiny.toml", "--jobs", 0]
    done = cli("leaderboard", "verify", *where)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "recomputed" in done.stdout
    assert cli("leaderboard", "build", *where, "--out", tmp_path).returncode == 0
    assert any(method in page.read_text(encoding="utf-8") for page in tmp_path.rglob("*.html"))


def test_a_manifest_opens(tmp_path):
    shutil.copy(FORMAT_1 / "dataset.toml", write_folder(tmp_path))
    results = run(tmp_path, "mdm")
    assert set(results.scores.dataset) == {"kept"}
    assert set(results.labels.label) == {"left_hand", "right_hand"}
    assert mean_scores(results).item() > 0.9


def test_a_manifest_with_classes_in_the_path_opens(tmp_path):
    X, y, metadata = make_trials()
    for n, (trial, code, subject) in enumerate(zip(X, y, metadata["subject"], strict=True)):
        path = tmp_path / f"S{subject}" / code / f"trial{n}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savetxt(path, trial.T, delimiter=",", header=",".join(CHANNELS), comments="")
    shutil.copy(FORMAT_2 / "dataset.toml", tmp_path)
    results = run(tmp_path, "mdm")
    assert results.labels.label.value_counts().to_dict() == {"left_hand": 36, "right_hand": 36}
    assert mean_scores(results).item() > 0.9
