import csv
import html
import json
import re
import shlex
from email.message import Message
from pathlib import Path
from urllib.parse import urldefrag

import pytest

from bcida_bench._audit.shipped import shipped_audit
from bcida_bench._cli import build_parser, main
from bcida_bench._leaderboard import links
from bcida_bench._leaderboard.boards import boards_of, official_suites
from bcida_bench._leaderboard.notes import method_notes
from bcida_bench._report.audit import board_sentence
from bcida_bench._report.audit_tables import board_rows
from bcida_bench._study.suite_files import load_suite
from browser import chromium, offline_page
from small_leaderboard import copy_of_lab, forge, lab  # noqa: F401

# ruff: noqa: F811

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
BOARD = "boards/lab-cross-subject-unlabeled-k0"
HOSTILE = '=1+1"><img src=x onerror=alert(1)></title><script>alert(2)</script>'


@pytest.fixture
def build(cli, lab):
    return lambda *options: cli("leaderboard", "build", *(options or lab.options))


def rows_of(lab, name="leaderboard"):
    return json.loads((lab.folder / "site" / f"{name}.json").read_text())["rows"]


def test_empty_boards_say_so_with_their_caveat_and_simulated_ones_stand_apart(lab, build):
    build()
    site = lab.folder / "site"
    real, simulated = (site / "find.html").read_text("utf-8").split('id="simulated"')
    assert "boards/simulated" not in real and "boards/bci-iv-2b" not in simulated
    entered = (site / "index.html").read_text("utf-8").split('id="entered"')[1]
    assert "boards/lab-" in entered and not re.search("boards/(?!lab-)", entered)
    caveats = {suite.name: suite.caveat for suite in official_suites([lab.suite]).values()}
    assert "No entries on this site" in next(site.glob("boards/bci-iv-2a-cross*.html")).read_text(
        "utf-8"
    )
    for page in site.glob("boards/*.html"):
        text = html.unescape(page.read_text("utf-8"))
        assert ("<h2>No entries" in text) != page.name.startswith("lab-")
        assert ("Simulated data." in text) == page.name.startswith("simulated-")
        assert caveats[re.search(r"/ suite (\S+), version", text)[1]] in text


def links_of(site):
    """Those that lead out of the site. All the others must lead to a file, and its anchor."""
    texts = {page.resolve(): page.read_text("utf-8") for page in site.rglob("*.html")}
    outside = set()
    for page, text in texts.items():
        for link in set(re.findall(r'(?:href|src)="([^"]*)"', text)) - {"data:,"}:
            path, anchor = urldefrag(link)
            target = (page.parent / path).resolve() if path else page
            if "://" in link or not target.is_relative_to(site.resolve()):
                outside.add(link if "://" in link else str(target))
                continue
            assert target.is_file(), (page, link)
            assert not anchor or "=" in anchor or f'id="{anchor}"' in texts[target], (page, link)
    return outside


def test_without_an_address_no_link_leads_out_of_the_site(lab, build, monkeypatch):
    monkeypatch.setattr(links, "project_repository", lambda: "")
    build()
    assert links_of(lab.folder / "site") == set()
    assert "git clone REPOSITORY" in (lab.folder / "site" / "enter.html").read_text("utf-8")


def test_the_projects_address_leads_to_the_code_and_the_manual(lab, build, monkeypatch):
    address, stated = "https://github.com/lab/bench", Message()
    stated["Project-URL"] = f"Repository, {address}.git"
    monkeypatch.setattr(links, "metadata", lambda _: stated)
    build()
    found = links_of(lab.folder / "site")
    files = {link.removeprefix(f"{address}/blob/HEAD/") for link in found if "/blob/" in link}
    assert {link for link in found if "/blob/" not in link} == {address, f"{address}/fork"}
    assert "docs/methods/feda.md" in files and all((ROOT / name).is_file() for name in files)
    assert f"git clone {address} " in (lab.folder / "site" / "enter.html").read_text("utf-8")
    assert build("--repository", "https://me:secret@example.org/x", *lab.options).returncode == 2


@pytest.mark.parametrize(
    ("manual", "expected"),
    [
        ("../index.html", "../../methods/ot.html"),
        ("https://example.org/manual", "https://example.org/manual/methods/ot.html"),
        ("/docs/index.html", "/docs/methods/ot.html"),
    ],
)
def test_a_built_manual_is_preferred_to_its_source(manual, expected):
    assert links.Links("https://example.org/code", manual).page("../", "methods/ot") == expected


def test_the_commands_on_the_page_for_entering_exist(site):
    text = html.unescape((site / "enter.html").read_text("utf-8")).replace("\\\n", " ")
    lines = re.findall(r"(?:^|<pre>)bcida-bench (.*?)(?:</pre>|$)", text, re.MULTILINE)
    assert len(lines) == 6
    for line in lines:
        build_parser().parse_args(shlex.split(line))


