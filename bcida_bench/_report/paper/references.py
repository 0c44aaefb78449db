"""From the citations in a run's record, which are free text, to the entries of a bibliography."""

import re
import tomllib
import unicodedata
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from itertools import count

from bcida_bench._report.escaping import latex_text, printable

Fields = dict[str, str]

_DOI = re.compile(r"(?:doi:\s*|https?://(?:dx\.)?doi\.org/)?\b(10\.\d{4,9}/[^\s{}\\]*[^\s{}\\.,])")
_ARXIV = re.compile(r"arXiv:\s*(\d{4}\.\d{4,5})", re.IGNORECASE)
_NAME = r"[^\W\d_a-z][\w'’-]+"
#: "Ang et al. 2012, ...", "Sun, Feng and Saenko 2017, ..." or "Schneider, ...".
_SHORT = re.compile(
    rf"(?P<authors>{_NAME}(?: et al\.|(?:, {_NAME})* and {_NAME})?)"
    r"(?: \(?(?P<year>(?:19|20)\d\d)\)?)?(?:,\s*(?P<rest>.*))?"
)
_KINDS = {"journal": "article", "booktitle": "inproceedings", "publisher": "book"}


@dataclass(frozen=True)
class Reference:
    """``fields`` are BibTeX's, as plain text."""

    key: str
    fields: Fields

    @property
    def short(self) -> str:
        """As it is cited in running text, such as "He and Wu, 2020"."""
        names = _surnames(self.fields)
        if not names:
            return self.fields.get("note") or self.fields.get("title") or self.fields["doi"]
        who = f"{names[0]} et al." if names[2:] or "others" in names else " and ".join(names)
        return f"{who}, {self.fields['year']}" if "year" in self.fields else who

    @property
    def long(self) -> str:
        get = self.fields.get
        who = get("author", "").replace(" and others", " et al.").replace(" and ", ", ")
        issue = f"{get('volume', '')}({get('number', '')})".removesuffix("()")
        venue = get("journal") or get("booktitle") or get("publisher")
        parts = [
            f"{who} ({get('year')})" if "year" in self.fields else who,
            get("title"),
            ", ".join(filter(None, [venue, issue, get("pages", "").replace("--", "–")])),
            get("note"),
            self._identifier,
        ]
        return ". ".join(part.rstrip(".") for part in parts if part) + "."

    @property
    def _identifier(self) -> str:
        if "doi" in self.fields:
            return f"doi:{self.fields['doi']}"
        return f"arXiv:{self.fields['eprint']}" if "eprint" in self.fields else ""

    def bibtex(self) -> str:
        kind = next((kind for field, kind in _KINDS.items() if field in self.fields), "misc")
        values = {field: _braceless(value) for field, value in self.fields.items()}
        if "title" in values:  # styles would lower the capitals of EEG and Riemann
            values["title"] = f"{{{values['title']}}}"
        if "doi" in values:  # it is set verbatim
            values["doi"] = self.fields["doi"]
        if kind == "misc" and self._identifier:  # the classic styles print neither field
            values["howpublished"] = _braceless(self._identifier)
        if "author" not in values:
            values["key"] = self.key
        lines = [f"  {field} = {{{value}}}," for field, value in values.items()]
        return "\n".join([f"@{kind}{{{self.key},", *lines, "}"]) + "\n"


class Bibliography:
    """The works that a text has cited, each under one key."""

    def __init__(self) -> None:
        self.references: dict[str, Reference] = {}

    def add(self, citations: str) -> list[str]:
        """The keys of these citations, of which a chain or a pair of datasets has several."""
        texts = re.split(r";\s+(?=[^\W\d_a-z])", printable(citations).strip())
        return [self._key(_known(text) or _parsed(text)) for text in texts if text]

    def bibtex(self) -> str:
        return "\n".join(self.references[key].bibtex() for key in sorted(self.references))

    def _key(self, fields: Fields) -> str:
        name = (_surnames(fields) or re.findall(r"\w+", fields.get("note", "")) or [""])[0]
        letters = re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", name).lower())
        stem = f"{letters or 'work'}{fields.get('year', '')}"
        keys = (f"{stem}-{copy}" if copy > 1 else stem for copy in count(1))
        return next(
            key
            for key in keys
            if self.references.setdefault(key, Reference(key, fields)).fields == fields
        )


def _surnames(fields: Fields) -> list[str]:
    return [name.partition(",")[0] for name in fields.get("author", "").split(" and ") if name]


def _braceless(text: str) -> str:
    """BibTeX counts braces even when they are escaped."""
    return latex_text(text.replace("{", "(").replace("}", ")"))


@cache
def _works() -> list[Fields]:
    return list(tomllib.loads(files(__package__).joinpath("works.toml").read_text("utf-8"))["work"])


def _known(citation: str) -> Fields | None:
    text, identifiers = citation.lower(), _identifiers(citation)
    for work in _works():
        if any(
            work.get(field, "").lower() == value.lower() for field, value in identifiers.items()
        ):
            return work
        issue = f"{work['year']}, {work.get('journal')} {work.get('volume')}({work.get('number')})"
        is_named = work["title"].lower() in text or issue.lower() in text
        if is_named and text.startswith(_surnames(work)[0].lower()):
            return work
    return None


def _identifiers(citation: str) -> Fields:
    found = {"doi": _DOI.search(citation), "eprint": _ARXIV.search(citation)}
    return {field: match[1] for field, match in found.items() if match}


def _parsed(citation: str) -> Fields:
    """As much as the text itself tells. Whatever is not understood is kept whole, as a note."""
    identifiers = _identifiers(citation)
    text = _ARXIV.sub("", _DOI.sub("", citation)).strip(" ,")
    short = _SHORT.fullmatch(text)
    # "Smith, J. and Lee, K." has the look of a name and a title.
    if not short or not (short["year"] or re.match(r"\w{2,}[ :-]|A ", short["rest"] or "")):
        return ({"note": text} if text or not identifiers else {}) | identifiers
    authors = short["authors"].replace(" et al.", " and others").replace(", ", " and ")
    fields = {"author": authors, "title": short["rest"], "year": short["year"]}
    return {field: value for field, value in fields.items() if value} | identifiers
