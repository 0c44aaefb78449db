"""The addresses that lead from the site to the code and the manual. Either may be unknown."""

import re
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, metadata

from bcida_bench._contract.errors import InputError

_ADDRESS = re.compile(r"https?://[\w.:-]+(/[\w.~%+-]+)*")


def project_repository() -> str:
    """``Repository`` under ``[project.urls]`` of pyproject.toml, the one place that states it."""
    with suppress(PackageNotFoundError):
        for line in metadata("bcida-bench").get_all("Project-URL") or []:
            name, _, address = line.partition(",")
            if name.lower() == "repository":
                return str(address.strip())
    return ""


@dataclass(frozen=True)
class Links:
    repository: str = ""
    #: The manual's first page, as seen from the site's.
    manual: str = ""

    @classmethod
    def of(cls, repository: str = "", manual: str = "") -> "Links":
        address = (repository or project_repository()).rstrip("/").removesuffix(".git")
        if address and not _ADDRESS.fullmatch(address):
            raise InputError(
                "the repository's address is that of its web page: it starts with https:// and "
                "holds no user name or password"
            )
        return cls(address, manual)

    def file(self, path: str) -> str:
        """The address of a file in the repository, or empty."""
        return f"{self.repository}/blob/HEAD/{path}" if self.repository else ""

    def page(self, root: str, name: str = "") -> str:
        """A page of the manual, such as "methods/ot", from a page of the site ``root`` deep.

        Without a built manual it is the page's source in the repository; without that, empty.
        """
        if not self.manual:
            return self.file(f"docs/{name}.md" if name else "README.md")
        is_absolute = "//" in self.manual or self.manual.startswith("/")
        home = self.manual if is_absolute else root + self.manual
        if not name:
            return home
        folder = re.sub(r"[^/]*\.html$", "", home)
        return f"{folder.rstrip('/')}/{name}.html" if folder else f"{name}.html"
