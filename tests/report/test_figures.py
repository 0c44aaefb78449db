"""Figures as objects, what methods show of themselves, and a notebook's cell."""

import io

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

from bcida_bench._report import cached
from bcida_bench._report.export import export_files
from bcida_bench._runs.record import FOLD_KEYS
from made_up_results import board, made_up

PLAIN = np.array([0.60, 0.55, 0.70, 0.62, 0.58, 0.75])
SCORES = {"plain": PLAIN, "adapted": PLAIN + 0.1}
CHANNELS = ["FC3", "FCz", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4"]
MIDLINE = ["Fpz", "Fz", "FCz", "Cz", "CPz", "Pz", "POz", "Oz"]


def showing(*folds, method="adapted"):
    """A run in which the method shows these items, fold after fold."""
    results = made_up(board(SCORES))
    keys = results.scores.query("method == @method")[FOLD_KEYS].to_dict("records")
    results.run["exhibits"] = [
        {"fold": fold, "items": items} for fold, items in zip(keys, folds, strict=False)
    ]
    return results


def named(results, ending):
    (figure,) = (f for name, f in results.figures().items() if name.endswith(ending))
    return figure


@pytest.mark.slow
def test_figures_are_the_exported_ones_and_keep_their_fonts_when_saved():
    results = made_up(board(SCORES))
    before = dict(matplotlib.rcParams)
    figures = results.figures()
    assert {f"figures/{name}.svg" for name in figures} == set(export_files(results, ["svg"]))
    assert all(isinstance(figure, Figure) for figure in figures.values())
    figure, file = next(iter(figures.values())), io.BytesIO()
    figure.savefig(file, format="pdf")
    assert b"/FontFile2" in file.getvalue() and b"/Type3" not in file.getvalue()
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert dict(matplotlib.rcParams) == before


def test_one_figure_has_each_gain_under_each_condition():
    gains = {"": 0.1, "batch=10": 0.02, "sources=2": -0.04}
    boards = [board({"plain": PLAIN, "adapted": PLAIN + g}, condition=c) for c, g in gains.items()]
    figure = named(made_up(*boards), "conditions-gains")
    assert [text.get_text() for text in figure.legends[0].texts] == ["clean", *[*gains][1:]]
    marks = [line.get_xdata()[0] for line in figure.axes[0].lines if line.get_marker() != "None"]
    assert marks == pytest.approx([10, 2, -4])


def test_without_twins_the_first_figure_is_the_paired_difference_from_the_leader():
    name, figure = next(iter(made_up(board(SCORES), twins={}).figures().items()))
    assert name.endswith("-leader")
    assert figure.axes[0].lines[-1].get_xdata() == pytest.approx([-10])


def test_curves_of_several_folds_get_their_mean():
    losses = [[0.9, 0.6, 0.5], [0.7, 0.4]]
    results = showing(*({"Loss": {"kind": "curves", "lines": {"training": y}}} for y in losses))
    mean = named(results, "exhibit-adapted-loss").axes[0].lines[-1]
    assert mean.get_xydata() == pytest.approx(np.array([[1, 0.8], [2, 0.5]]))


def test_features_before_and_after_adaptation_stand_side_by_side_for_each_fold():
    def fold(x):
        sides = {"before": x, "after": -x}
        return {
            f"Features {side} adaptation": {"kind": "points", "groups": {"target": [[at, 0]]}}
            for side, at in sides.items()
        }

    figure = named(showing(fold(1), fold(2), fold(3)), "features-before-and-after-adaptation")
    assert [axes.lines[0].get_xdata()[0] for axes in figure.axes] == [1, -1, 2, -2]
    assert [axes.get_title().partition(" ")[0] for axes in figure.axes[:2]] == ["Before", "After"]


@pytest.mark.slow
def test_every_kind_of_exhibit_reaches_the_page():
    items = {
        "Filters": {"kind": "scalp", "maps": {"first": [*range(9)]}, "ch_names": CHANNELS},
        "Bars": {"kind": "scalp", "maps": {"second": [1, -1]}, "ch_names": ["EXG1", "EXG2"]},
        "Features": {"kind": "points", "groups": {"<source>": [[0, 1], [1, None]]}},
        "Told": {"before": 0.8125, "after": "never"},
    }
    page = cached.page(showing(items))
    expected = ["adapted: Filters", "EXG2", "&lt;source&gt;", "Told: before", "0.8125", "never"]
    assert [text for text in expected if text not in page] == []


@pytest.mark.slow
def test_a_controls_exhibits_are_exported_but_leave_the_page_to_the_methods():
    results = showing({"Loss": {"kind": "curves", "lines": {"a": [1, 2]}}}, method="plain")
    results.run["methods"][0]["requested"] = False
    assert named(results, "exhibit-plain-loss") and "plain: Loss" not in cached.page(results)


@pytest.mark.slow
def test_misshapen_exhibits_never_cost_the_report():
    drawn = [
        {"kind": "curves", "lines": {"huge": [1e99, -1e99, 1e300], "flat": [0, 0, 0]}},
        {"kind": "curves", "lines": {"_hidden": [1]}, "xlabel": ["$a^$"]},
        {"kind": "scalp", "maps": {"zero": [0] * 9}, "ch_names": [*CHANNELS[1:], "Cz"]},
        {
            "kind": "scalp",
            "maps": {"same place": [*range(10)]},
            "ch_names": [*CHANNELS[1:], "T7", "T3"],
        },
        {"kind": "scalp", "maps": {"in line": [*range(8)]}, "ch_names": MIDLINE},
        {"kind": "points", "groups": {"one": [[0, 0]], "ragged": [[1], [1, 2]]}},
    ]
    refused = [
        {"kind": "curves", "lines": {"a": [1, 2]}, "x": [1]},
        {"kind": "curves", "lines": {"a": [None, "text"]}},
        {"kind": "scalp", "maps": {"a": [1, 2]}, "ch_names": ["C3"]},
        {"kind": "points", "groups": [[1, 2]]},
        {"kind": ["pie"]},
    ]
    page = cached.page(showing({f"item {i}": item for i, item in enumerate(drawn + refused)}))
    assert page.count("adapted: item") == len(drawn)
    assert page.count("not drawn:") == len(refused)


def test_a_notebook_gets_the_verdict_and_table_with_styles_that_stay_in_the_cell():
    cell = made_up(
        board({"plain": PLAIN, "<b>": PLAIN + 0.1}), twins={"<b>": "plain"}
    )._repr_html_()
    assert "Adaptation helped: &lt;b&gt; gains 10.0 points" in cell and "<b>" not in cell
    assert "<table" in cell
    rules = [line for line in cell[: cell.index("</style>")].splitlines() if "{" in line]
    assert rules and all(rule.startswith(".bcida-results") for rule in rules)
