"""The table, the methods section and the references for a paper."""

import csv
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from bcida_bench import InputError, Results
from bcida_bench._report.export import export_files
from bcida_bench._report.paper.naming import display_names, method_order
from bcida_bench._report.paper.references import Bibliography
from bcida_bench._report.terminal import render_terminal
from bcida_bench._runs.merge import merge_runs
from made_up_results import board, got, made_up

PLAIN = np.array([0.60, 0.55, 0.70, 0.62, 0.58, 0.75, 0.66, 0.52])
GAIN = np.array([0.08, 0.05, 0.10, -0.02, 0.07, 0.06, 0.09, 0.05])
SCORES = {"adapted": PLAIN + GAIN, "plain": PLAIN}
RELEASED = Path(__file__).parents[1] / "released"


def exported(results, ending, *choices):
    files = export_files(results, ["tex", "md", "csv"], *choices)
    (text,) = (contents.decode() for name, contents in files.items() if name.endswith(ending))
    return text


def cells(markdown):
    rows = [line.strip("| ").split(" | ") for line in markdown.splitlines() if line[:2] == "| "]
    return {row[0]: dict(zip(rows[0], row, strict=False)) for row in rows[2:]}


def test_the_table_has_each_subject_then_mean_and_sd_with_the_best_in_bold():
    table = cells(exported(made_up(board(SCORES)), "paper.md"))
    assert list(table) == ["plain", "adapted"]
    plain, adapted = table.values()
    assert list(plain) == ["Method", *(f"S{i}" for i in range(1, 9)), "Mean ± SD", "Gain"]
    assert (plain["S4"], adapted["S4"], adapted["S1"]) == ("**62.0**", "60.0", "**68.0**")
    assert plain["Mean ± SD"] == f"62.2 ± {100 * PLAIN.std(ddof=1):.1f}‡"
    assert adapted["Mean ± SD"] == f"**68.2 ± {100 * (PLAIN + GAIN).std(ddof=1):.1f}**"
    assert adapted["Gain"] == r"+6.0\*"


def test_the_spread_over_seeds_stands_apart_from_that_over_subjects():
    shifts = [0, 0.02, 0.07]
    runs = {str(i): made_up(board({"plain": PLAIN + by}), seed=i) for i, by in enumerate(shifts)}
    results = merge_runs(runs)
    (row,) = csv.DictReader(exported(results, "paper.csv").splitlines())
    assert float(row["sd_seeds"]) == pytest.approx(np.std(shifts, ddof=1))
    assert float(row["sd_subjects"]) == pytest.approx(PLAIN.std(ddof=1))
    assert float(row["S1"]) == pytest.approx(0.63)
    assert cells(exported(results, "paper.md"))["plain"]["Seed SD"] == "3.6"


def test_kappa_is_printed_as_it_is_and_may_be_negative():
    results = made_up(board({"plain": [0.75, 0.4]}, metric="kappa"))
    row = cells(exported(results, "paper.md"))["plain"]
    assert (row["S1"], row["S2"]) == ("**0.500**", "**−0.200**")


def test_a_failed_method_keeps_its_row_and_has_no_numbers():
    results = made_up(board(SCORES | {"broken": ["failed: no", *PLAIN[1:]]}))
    assert cells(exported(results, "paper.md"))["broken"]["S1"].startswith("failed 1 of 8")
    assert "broken failed 1 fold (subject 1)" in exported(results, "methods.md")


def test_users_choose_the_order_and_the_names_whatever_the_labels_hold():
    results = made_up(board(SCORES | {"m:a=1": PLAIN, "m:a=1,b=2": PLAIN}))
    order = method_order(results.run, ["m:a=1,b=2,adapted"])
    assert order == ["m:a=1,b=2", "adapted", "plain", "m:a=1"]
    names = display_names(results.run, ["m:a=1,b=2=Ours (k=2)", "plain=Base"])
    table = cells(exported(results, "paper.md", order, names))
    assert list(table) == ["Ours (k=2)", "adapted", "Base", "m:a=1"]
    assert table["adapted"]["Gain"] == r"+6.0\*"
    assert "adapted with Base" in exported(results, "methods.md", order, names)


@pytest.mark.parametrize(
    ("choose", "text", "cause"),
    [
        (method_order, "adapted,plian", "unknown method 'plian'.*adapted, plain"),
        (display_names, "nobody=X", "unknown method 'nobody'.*adapted, plain"),
        (display_names, "plain", "METHOD=NAME"),
        (display_names, "plain= ", "METHOD=NAME"),
        (display_names, "plain=adapted", "both be called 'adapted'"),
    ],
)
def test_a_choice_that_does_not_fit_the_run_is_refused(choose, text, cause):
    with pytest.raises(InputError, match=cause):
        choose(made_up(board(SCORES)).run, [text])


