"""The one place that accepts or rejects a submission: ``submit``, ``enter``, ``verify`` and
``build`` all ask it.

Besides the rules of form and scores, it holds an entry to what its method needs. It learns that
from the installed method, whatever version the entry claims, and imports no method to do so.
"""

import csv
import re
from functools import cache

from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.errors import InputError
from bcida_bench._contract.specs import MethodSpec
from bcida_bench._leaderboard.boards import RECORDS
from bcida_bench._leaderboard.notes import Retirement, retirement
from bcida_bench._leaderboard.rules import AnswerKey, check_scores
from bcida_bench._leaderboard.submission import StoredMethod, Submission
from bcida_bench._registry.arguments import split_argument
from bcida_bench._registry.chain_text import installed_parts
from bcida_bench._registry.installed import load_registry
from bcida_bench._registry.method import Method, missing_requirement
from bcida_bench._registry.resolve import resolve_method, resolve_methods

BUILT_IN = "bcida-bench"


def package_of(method: StoredMethod) -> str:
    """In the one spelling that pip gives a distribution's name."""
    return _canonical(method["package"])


def retirement_of(method: StoredMethod) -> Retirement | None:
    """Whether it is a built-in method whose name has since come to mean another."""
    is_built_in = package_of(method) == BUILT_IN
    return retirement(method["label"], method["version"]) if is_built_in else None


def _canonical(package: str) -> str:
    return re.sub(r"[-_.]+", "-", package.strip()).lower()


class Judge:
    def __init__(self) -> None:
        self.registry = load_registry()
        self._find = cache(self._look_up)

    def check(self, submission: Submission, key: AnswerKey | None) -> None:
        """Raise ``InputError`` with the first fault. Without ``key``, scores are not checked.

        ``check_form`` must have passed.
        """
        if key is not None:
            check_scores(submission, key)
        claimed = submission["method"]
        known, faults = self.forms(claimed), []
        for form in known or self._declared(claimed):
            fault = _too_strict(submission, form, key)
            # A plugin's other versions are unknown here, and may have run on fewer boards.
            same = package_of(claimed) == BUILT_IN or form.version == claimed["version"]
            if key and known and same:
                fault = fault or _left_out(submission, form, key)
            faults.append(fault)
        if faults and all(faults):
            raise InputError(faults[-1])

    def installed(self, claimed: StoredMethod) -> Method | None:
        """The method that an entry names, in the version installed here, without parameters."""
        package = package_of(claimed)
        return self._find(package, claimed["label"]) or self._find(package, claimed["name"])

    def forms(self, claimed: StoredMethod) -> list[Method]:
        """The installed method, and then the earlier release of it that the entry claims."""
        installed = self.installed(claimed)
        forms = [installed] if installed else []
        name = installed.spec.name if installed else claimed["name"]
        if package_of(claimed) == BUILT_IN and (
            spec := _released().get((claimed["version"], name))
        ):
            forms.append(resolve_method(spec, self.registry))
        return forms

    def title(self, claimed: StoredMethod) -> str:
        """An entry's label, with its package or release if it could be taken for another's."""
        if retired := retirement_of(claimed):
            return f"{claimed['label']} (until {retired['until']})"
        parts = (part.partition(":")[0].strip().lower() for part in claimed["label"].split("+"))
        methods = {entry.spec.name.lower() for entry in self.registry.methods}
        taken = set(parts) <= methods | {entry.spec.name.lower() for entry in self.registry.steps}
        if taken and not self._find(package_of(claimed), claimed["label"]):
            return f"{claimed['package'] or 'unpackaged'}/{claimed['label']}"
        return claimed["label"]

    def _look_up(self, package: str, text: str) -> Method | None:
        for spelt in (f"{package}/{text}", text):
            try:
                if parts := installed_parts(spelt, self.registry):
                    name = "+".join(split_argument(part)[0] for part in parts)
                    (method,) = resolve_methods([name], twins=False)
                    if _canonical(method.package) == package:
                        return method
            except (InputError, RecursionError, MemoryError):
                continue
        return None

    def _declared(self, claimed: StoredMethod) -> list[Method]:
        """A method that is not installed is held to its own word."""
        if "access" not in claimed:
            return []
        need = claimed.get("calibration", "unused")
        try:
            spec = MethodSpec("it", _NO_CODE, access=claimed["access"], calibration=need)
        except InputError as error:
            raise InputError(f"malformed: {error}") from None
        return [resolve_method(spec, self.registry)]


#: The factory of a spec that only says what a method needs.
_NO_CODE = "builtins:object"


@cache
def _released() -> dict[tuple[str, str], MethodSpec]:
    """What the built-in methods of earlier releases needed, by version and name."""
    with (RECORDS / "released-methods.csv").open(encoding="utf-8", newline="") as file:
        return {
            (row["version"], row["name"]): MethodSpec(
                row["name"],
                _NO_CODE,
                access=row["access"].split(),
                calibration=row["calibration"],
                input=row["input"],
                paradigms=row["paradigms"].split(),
                twin=row["twin"] or None,
            )
            for row in csv.DictReader(file)
        }


def obstacle(method: Method, where: BoardKey, key: AnswerKey | None = None) -> str:
    """Why a method cannot run on a board, on any machine; empty if it can."""
    paradigm = key[where].record["paradigm"] if key else method.spec.paradigms[0]
    found = method.obstacle(where, paradigm, has_signals=True)
    return "" if found == missing_requirement(method.spec) else found


def _too_strict(submission: Submission, method: Method, key: AnswerKey | None) -> str:
    for where in map(BoardKey.of, submission["boards"]):
        if cause := obstacle(method, where, key):
            return f"changed protocol: {method.spec.name} {cause} ({where})"
    return ""


def _left_out(submission: Submission, method: Method, key: AnswerKey) -> str:
    """A method of time series that ran on no board of a dataset may have found none there."""
    datasets = {board["dataset"] for board in submission["boards"]}
    for where in map(BoardKey.of, submission["skipped"]):
        suits = method.spec.input != "epochs" or where.dataset in datasets
        if suits and key[where].labels and not obstacle(method, where, key):
            return f"missing board: {method.spec.name} can run on {where}"
    return ""
