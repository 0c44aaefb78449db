"""``bcida-bench report``: rebuilding, merging and exporting."""

import csv
import dataclasses
from xml.etree import ElementTree

import numpy as np
import pytest

from bcida_bench import InputError
from bcida_bench._report.escaping import csv_text, latex_text, markdown_text
from bcida_bench._runs.merge import merge_runs
from made_up_results import board, made_up

PLAIN = np.array([0.60, 0.55, 0.70, 0.62, 0.58, 0.75])
FORMULA = "=1+$x_{%$ <b>|\\input{a}"


def run_of(method="plain", scores=PLAIN, seed=0, **changes):
    return made_up(board({method: scores}, **changes), seed=seed)


def merged(*runs):
    return merge_runs({f"run-{i}": run for i, run in enumerate(runs)})


def test_a_method_meets_its_twin_from_another_run():
    results = merged(run_of(), run_of("adapted", PLAIN + 0.1))
    assert results.summary().gain[0] == pytest.approx(0.1)
    assert len(results.labels) == 600 and len(results.predictions) == 1200


def test_the_same_run_twice_counts_once():
    results = merged(run_of(), run_of())
    assert len(results.scores) == 6 and len(results.predictions) == 600
    assert "6 repeated folds counted once" in results.run["notes"]


def test_more_seeds_are_averaged_and_uneven_ones_warned_of():
    results = merged(run_of(), run_of(scores=PLAIN + 0.1, seed=1), run_of("adapted"))
    assert results.summary().score[0] == pytest.approx(PLAIN.mean() + 0.05)
    assert results.run["seeds"] == [0, 1] and "different seeds" in results.run["warnings"][0]


def test_a_rerun_mends_a_failed_fold_and_says_so():
    results = merged(run_of(scores=["failed: timeout", *PLAIN[1:]]), run_of())
    assert list(results.summary().status) == ["ok"]
    assert "1 fold that failed in one run succeeded in another" in results.run["notes"]


def test_calibration_sizes_with_other_test_trials_are_warned_of():
    runs = [run_of(calibration=k, settings={"largest_calibration": k}) for k in (5, 10)]
    assert "do not make one curve" in merged(*runs).run["warnings"][0]
    suites = [
        made_up(*(board({m: PLAIN}, calibration=k, settings={"largest": k}) for k in (0, 5)))
        for m in ("plain", "adapted")
    ]
    assert merged(*suites).run["warnings"] == []


def with_method(**changes):
    results = run_of(seed=1)
    results.run["methods"][0].update(changes)
    return results


def with_swapped_labels():
    results = run_of("adapted")
    return dataclasses.replace(results, labels=results.labels.assign(label="right_hand"))


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (
            lambda: run_of("adapted", settings={"band": [4, 40]}),
            r"band \(\[8, 32\] and \[4, 40\]\)",
        ),
        (lambda: run_of("adapted", data_digest="else"), "data digest"),
        (lambda: with_method(code_digest="edited"), "plain is not the same method.*code digest"),
        (lambda: with_method(params={"C": 2}), r"C \(null and 2\)"),
        (lambda: run_of(scores=PLAIN + 0.01), "two different scores for subject 1"),
        (with_swapped_labels, "label the same trials differently"),
    ],
)
def test_runs_that_do_not_fit_are_refused_with_the_cause(other, cause):
    with pytest.raises(InputError, match=f"cannot merge run-0 and run-1.*{cause}"):
        merged(run_of(), other())


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    run_of(simulated=True).save(folder / "plain")
    run_of(simulated=True, data_digest="else").save(folder / "misfit")
    hostile = made_up(board({FORMULA: PLAIN - 0.05}, simulated=True), twins={FORMULA: "plain"})
    hostile.save(folder / "hostile")
    return folder


@pytest.mark.slow
def test_a_report_is_rebuilt_in_place_to_the_byte(cli, runs):
    page = runs / "plain" / "report.html"
    before = page.read_bytes()
    page.unlink()
    done = cli("report", runs / "plain", runs / "hostile" / ".." / "plain", "--export", "latex")
    assert done.returncode == 0 and page.read_bytes() == before
    assert {path.suffix for path in (runs / "plain" / "tables").iterdir()} == {".tex"}
    assert not (runs / "plain" / "figures").exists()