def test_the_methods_section_is_made_from_the_record():
    settings = {"band": [8, 32], "subjects": list("12345678"), "source_sessions": ["1", "2"]}
    shared = {"evaluation": "cross-session", "access": "source-free", "settings": settings}
    results = made_up(board(SCORES, **shared), board(SCORES, **shared, condition="jitter=3"))
    run = results.run
    run["methods"][0] |= {"access": ["source-free"], "grid": {"C": [0.1, 1]}}
    run["conditions"] = {"jitter=3": "Events come this many samples late"}
    run["inputs"] = [
        got(results, "adapted", band=[0, 38], parameters={"epochs": 20, "random_state": 0}),
        got(results, "plain"),
    ]
    domain = {"dataset": "lab", "origin": "lab", "session": "1", "task": "default"}
    run["domains"] = [
        domain | {"subject": "1", "kept": {"a": 50, "b": 50}, "dropped": {}},
        domain | {"subject": "2", "kept": {"a": 50, "b": 47}, "dropped": {"with NaN": 3}},
    ]
    facts = [
        *("8 subjects", "97 to 100 trials", "197 trials", "3 trials with NaN"),
        *("8–32 Hz", "adapted got 0–38 Hz", "0.5 to 3 s", "C3, C4", "250 Hz"),
        *("sessions 1 and 2", "jitter=3 (events come this many samples late)"),
        *("adapted learnt from the source alone", "plain saw no test trial"),
        *("(epochs = 20; The citation", "C from {0.1, 1}", "seed 0", "sign-flip", "not audited"),
    ]
    text = exported(results, "methods.md")
    assert [fact for fact in facts if fact not in text] == []


@pytest.mark.parametrize("number", [1, 2])
def test_an_earlier_format_gets_every_file_and_says_what_it_cannot_tell(number):
    results = Results.load(RELEASED / f"format-{number}" / "run")
    text = exported(results, "methods.md")
    assert f"made in format {number}" in text and "8–32 Hz" in text and "trials in all" not in text
    assert f"made in format {number}" in " ".join(render_terminal(results).split())


def swept(values):
    labels = [f"adapted:C={value}" for value in values]
    scores = {label: PLAIN + i / 50 for i, label in enumerate(labels)} | {"plain": PLAIN}
    results = made_up(board(scores), twins=dict.fromkeys(labels, "plain"))
    methods = [{"method": "adapted", "labels": labels}]
    results.run["sweep"] = {"parameter": "C", "values": values, "methods": methods}
    return results


@pytest.mark.parametrize(
    ("values", "scale", "x", "y"),
    [
        ([10, 0.1, 1], "log", [0.1, 1, 10], [2, 4, 0]),
        ([0, 2, 4], "linear", [0, 2, 4], [0, 2, 4]),
        (["riemann", None, True], "linear", [0, 1, 2], [0, 2, 4]),
    ],
)
def test_a_sweep_draws_score_against_value_and_warns_in_the_figure(values, scale, x, y):
    name, figure = next(iter(swept(values).figures().items()))
    (axes,) = figure.axes
    assert name.endswith("sweep-adapted") and axes.get_xscale() == scale
    assert list(axes.lines[0].get_xdata()) == x
    assert axes.lines[0].get_ydata() == pytest.approx(100 * PLAIN.mean() + np.array(y))
    assert "Test scores" in axes.texts[0].get_text()


def test_the_text_and_the_verdict_say_that_a_sweep_looks_at_test_scores():
    results = swept([0.1, 1])
    text = exported(results, "methods.md")
    assert "looks at test scores" in text and "2 decoders" in text
    assert "looks at test scores" in " ".join(render_terminal(results).split())


@pytest.mark.parametrize(
    ("citation", "fields"),
    [
        ("He and Wu 2020, doi:10.1109/TBME.2019.2913914", {"volume": "67"}),
        ("Lawhern et al. 2018, Journal of Neural Engineering 15(5)", {"pages": "056013"}),
        ("Ode, Li and Öz 2031, A new way", {"author": "Ode and Li and Öz", "title": "A new way"}),
        ("Ode et al. 2031, arXiv:3101.00001", {"author": "Ode and others", "eprint": "3101.00001"}),
        ("Ode, J. Data. 2019; 4(1)", {"note": "Ode, J. Data. 2019; 4(1)"}),
        ("Lab in MOABB, https://doi.org/10.1234/a_b.", {"doi": "10.1234/a_b"}),
    ],
)
def test_a_citation_gives_its_whole_entry_or_what_its_text_tells(citation, fields):
    works = Bibliography()
    (key,) = works.add(citation)
    assert works.references[key].fields.items() >= fields.items()


def test_a_work_has_one_key_and_two_works_never_share_one():
    works = Bibliography()
    keys = works.add("Ode 2031, First way; Ode 2031, Second way; Ode 2031, First way")
    assert keys == ["ode2031", "ode2031-2", "ode2031"]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("bibtex"), reason="needs LaTeX")
def test_the_latex_compiles_within_the_page_with_every_citation_found(tmp_path):
    many = np.resize(PLAIN, 30)
    scores = {"plain": many, "adapted": many + 0.05, "broken": ["failed: a_b & 5%"] * 30}
    results = made_up(board(scores, dataset="a_b#1", citation="Müller 2020, On {x_1 & 100%"))
    results.run["warnings"].append("100% odd\n\\end{document}")
    files = export_files(results, ["tex"], names={"adapted": "Ours_1 & λ [x]"})
    for name, contents in files.items():
        (tmp_path / Path(name).name).write_bytes(contents)
    inputs = "".join(rf"\input{{{Path(name).stem}}}" for name in files if name.endswith(".tex"))
    (tmp_path / "main.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,graphicx}\sloppy\begin{document}"
        rf"{inputs}\bibliographystyle{{plain}}\bibliography{{references}}\end{{document}}"
    )
    latex = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "main"]
    for command in (latex, ["bibtex", "main"], latex, latex):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=False)
        log = done.stdout.decode(errors="replace")
        assert done.returncode == 0, log
    assert not re.findall("undefined|Overfull|too large", log)
