"""What a check is, and what comes of running it."""

import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bcida_bench._cache import namespaces
from bcida_bench._contract.errors import InputError, unknown
from bcida_bench._contract.tracebacks import is_users_file

#: Raises for a fault, and may return a remark.
Test = Callable[[Any], str | None]


class FaultError(Exception):
    """What a check found."""


class RaisedError(FaultError):
    """The method raised, so that a check could not look at what it gives."""

    def __init__(self, stage: str, error: BaseException) -> None:
        super().__init__(f"{stage} raises {explain(error)}")
        frames = traceback.extract_tb(error.__traceback__)
        #: Equal for errors that arise in the same way.
        self.origin = type(error), [(frame.filename, frame.lineno) for frame in frames]


class DoubtError(Exception):
    """What a check found, where that breaks no promise of the author's."""


class NotApplicableError(Exception):
    """Why a check does not apply."""


@dataclass(frozen=True)
class Check:
    name: str
    claim: str
    fix: str
    test: Test
    #: If it fails, the later checks would only repeat that.
    gate: bool
    #: The check that reports it if the method raises on this one's trials.
    after: str = ""


@dataclass(frozen=True)
class Verdict:
    check: Check
    #: "ok", "skipped", "warning" or "failed".
    status: str
    detail: str = ""


class Checklist:
    def __init__(self) -> None:
        self.checks: dict[str, Check] = {}

    def add(
        self, name: str, claim: str, fix: str, gate: bool = False, after: str = ""
    ) -> Callable[[Test], Test]:
        def register(test: Test) -> Test:
            self.checks[name] = Check(name, claim, fix, test, gate, after)
            return test

        return register

    def run(
        self, judge: Callable[[Check], Verdict], names: Sequence[str] = ()
    ) -> Iterator[Verdict]:
        """The named checks, or all, with the gates and others that they rely on."""
        for name in names:
            if name not in self.checks:
                raise unknown("check", name, self.checks)
        pending = set(names or self.checks)
        pending |= {self.checks[name].after for name in pending} - {""}
        for check in self.checks.values():
            if check.name in pending or (check.gate and pending):
                pending.discard(check.name)
                verdict = judge(check)
                yield verdict
                if check.gate and verdict.status == "failed":
                    return


def verdict_on(candidate: Any, check: Check) -> Verdict:
    try:
        with warnings.catch_warnings(), namespaces.scope():
            warnings.simplefilter("ignore")
            return Verdict(check, "ok", check.test(candidate) or "")
    except NotApplicableError as reason:
        return Verdict(check, "skipped", str(reason))
    except DoubtError as doubt:
        return Verdict(check, "warning", str(doubt))
    except (Exception, SystemExit) as error:
        return Verdict(check, "failed", explain(error))


def explain(error: BaseException) -> str:
    """The error in one line, with the place in the author's code where it arose."""
    if isinstance(error, FaultError | InputError):
        return str(error)
    # Libraries go on for lines about what to do; the check's own advice fits better.
    first_line = str(error).strip().partition("\n")[0]
    message = f"{type(error).__name__}: {first_line[:300]}".removesuffix(": ")
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if is_users_file(frame.filename):
            return f"{message} ({Path(frame.filename).name}, line {frame.lineno})"
    return message
