"""Paragraphs with citations, written once and set as Markdown or LaTeX."""

import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from bcida_bench._report.escaping import latex_text, markdown_text
from bcida_bench._report.paper.references import Bibliography
from bcida_bench._report.wording import some

#: A citation in a sentence is its keys between two characters that Unicode keeps for such use.
_CITATION = re.compile("\ufdd0([a-z0-9,-]+)\ufdd1")


def every(names: Sequence[str]) -> str:
    """A paper leaves none of a list out."""
    return some(list(names), len(names))


def in_sentence(title: str) -> str:
    """Without its first capital and its full stop. "ROC-AUC" and proper names keep theirs."""
    first = title.partition(" ")[0]
    is_name = not first[1:].islower() or first.endswith(("'s", "ian", "ean"))
    return (title if is_name and first != "A" else title[:1].lower() + title[1:]).rstrip(".")


def unique(texts: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(texts))


@dataclass
class Prose:
    """``remarks`` are for the author, and are no part of the text."""

    paragraphs: dict[str, str] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    bibliography: Bibliography = field(default_factory=Bibliography)

    def cite(self, citations: str) -> str:
        """What to put after a word to cite these works; nothing if there are none."""
        keys = dict.fromkeys(self.bibliography.add(citations))
        return f"\ufdd0{','.join(keys)}\ufdd1" if keys else ""

    def add(self, title: str, sentences: list[str]) -> None:
        if sentences:
            self.paragraphs[title] = " ".join(sentences)

    def markdown(self) -> str:
        references = self.bibliography.references

        def cited(keys: list[str]) -> str:
            return f"\0({markdown_text('; '.join(references[key].short for key in keys))})"

        def written(text: str) -> str:
            """A citation that follows brackets goes into them."""
            return self._set(text, markdown_text, cited).replace(")\0(", "; ").replace("\0", " ")

        blocks = [f"> To the author: {markdown_text(remark)}" for remark in self.remarks]
        blocks += [f"**{title}.** {written(text)}" for title, text in self.paragraphs.items()]
        works = [f"- {markdown_text(references[key].long)}" for key in sorted(references)]
        return "\n\n".join(["## Methods", *blocks, "## References", "\n".join(works)]) + "\n"

    def latex(self) -> str:
        """For ``\\input``. It needs no package."""
        head = [r"% Use with \input{methods} and \bibliography{references}."]
        for remark in self.remarks:
            head += [
                f"% {line}" for line in textwrap.wrap(f"To the author: {latex_text(remark)}", 97)
            ]
        blocks = ["\n".join(head)]
        for title, text in self.paragraphs.items():
            body = self._set(text, latex_text, lambda keys: rf"~\cite{{{','.join(keys)}}}")
            lines = textwrap.wrap(body, 99, break_long_words=False, break_on_hyphens=False)
            blocks.append("\n".join([rf"\paragraph{{{title}.}}", *lines]))
        return "\n\n".join(blocks) + "\n"

    def _set(
        self, text: str, escape: Callable[[str], str], cited: Callable[[list[str]], str]
    ) -> str:
        parts = _CITATION.split(text)
        return "".join(cited(p.split(",")) if i % 2 else escape(p) for i, p in enumerate(parts))
