"""The order and the names that a paper gives to methods."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import pandas as pd

from bcida_bench._contract.errors import InputError, unknown
from bcida_bench._runs.record import RunRecord
from bcida_bench._runs.tables import RunTables


def method_order(run: RunRecord, chosen: Sequence[str] = ()) -> list[str]:
    """The ``chosen`` methods and then the rest: controls first, and each twin before its method.

    Each of ``chosen`` is a label, or several with commas between them.
    """
    twins = {method["label"]: method["twin"] for method in run["methods"]}
    first = [label for text in chosen for label in _labels_in(text, list(twins))]
    usual = sorted(run["methods"], key=lambda method: method["requested"])
    usual = [method for method in usual if method["label"] not in twins.values()]

    def with_twins(label: str) -> list[str]:
        line = [label]
        while (twin := twins[line[0]]) in twins and twin not in line:
            line.insert(0, twin)
        return line

    rest = [label for method in usual for label in with_twins(method["label"])]
    return list(dict.fromkeys([*first, *rest, *twins]))


def _labels_in(text: str, labels: list[str]) -> Iterator[str]:
    """A label may hold commas itself, so the longest that fits is taken."""
    while text := text.lstrip(", "):
        fitting = [label for label in labels if f"{text},".startswith(f"{label},")]
        if not fitting:
            raise _not_in_run(text.partition(",")[0], labels)
        yield max(fitting, key=len)
        text = text[len(max(fitting, key=len)) :]


def display_names(run: RunRecord, pairs: Sequence[str]) -> dict[str, str]:
    """From texts such as "ea-csp-lda=EA + CSP". A label may hold equals signs itself."""
    labels = [method["label"] for method in run["methods"]]
    names = {}
    for pair in pairs:
        label = max((each for each in labels if pair.startswith(f"{each}=")), key=len, default="")
        if not label and "=" in pair and pair not in labels:
            raise _not_in_run(pair.rpartition("=")[0], labels)
        if not label or not (name := pair[len(label) + 1 :].strip()):
            raise InputError(f"--name takes METHOD=NAME, such as '{labels[0]}=Ours'; got {pair!r}")
        names[label] = name
    shown = [names.get(label, label) for label in labels]
    if twice := [name for name in shown if shown.count(name) > 1]:
        raise InputError(f"two methods would both be called {twice[0]!r}")
    return names


def _not_in_run(name: str, labels: list[str]) -> InputError:
    error = str(unknown("method", name, labels))
    return InputError(
        error if "Choose from" in error else f"{error} The run has {', '.join(labels)}."
    )


def renamed(results: RunTables, names: Mapping[str, str]) -> RunTables:
    """The same run with other labels for these methods, so that every table and figure has them."""
    if not names:
        return results

    def relabelled(record: Any, *keys: str) -> Any:
        return record | {key: names.get(record[key], record[key]) for key in keys if key in record}

    def column(frame: pd.DataFrame) -> pd.DataFrame:
        return frame.assign(method=frame["method"].map(lambda label: names.get(label, label)))

    run: dict[str, Any] = dict(results.run)
    run["methods"] = [relabelled(method, "label", "twin") for method in run["methods"]]
    for key in ("inputs", "tracebacks"):
        run[key] = [relabelled(record, "method") for record in run[key]]
    for key in ("choices", "exhibits"):
        run[key] = [record | {"fold": relabelled(record["fold"], "method")} for record in run[key]]
    if run["sweep"]:
        swept = [
            each | {"labels": [names.get(label, label) for label in each["labels"]]}
            for each in run["sweep"]["methods"]
        ]
        run["sweep"] = run["sweep"] | {"methods": swept}
    frames = {name: column(getattr(results, name)) for name in ("scores", "predictions", "audit")}
    return replace(results, **frames, run=cast(RunRecord, run))