@pytest.mark.slow
def test_every_export_is_marked_simulated_and_keeps_names_as_text(cli, runs, tmp_path):
    assert cli("report", runs / "plain", runs / "hostile", "--out", tmp_path).returncode == 0
    files = {
        kind: sorted(tmp_path.glob(f"*/*.{kind}")) for kind in ("svg", "pdf", "tex", "md", "csv")
    }
    assert [len(paths) for paths in files.values()] == [4, 4, 5, 5, 6]
    for path in files["svg"]:
        text = "".join(ElementTree.parse(path).getroot().itertext())
        assert "SIMULATED DATA" in text and "<b>" in text
    for path in files["pdf"]:
        assert path.name.startswith("simulated-") and b"/FontFile2" in path.read_bytes()
    for kind, escape in [("tex", latex_text), ("md", markdown_text)]:
        for path in files[kind]:
            text = path.read_text(encoding="utf-8")
            assert "SIMULATED DATA" in text and escape(FORMULA) in text and FORMULA not in text
    for path in files["csv"]:
        rows = list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
        assert {row["simulated"] for row in rows} == {"True"}
        assert {row["method"] for row in rows} <= {"plain", f"'{FORMULA}"}
    assert float(rows[1]["gain"]) == pytest.approx(-0.05)


@pytest.mark.slow
def test_an_html_name_gets_the_page_alone(cli, runs, tmp_path):
    assert cli("report", runs / "plain", "--out", tmp_path / "page.html").returncode == 0
    assert [path.name for path in tmp_path.iterdir()] == ["page.html"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["plain", "misfit"], "not comparable"),
        (["plain", "hostile", "--out", "plain"], "its own report"),
        (["plain", "--export", "png"], "unknown export format 'png'"),
        (["plain", "--order", "nobody"], "unknown method 'nobody'"),
        (["nowhere"], "nowhere"),
    ],
)
@pytest.mark.slow
def test_bad_input_gets_one_message_and_writes_nothing(cli, runs, monkeypatch, arguments, cause):
    monkeypatch.chdir(runs)

    def contents():  # a folder's own time changes while it is locked
        return {path: path.is_file() and path.stat().st_mtime_ns for path in runs.rglob("*")}

    before = contents()
    done = cli("report", *arguments)
    assert done.returncode == 2 and cause in done.stderr and done.stderr.count("\n") == 1
    assert contents() == before


def test_escaping_leaves_nothing_that_a_format_would_act_on():
    assert latex_text(r"a_b & \x{5%}") == r"a\_b \& \textbackslash{}x\{5\%\}"
    assert markdown_text("[a](b)|<i>*\n") == r"\[a\](b)\|\<i\>\* "
    row = ["=A1", " @x", "\t-1+1", "a;=b", -0.5, None, float("nan")]
    assert csv_text([row]) == '"\'=A1","\' @x","\' -1+1","a;=b",-0.5,"",""\n'


@pytest.mark.parametrize("name", ["report.html", "tables/summary.csv", "references.bib"])
@pytest.mark.slow
def test_a_file_that_report_did_not_write_is_only_replaced_on_request(cli, runs, tmp_path, name):
    mine = tmp_path / name
    mine.parent.mkdir(exist_ok=True)
    mine.write_text("my thesis")
    arguments = ["report", runs / "plain", "--out", tmp_path, "--export", "csv,md"]
    done = cli(*arguments)
    assert done.returncode == 2 and str(mine) in done.stderr and "--overwrite" in done.stderr
    assert [path for path in tmp_path.rglob("*") if path.is_file()] == [mine]
    assert mine.read_text() == "my thesis"
    assert cli(*arguments, "--overwrite").returncode == 0 and mine.read_bytes() != b"my thesis"


@pytest.mark.slow
def test_own_exports_are_replaced_until_the_user_edits_one(cli, runs, tmp_path):
    flags = ["--out", tmp_path, "--export", "tex"]
    assert cli("report", runs / "plain", *flags).returncode == 0
    (table,) = tmp_path.glob("tables/*-ranking.tex")
    first = table.read_bytes()
    assert cli("report", runs / "hostile", *flags).returncode == 0 and table.read_bytes() != first
    table.write_bytes(edited := table.read_bytes() + b"% a better caption\n")
    assert cli("report", runs / "plain", *flags).returncode == 2 and table.read_bytes() == edited


@pytest.mark.slow
def test_a_replaced_run_leaves_none_of_its_exports_and_all_of_the_users_files(cli, tmp_path):
    run_of().save(tmp_path)
    assert cli("report", tmp_path, "--export", "md,csv").returncode == 0
    (tmp_path / "tables" / "notes.md").write_text("mine")
    run_of(scores=PLAIN + 0.1).save(tmp_path, overwrite=True)
    assert [path.name for path in (tmp_path / "tables").iterdir()] == ["notes.md"]
    assert not (tmp_path / "methods.md").exists()
