"""A run folder holds the documented tables, opens as it was saved, and is never lost."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyClassifier
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

from bcida_bench import InputError, Results
from bcida_bench._runs.folder import claimed
from synthetic import dataset_of, make_trials, run, synthetic_dataset, write_folder

KEYS = "dataset evaluation access calibration method subject session task seed".split()  # noqa: SIM905


@pytest.mark.slow
def test_the_command_writes_the_documented_files_and_scores_follow_from_predictions(cli, tmp_path):
    data = write_folder(tmp_path / "data", effect=1.1)
    options = ["--evaluation=cross-subject", "--calibration=0,2", "--seed=0,1", "--jobs=0"]
    done = cli("compare", "--dataset", data, "--method=mdm", *options, "--out", tmp_path / "run")
    assert done.returncode == 0
    assert "mdm" in done.stdout
    assert "<html" in (tmp_path / "run/report.html").read_text()
    record = json.loads((tmp_path / "run/run.json").read_text())
    assert (record["format"], record["seeds"]) == (3, [0, 1])
    assert record["command"].startswith("bcida-bench compare --dataset")
    assert {"bcida-bench", "numpy", "scikit-learn", "moabb"} <= set(record["versions"])
    assert record["boards"][0]["data_digest"]
    assert record["methods"][0]["code_digest"]
    scores, predictions = (
        pd.read_csv(tmp_path / f"run/{n}.csv") for n in ("scores", "predictions")
    )
    assert " ".join(scores.columns[9:]) == (
        "status reason n_source n_test accuracy balanced_accuracy kappa roc_auc f1 seconds "
        "condition variant draw"
    )
    assert list(predictions) == [
        *KEYS,
        "trial",
        "predicted",
        "condition",
        "variant",
        "draw",
        "p_a",
        "p_b",
    ]
    assert len(scores) == 3 * 2 * 2
    for row in scores.itertuples():
        trials = predictions.merge(scores.loc[[row.Index], KEYS])
        truth = np.load(data / f"sub-{row.subject}_ses-1.npz")["y"][trials.trial]
        assert len(trials) == row.n_test
        assert row.balanced_accuracy == pytest.approx(
            balanced_accuracy_score(truth, trials.predicted)
        )
        assert row.roc_auc == pytest.approx(roc_auc_score(truth, trials.p_b))


def test_awkward_names_come_back_exactly_and_stay_text_in_a_spreadsheet(tmp_path):
    X, y, metadata = make_trials(classes=("NA", "-1"), effect=1.1)
    metadata["subject"] = np.repeat(["007", "=1+1", "'é,\"x"], 24)
    results = run(dataset_of(X, y, metadata, name="@sum"), ["mdm", "xdawn-ts-lr"], out=tmp_path)
    loaded = Results.load(tmp_path)
    for name in ("scores", "predictions", "labels"):
        pd.testing.assert_frame_equal(
            getattr(loaded, name), getattr(results, name), check_exact=True
        )
    assert loaded.run == results.run
    with (tmp_path / "predictions.csv").open(encoding="utf-8") as file:
        assert not [
            cell for row in csv.reader(file) for cell in row if cell.startswith(tuple("=+-@"))
        ]


def test_a_folder_with_another_run_is_replaced_only_on_request(tmp_path):
    run(synthetic_dataset(), "mdm", out=tmp_path)
    run(synthetic_dataset(), "mdm", out=tmp_path)
    before = (tmp_path / "scores.csv").read_bytes()
    with pytest.raises(InputError, match=r"other settings \(seeds\).*--overwrite"):
        run(synthetic_dataset(), "mdm", seed=1, out=tmp_path)
    assert (tmp_path / "scores.csv").read_bytes() == before
    run(synthetic_dataset(), "mdm", seed=1, out=tmp_path, overwrite=True)
    assert Results.load(tmp_path).run["seeds"] == [1]


def test_a_namesake_folder_or_object_is_another_setting(tmp_path):
    first, second = (write_folder(tmp_path / name / "data") for name in "ab")
    run(first, DummyClassifier(), out=tmp_path / "run")
    with pytest.raises(InputError, match=r"other settings \(folders\)"):
        run(second, DummyClassifier(), out=tmp_path / "run")
    with pytest.raises(InputError, match=r"other settings \(methods\)"):
        run(first, DummyClassifier(strategy="most_frequent"), out=tmp_path / "run")


def test_somebody_elses_files_are_not_overwritten(tmp_path):
    (tmp_path / "scores.csv").write_text("precious")
    with pytest.raises(InputError, match="not of a readable run"):
        run(synthetic_dataset(), "mdm", out=tmp_path)
    with pytest.raises(InputError, match="not a writable folder"):
        run(synthetic_dataset(), "mdm", out=tmp_path / "scores.csv" / "run")
    assert (tmp_path / "scores.csv").read_text() == "precious"


@pytest.mark.parametrize(
    ("name", "edit", "message"),
    [
        ("run.json", lambda text: text.replace('"format": 3', '"format": 99'), "newer than this"),
        ("run.json", lambda text: text[:50], "cannot read"),
        ("run.json", lambda text: '{"format": 1, "unfinished": true}', "interrupted"),
        ("scores.csv", lambda text: text.replace("kappa", "k"), "lacks the columns kappa"),
        ("labels.csv", lambda text: "", "cannot read"),
    ],
)
def test_a_damaged_or_newer_folder_is_refused_with_the_cause(saved, tmp_path, name, edit, message):
    saved.save(tmp_path)
    (tmp_path / name).write_text(edit((tmp_path / name).read_text()))
    with pytest.raises(InputError, match=message):
        Results.load(tmp_path)


@pytest.fixture(scope="module")
def saved():
    return run(synthetic_dataset(), "mdm")


def test_a_second_run_is_refused_a_folder_in_use(tmp_path, command):
    data, out = write_folder(tmp_path / "data"), tmp_path / "new" / "run"
    with claimed(out):
        second = command("compare", "--dataset", data, "--method=mdm", "--out", out, "--overwrite")
    assert (second.returncode, "another run is writing" in second.stderr) == (2, True)
    assert not (tmp_path / "new").exists()
    run(data, "mdm", out=out)
    assert not [path for path in out.iterdir() if path.name.startswith(".")]
