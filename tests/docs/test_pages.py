"""The manual's links lead somewhere, and its commands use real flags and names."""

import re
import shlex
from pathlib import Path

import pytest

from bcida_bench._cli import build_parser
from bcida_bench._registry.arguments import name_of
from bcida_bench._registry.chain_text import split_chain
from bcida_bench._registry.installed import load_registry
from bcida_bench._study.settings import OPTIONS, PREPROCESSING_OPTIONS, flag
from bcida_bench._study.suite_files import load_suite

ROOT = Path(__file__).parents[2]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("leaderboard/*.md"), *ROOT.glob("docs/**/*.md")]
each_page = pytest.mark.parametrize("page", sorted(PAGES), ids=lambda p: str(p.relative_to(ROOT)))


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    from_docstrings = re.findall(r"^::: (.*)", prose(page), re.MULTILINE)
    return set(from_docstrings) | {
        re.sub(r"[^\w\- ]", "", text).lower().replace(" ", "-") for text in headings
    }


@each_page
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@each_page
def test_commands_parse_and_name_what_exists(page):
    text = page.read_text(encoding="utf-8").replace("\\\n", " ")
    registry = load_registry()
    for line in re.findall(r"^(?:\$ )?bcida-bench (.*)", "".join(text.split("```")[1::2]), re.M):
        words = shlex.split(line.partition(" > ")[0], comments=True)
        arguments = build_parser().parse_args(words)
        if words[0] == "compare":
            for name in (name_of(split_chain(method, registry)[-1]) for method in arguments.method):
                assert ":" in name or name.startswith("my") or registry.method(name)
            if arguments.suite and not arguments.suite.endswith(".toml"):
                assert load_suite(arguments.suite)


def test_the_readme_leads_to_every_page():
    linked = {ROOT / link for link in re.findall(r"\]\(([^)#]+)", prose(ROOT / "README.md"))}
    assert not set(ROOT.glob("docs/**/*.md")) - linked


def test_the_page_on_comparing_has_a_row_for_every_setting():
    rows = "".join(re.findall(r"^\| (`--.*?) \|", prose(ROOT / "docs" / "compare.md"), re.M))
    assert [name for name in OPTIONS | PREPROCESSING_OPTIONS if f"`{flag(name)}`" not in rows] == []