def test_a_board_shows_the_audit_of_its_suites_version(site):
    suite = official_suites()["physionet-12"]
    key, audit = next(iter(boards_of(suite))), shipped_audit(suite)
    page = site / "boards" / "physionet-12-cross-subject-none-k0.html"
    shown = html.unescape(page.read_text("utf-8")).split('id="audit"')[1]
    assert board_sentence(audit, key) in shown
    assert shown.count("<tr>") - 1 == len(board_rows(audit, key)) > 0
    assert "--audit" in (site / f"{BOARD}.html").read_text("utf-8")


def test_each_entry_bears_the_mark_that_it_earned_here(cli, lab, build):
    def marks():
        return {row["method"]: (row["verification"], row["rank"]) for row in rows_of(lab, BOARD)}

    lab.edit(lambda s: forge(s, lab.results))
    assert "2 entries: 2 not verified" in build("--suite", lab.suite).stdout
    assert "2 of 2 not verified" in (lab.folder / "site" / f"{BOARD}.html").read_text()
    build()
    assert marks() == {"ea-csp-lda": ("recomputed", 1), "csp-lda": ("recomputed", 2)}
    cli("leaderboard", "verify", "--rerun", *lab.options)
    build("--suite", lab.suite)
    assert marks() == {"csp-lda": ("reproduced", 1), "ea-csp-lda": ("rerun differs", None)}


def test_a_rejected_entry_is_left_out_and_its_old_page_goes(lab, build):
    build()
    site, name = lab.folder / "site", lab.file().stem
    (site / "CNAME").write_text("board.example.org")
    assert (site / "entries" / f"{name}.html").exists()
    lab.edit(lambda s: s["boards"][0]["folds"][0].update(score=0.999))
    done = build()
    assert done.returncode == 1
    assert "edited score" in done.stdout
    assert "edited score" in (site / "about.html").read_text()
    assert {row["method"] for row in rows_of(lab)} == {"csp-lda"}
    assert not list(site.glob(f"entries/{name}.*"))
    assert (site / "CNAME").exists()


def test_unverified_entries_on_other_data_are_never_mixed_in(cli, lab, build):
    cli("leaderboard", "verify", lab.file(), *lab.options)
    lab.edit(lambda s: s["boards"][1].update(data_digest="0"), "csp-lda")
    assert "other data" in build("--suite", lab.suite).stdout
    assert {row["method"] for row in rows_of(lab)} == {"ea-csp-lda"}


def test_an_earlier_version_of_a_suite_keeps_boards_of_its_own(lab, build, monkeypatch):
    earlier = load_suite(lab.suite)
    lab.suite.write_text(lab.suite.read_text().replace("version = 3", "version = 4"))
    monkeypatch.setattr("bcida_bench._leaderboard.boards.suite_version", lambda *_: earlier)
    assert "2 recomputed" in build().stdout
    assert rows_of(lab, BOARD) == []
    assert len(rows_of(lab, BOARD.replace("lab-", "lab-v3-"))) == 2
    assert "No board of real EEG has a ranked entry" in (lab.folder / "site/index.html").read_text()


