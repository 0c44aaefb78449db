"""``report.html`` in a real browser, at desktop and phone width."""

import re

import numpy as np
import pytest

from bcida_bench._report import cached
from browser import chromium, offline_page
from made_up_results import board, made_up

pytestmark = pytest.mark.slow

#: Text of a figure that is cut off, or too small to read.
BAD_LABELS = """() => [...document.querySelectorAll("figure svg text")].filter(text => {
    const own = text.getBoundingClientRect(), all = text.closest("svg").getBoundingClientRect();
    return own.left < all.left - 1 || own.right > all.right + 1 || own.top < all.top - 2
        || own.bottom > all.bottom + 2 || Math.max(own.width, own.height) < 8;
}).map(text => text.textContent)"""
#: Tables whose first name leaves the view, or fills it, when they are scrolled to their end.
LOST_NAMES = """() => [...document.querySelectorAll(".scroll[aria-label]")].filter(box => {
    box.scrollLeft = box.scrollWidth;
    const name = box.querySelector("th.name").getBoundingClientRect();
    const view = box.getBoundingClientRect();
    return box.scrollLeft > 0 && (name.left < view.left - 1 || name.width > 0.65 * view.width);
}).map(box => box.ariaLabel)"""
REAL_RUNS = {
    "bci-iv-2b": (
        "--evaluation cross-session --access online --method ea-csp-lda --subjects 1,2,3,4,5,6",
        ["Accuracy over time", "Each subject, with and without ea-csp-lda", "sign-flip test"],
    ),
    "physionet": (
        "--evaluation cross-task --calibration 5,10 --method ea-csp-lda --method target-only "
        "--subjects 1,15 --channels FC3,FC4,C3,Cz,C4,CP3,CP4",
        ["Calibration curve", "Score and trials saved", "Too few subjects", "Schalk"],
    ),
    "muse-p300": (
        "--evaluation cross-session --method recenter-ts-lr",
        ["ROC-AUC", "Each session, with and without recenter-ts-lr", "Too few subjects"],
    ),
}


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


def read_at_both_widths(browser, path):
    """Check the layout, and give the page's text."""
    for width in (1280, 375):
        with offline_page(browser, width=width) as page:
            page.goto(path.as_uri())
            assert page.locator("#verdict li").first.bounding_box()["y"] < 500
            page.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.evaluate(BAD_LABELS) == []
            assert page.evaluate(LOST_NAMES) == []
            assert page.locator("script, img").count() == 0
            ids = page.evaluate("[...document.querySelectorAll('[id]')].map(e => e.id)")
            assert len(ids) == len(set(ids))
            for link in page.locator("a").all():
                assert link.get_attribute("href")[1:] in ids
            text = page.inner_text("main")
    assert not re.search(r"\b(nan|inf|None|NA)\b", text)
    return text


@pytest.mark.parametrize("name", REAL_RUNS)
def test_reports_on_real_recordings(browser, cli, real_data, tmp_path, name):
    flags, expected = REAL_RUNS[name]
    arguments = ["--dataset", real_data / name, *flags.split(), "--jobs", 0, "--out", tmp_path]
    assert cli("compare", *arguments).returncode == 0
    text = read_at_both_widths(browser, tmp_path / "report.html")
    always = [
        "Ranking",
        "Confusion matrices",
        "compute time",
        "bcida-bench compare",
        "numpy",
        "doi:",
    ]
    assert [part for part in [*always, *expected] if part not in text] == []
    assert "SIMULATED" not in text


def test_awkward_names_and_shapes_stay_text_and_inside_the_page(browser, tmp_path):
    name = "<img src=x onerror=alert(1)></svg><script>$a^$\x00" + "long,name=" * 8
    plain = np.random.default_rng(0).uniform(0.5, 0.8, 20)
    scores = {"plain": plain, name: plain[::-1], "broken": ["failed: <img src=x>"] * 20}
    classes = ["<img src=x>", "_b", "a very long name of a class"]
    results = made_up(
        board(scores, dataset=name, classes=classes, simulated=True, access="feedback"),
        board(scores, dataset="二", classes=list("abcdefghijkl"), simulated=True),
        twins={name: "plain"},
    )
    results.run["notes"].append(name)
    results.run["command"] = name
    path = tmp_path / "report.html"
    path.write_text(cached.page(results), encoding="utf-8")
    text = read_at_both_widths(browser, path)
    assert name.replace("\x00", " ") in text and "Mean rank" in text
    with offline_page(browser) as page:
        page.goto(path.as_uri())
        for part in page.locator("figure, .block, section[id^=board] details").all():
            assert "SIMULATED DATA" in part.text_content()
