"""MkDocs hooks: the pages are written for the repository, and these fit them to a site."""

import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.nav import Link, Navigation
from mkdocs.structure.pages import Page

from bcida_bench._cli import main
from bcida_bench._leaderboard.links import Links

ROOT = Path(__file__).resolve().parents[2]
#: The page on the site, for each one that lies outside docs/.
OUTSIDE = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
#: A block of code, or else the target of a relative link.
_LINK = re.compile(
    r"^```.*?^```|(?<=\]\()(?![a-z]+:|#)(?P<path>[^)#\s]+)", re.DOTALL | re.MULTILINE
)
_SOURCES = (".py", ".toml", ".md")


def on_config(config: MkDocsConfig) -> MkDocsConfig:
    """Link the repository, if pyproject.toml gives its address."""
    if repository := Links.of().repository:
        config.repo_url, config.repo_name = repository, "Code"
    return config


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the pages outside docs/, and one for each file of the checkout that a page links to."""
    for name, uri in OUTSIDE.items():
        if (ROOT / name).is_file():
            files.append(File.generated(config, uri, abs_src_path=str(ROOT / name)))
    pages = [file for file in files.documentation_pages() if file.inclusion.is_included()]
    for page in pages:
        for link in filter(None, _LINK.findall(page.content_string)):
            target = _target(page, link)
            uri = _uri(target)
            if uri not in files.src_uris and uri.startswith("source/") and (ROOT / target).exists():
                files.append(_source(config, target, uri))
    config.nav = _completed(config.nav or [], [page.src_uri for page in pages])
    return files


def on_nav(nav: Navigation, config: MkDocsConfig, files: Files) -> Navigation:
    nav.items.insert(1, Link("Leaderboard", "leaderboard/index.html"))
    return nav


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    def on_site(link: re.Match[str]) -> str:
        if not link["path"] or page.file.src_uri.startswith("source/"):
            return link[0]
        uri = _uri(_target(page.file, link["path"]))
        return posixpath.relpath(uri, posixpath.dirname(page.file.src_uri) or ".")

    if page.file.src_uri == "results.md":
        page.meta["hide"] = ["toc"]  # its tables need the width
    return _LINK.sub(on_site, markdown)


def on_post_build(config: MkDocsConfig) -> None:
    where = [ROOT / "leaderboard", "--out", Path(config.site_dir, "leaderboard")]
    if main(["leaderboard", "build", *map(str, where), "--manual", "../index.html"]):
        raise PluginError("the leaderboard was not built whole: see above")


def _target(page: File, link: str) -> str:
    """The path in the checkout that a link leads to."""
    folder = "" if page.src_uri in OUTSIDE.values() else f"docs/{posixpath.dirname(page.src_uri)}"
    return posixpath.normpath(posixpath.join(folder, link))


def _uri(target: str) -> str:
    if target.startswith("docs/"):
        return target.removeprefix("docs/")
    return OUTSIDE.get(target) or f"source/{target.lstrip('.')}.md"


def _source(config: MkDocsConfig, target: str, uri: str) -> File:
    path = ROOT / target
    shown = sorted(p for p in path.iterdir() if p.suffix in _SOURCES) if path.is_dir() else [path]
    parts = ["---\nsearch:\n  exclude: true\n---", f"# `{target}`"]
    for each in shown:
        if path.is_dir():
            parts.append(f"## `{each.name}`")
        parts += [f"`````{each.suffix[1:]}\n{each.read_text('utf-8')}\n`````"]
    content = "\n\n".join(parts)
    return File.generated(config, uri, content=content, inclusion=InclusionLevel.NOT_IN_NAV)


def _completed(nav: list[Any], pages: list[str]) -> list[Any]:
    """``nav`` with exactly these pages."""
    sections = {k: v for item in nav if isinstance(item, dict) for k, v in item.items()}
    lists = [nav, *(own for own in sections.values() if isinstance(own, list))]
    listed = {"index.md", *(item for own in lists for item in own if isinstance(item, str))}
    for page in sorted(set(pages) - listed):
        sections["Methods" if page.startswith("methods/") else "Guide"].append(page)
    for own in lists:
        own[:] = [item for item in own if not isinstance(item, str) or item in pages]
    return nav
