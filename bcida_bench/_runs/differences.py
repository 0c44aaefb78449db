"""Whether a repeated run gave the same predictions, and what else differs between the two."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from bcida_bench._contract.boards import BoardKey
from bcida_bench._runs.record import FOLD_KEYS, PROBABILITY_PREFIX, InputRecord, RunRecord
from bcida_bench._runs.tables import RunTables

#: Two processors may round the same sums differently.
_SAME_PROBABILITY = 1e-6


@dataclass(frozen=True)
class MethodChange:
    """How one method's predictions compare."""

    label: str
    #: Trials that both runs predicted, and that only one did.
    n_shared: int
    n_unmatched: int
    #: Among the shared ones: those with another class, and the largest change in a probability.
    n_changed: int
    largest_shift: float

    @property
    def is_equal(self) -> bool:
        return not (self.n_unmatched or self.n_changed or self.largest_shift > _SAME_PROBABILITY)


def changes(first: RunTables, again: RunTables) -> list[MethodChange]:
    """For each method of the repeat."""
    keys, found = [*FOLD_KEYS, "trial"], []
    for label in (method["label"] for method in again.run["methods"]):
        old, new = (
            table[table["method"] == label].set_index(keys)
            for table in (first.predictions, again.predictions)
        )
        shared = old.index.intersection(new.index)
        n_unmatched = len(old) + len(new) - 2 * len(shared)
        old, new = old.loc[shared], new.loc[shared]
        columns = [name for name in old if name.startswith(PROBABILITY_PREFIX) and name in new]
        shifts = (old[columns] - new[columns]).abs().fillna(0).to_numpy(float)
        n_changed = int((old["predicted"] != new["predicted"]).sum())
        found.append(
            MethodChange(label, len(shared), n_unmatched, n_changed, shifts.max(initial=0))
        )
    return found


def causes(first: RunRecord, again: RunRecord) -> dict[str, list[str]]:
    """What differs in the data, the code and the libraries; an empty list where nothing does."""
    return {
        "data": list(dict.fromkeys(_data(first, again))),
        "code": list(dict.fromkeys(_code(first, again))),
        "libraries": [
            _versions(package, first, again)
            for package in {**first["versions"], **again["versions"]}
            if package != "bcida-bench"
            and first["versions"].get(package) != again["versions"].get(package)
        ],
    }


def _data(first: RunRecord, again: RunRecord) -> Iterator[str]:
    digests = {BoardKey.of(board): board["data_digest"] for board in again["boards"]}
    for board in first["boards"]:
        if BoardKey.of(board) not in digests:
            yield f"{board['dataset']} no longer supports {board['evaluation']}"
        elif digests[BoardKey.of(board)] != board["data_digest"]:
            yield f"the trials or labels of {board['dataset']} are others"


def _code(first: RunRecord, again: RunRecord) -> Iterator[str]:
    if first["versions"].get("bcida-bench") != again["versions"].get("bcida-bench"):
        yield _versions("bcida-bench", first, again)
    earlier = {method["label"]: method for method in first["methods"]}
    for method in again["methods"]:
        label, old = method["label"], earlier[method["label"]]
        if old["code_digest"] != method["code_digest"]:
            yield f"the source of {label} has changed"
        files = method.get("files", {})
        for name, checksum in old.get("files", {}).items():
            if files.get(name, checksum) != checksum:
                yield f"{label} read another {name}"
    inputs = {_place(given): given for given in first["inputs"]}
    for given in again["inputs"]:
        before = inputs.get(_place(given), given)
        was, now = ({"band": each["band"], **each["parameters"]} for each in (before, given))
        for name in (name for name in was if now.get(name, was[name]) != was[name]):
            yield f"{given['method']} had {name}={was[name]}, and now has {now[name]}"


def _place(given: InputRecord) -> tuple[str, ...]:
    return given["dataset"], given["evaluation"], given["variant"], given["method"]


def _versions(package: str, first: RunRecord, again: RunRecord) -> str:
    was, now = (run["versions"].get(package, "not recorded") for run in (first, again))
    return f"{package} was {was}, and is {now}"
