"""The page and the terminal text, from the cache where it has them.

Importing matplotlib takes longer than the rest of a cached run. The command names the
run's folder, so it is no part of what is cached: it is put in afterwards.
"""

import contextlib
import hashlib
import html
import shutil
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from bcida_bench._cache.entries import Cache, StorageError, digest
from bcida_bench._cache.source_digests import core_key
from bcida_bench._report import plain
from bcida_bench._report.advice import next_steps
from bcida_bench._report.escaping import printable
from bcida_bench._runs.tables import RunTables

#: Where the page's template leaves room for the command. Names are escaped, so none can be this.
_COMMAND = '<pre id="command">'
_WIDEST = 120


def page(results: RunTables) -> str:
    def render() -> str:
        from bcida_bench._report.page import render_report

        return render_report(results)

    text = _remembered("page", results, [results.predictions], render)
    lines = [
        " ".join(f"<span>{html.escape(printable(word))}</span>" for word in line.split(" "))
        for line in results.run["command"].splitlines()
    ]
    return text.replace(_COMMAND, _COMMAND + "".join(f"<code>{line}</code>" for line in lines))


def terminal(results: RunTables, *, full: bool = False, folder: Path | None = None) -> str:
    """One screen, or every table if ``full``, and the next command. ``folder`` holds the run."""
    width = min(max(shutil.get_terminal_size().columns, plain.WIDTH), _WIDEST)

    def render() -> str:
        from bcida_bench._report.terminal import render_terminal

        return render_terminal(results, full, width)

    text = _remembered(f"terminal {full} {width}", results, [], render)
    has_scores = results.scores["status"].eq("ok").any()
    for reason, command in next_steps(results.run, folder) if has_scores else ():
        # A command stays on one line, to be copied.
        lines = [*plain.paragraph(f"{reason}:", width=width), f"  {printable(command)}"]
        text += "\n" + "\n".join(lines) + "\n"
    return text


def _remembered(
    kind: str, results: RunTables, more: list[pd.DataFrame], render: Callable[[], str]
) -> str:
    contents = [
        (list(frame), hashlib.sha256(pd.util.hash_pandas_object(frame).to_numpy()).hexdigest())
        for frame in (results.scores, results.labels, results.audit, *more)
    ]
    cache, record = Cache(), {**results.run, "command": ""}
    key = "reports/" + digest(kind, core_key("_report", "_stats"), record, contents)
    text: str | None = cache.find(key)
    if text is None:
        text = render()
        with contextlib.suppress(StorageError):
            cache.put(key, text)
    return text