@pytest.mark.parametrize("out", ["lab-data", "lab.toml"])
def test_other_files_are_never_built_over(lab, build, out):
    assert build("--out", out, *lab.options).returncode == 2
    assert not list(lab.folder.rglob("index.html"))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The two honest entries, a forged one, and one that is all markup."""
    own = copy_of_lab(tmp_path_factory)
    forged, hostile = own.read(), own.read("csp-lda")
    forge(forged, own.results)
    forged["method"].update(name="oracle", label="oracle", argument="oracle", package="seer")
    hostile["method"] = dict.fromkeys(hostile["method"], HOSTILE)
    hostile["method"].update(access=["none"], calibration="unused", twin=None)
    hostile["method"].update(pretrained_on=HOSTILE, developed_on=[HOSTILE])
    hostile["method"].update(
        files={HOSTILE: "0" * 64}, params={HOSTILE: HOSTILE}, grid={HOSTILE: [HOSTILE]}
    )
    hostile.update(author=HOSTILE, tuning=HOSTILE, versions={HOSTILE: HOSTILE})
    hostile["url"] = "https://example.org/'onclick='alert(3)"
    for name, submission in (("forged", forged), ("hostile", hostile)):
        own.file().with_name(f"{name}.json").write_text(json.dumps(submission))
    line = ["leaderboard", "build", own.board, "--out", own.folder / "site", *own.options]
    assert main(list(map(str, line))) == 0
    return own.folder / "site"


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


def test_sorting_and_filtering_are_kept_in_the_link(site, browser):
    def shown(page):
        return page.locator("#board .name a").all_inner_texts()

    with offline_page(browser) as page, offline_page(browser) as other:
        page.goto((site / f"{BOARD}.html").as_uri())
        assert shown(page)[0] == "oracle"
        page.get_by_role("button", name="Gain over twin").click()
        assert shown(page)[:2] == ["oracle", "ea-csp-lda"]
        page.get_by_role("button", name="Gain over twin").click()
        assert shown(page)[:2] == ["ea-csp-lda", "oracle"]
        page.get_by_label("Tied with the best", exact=True).check()
        assert shown(page) == ["oracle"]
        page.get_by_label("Tied with the best", exact=True).uncheck()
        page.get_by_role("searchbox").fill("TESTER")
        assert shown(page) == ["ea-csp-lda", "oracle", "csp-lda"]
        other.goto(page.url)
        assert shown(other) == ["ea-csp-lda", "oracle", "csp-lda"]
        assert other.locator("#count").inner_text() == "3 of 4 entries"
        other.get_by_label("Verification").select_option("reproduced")
        assert other.get_by_text("No entry passes these filters").is_visible()


def test_a_long_board_shows_its_first_rows_and_filters_them_all(site, browser):
    page_text = (site / f"{BOARD}.html").read_text()
    first = re.search(r"<tr [^>]*data-rank.*?</tr>", page_text, re.DOTALL)[0]
    (site / "boards" / "long.html").write_text(page_text.replace(first, first * 150))
    with offline_page(browser) as page:
        page.goto((site / "boards" / "long.html").as_uri())
        rows = page.locator("#board tbody tr")
        assert rows.count() == 100
        page.get_by_role("searchbox").fill("ea-csp")
        assert rows.count() == 1
        page.get_by_role("searchbox").fill("")
        page.get_by_role("button", name="Show all 153").click()
        page.reload()
        assert rows.count() == 153


def test_submitted_text_stays_text(site, browser):
    with offline_page(browser) as page:
        page.goto((site / f"{BOARD}.html").as_uri())
        assert page.locator("img, [onerror], script:not([src])").count() == 0
        page.locator("#board").get_by_role("link", name=HOSTILE).click()
        assert page.locator("h1").inner_text().startswith(HOSTILE)
        assert page.locator("img, [onerror], [onclick], script").count() == 0
        assert "no command runs it again" in page.content()
        page.locator("h1 a").click()
        assert page.locator("img, [onerror], [onclick], script").count() == 0
        for name in ("index.html", "find.html"):
            page.goto((site / name).as_uri())
            assert page.locator("img, [onerror], [onclick], script:not([src])").count() == 0
            assert page.get_by_role("link", name=HOSTILE[:30]).count() > 0
    with (site / "leaderboard.csv").open() as file:
        assert f"'{HOSTILE}" in {row["author"] for row in csv.DictReader(file)}


def test_a_reader_finds_a_method_and_sets_it_against_another(site, browser):
    rows = {row["method"]: row for row in json.loads((site / f"{BOARD}.json").read_text())["rows"]}
    with offline_page(browser) as page:
        page.goto((site / "index.html").as_uri())
        page.get_by_role("searchbox").fill("LAB unlabeled K=2")
        assert page.locator("#find output").inner_text() == "0 methods, 1 board"
        page.get_by_role("searchbox").fill("ea-csp")
        page.locator("#found").get_by_role("link", name="ea-csp-lda").click()
        assert page.locator("pre").inner_text().endswith("--method ea-csp-lda")
        page.get_by_role("link", name="recomputed").first.click()
        page.get_by_role("link", name="against another entry").first.click()
        page.wait_for_load_state()
        assert page.get_by_label("One entry").input_value() == "ea-csp-lda"

        page.get_by_label("The other entry").select_option("oracle")
        page.reload()
        own = rows["ea-csp-lda"]
        answer = page.locator("#versus .answer").inner_text()
        assert answer.startswith("oracle beats ea-csp-lda")
        difference, low, high = (-float(x) for x in re.findall(r"−([0-9.]+)", answer))
        assert low < difference < high
        assert difference == pytest.approx(100 * (own["score"] - 1), abs=0.051)
        shown = page.locator("#versus tbody td:nth-child(2)").all_inner_texts()
        assert shown == [f"{100 * score:.1f}" for score in own["scores"].values()]


def test_the_founding_methods_are_reached_from_the_first_page(site, browser):
    with offline_page(browser) as page:
        for paper in method_notes()["papers"]:
            page.goto((site / "index.html").as_uri())
            page.locator("#papers").get_by_role("link", name=paper["name"], exact=True).click()
            assert page.locator("h1").inner_text().startswith(paper["method"])
            assert paper["claim"][:20] in page.locator(".claim").inner_text()
        page.get_by_role("link", name="Enter", exact=True).click()
        assert page.locator(".steps > li").count() == 5


def test_on_a_phone_no_page_is_too_wide_and_every_row_keeps_its_name(site, browser):
    pages = [*site.glob("*.html"), site / f"{BOARD}.html", *site.glob("entries/*.html")]
    pages += [*site.glob("methods/*onerror*.html"), site / "methods" / "feda.html"]
    scrolled = 0
    with offline_page(browser, width=375) as page:
        for path in pages:
            page.goto(path.as_uri())
            assert page.evaluate("document.documentElement.scrollWidth") <= 375, path.name
            for table in page.locator(".scroll").all():
                scrolled += table.evaluate("box => (box.scrollLeft = 9999, box.scrollLeft > 0)")
                name = table.locator("td.name").first.bounding_box()
                assert 0 <= name["x"] < name["x"] + name["width"] < 200, path.name
    assert scrolled > 3
