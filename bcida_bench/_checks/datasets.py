"""The checks of a dataset."""

import pickle
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import cloudpickle
import numpy as np

from bcida_bench._cache.entries import array_digest, digest
from bcida_bench._checks.verdict import Checklist, FaultError, NotApplicableError, explain
from bcida_bench._contract.dataset import Dataset, Domain, Preprocessing
from bcida_bench._contract.errors import InputError, count
from bcida_bench._contract.paradigms import DEFAULT_BANDS
from bcida_bench._data.collection import Collection, open_collection
from bcida_bench._data.conditioning import condition
from bcida_bench._data.loading import chosen_subjects

CHECKLIST = Checklist()
_PLAUSIBLE_RATES = (32, 100_000)


@dataclass
class DomainSummary:
    """What is kept of a domain, so that only one subject's signals are ever in memory."""

    subject: str
    task: str
    session: str
    sfreq: float | None
    #: What is wrong with it, by the name of the check.
    faults: dict[str, str] = field(default_factory=dict)
    y: tuple[str, ...] = ()
    contents: str = ""

    def __str__(self) -> str:
        task = "" if self.task == "default" else f", task {self.task}"
        return f"subject {self.subject}, session {self.session}{task}"


class DatasetCandidate:
    def __init__(self, dataset: Dataset, subjects: Sequence[str] | None) -> None:
        self.dataset = dataset
        self.subjects = None if subjects is None else chosen_subjects(dataset, subjects)

    @cached_property
    def domains(self) -> list[DomainSummary]:
        preprocessing = Preprocessing(band=DEFAULT_BANDS[self.dataset.paradigm])
        return [
            _summarise(subject, task, domain, preprocessing)
            for subject in dict.fromkeys(map(str, self.subjects or self.dataset.subjects()))
            for task in self.dataset.tasks
            for domain in self.dataset.load(subject, task, preprocessing)
        ]

    @cached_property
    def collection(self) -> Collection:
        """As the engine loads it."""
        return open_collection(self.dataset, self.subjects)

    def require(self, check: str) -> None:
        faulty = [domain for domain in self.domains if check in domain.faults]
        if faulty:
            more = f" (and {count(len(faulty) - 1, 'more domain')})" if len(faulty) > 1 else ""
            raise FaultError(f"{faulty[0]}: {faulty[0].faults[check]}{more}")


def _summarise(
    subject: str, task: str, domain: Domain, preprocessing: Preprocessing
) -> DomainSummary:
    if not isinstance(domain, Domain):
        raise FaultError(f"load gave a {type(domain).__name__} where a Domain was expected")
    summary = DomainSummary(
        subject, task, str(domain.session), None if domain.X is None else domain.sfreq
    )
    low, high = _PLAUSIBLE_RATES
    if domain.X is not None and not low <= (domain.sfreq or 0) <= high:
        summary.faults["rates"] = f"sfreq is {domain.sfreq!r}; EEG has {low} to {high} Hz"
        return summary
    labels = np.ravel(domain.y).tolist()
    if missing := sum(label in (None, "") or label != label for label in labels):
        summary.faults["labels"] = f"{missing} of {len(labels)} trials have no label"
    elif any(isinstance(label, float) and label % 1 for label in labels):
        summary.faults["labels"] = "the labels are fractions, not classes"
    if missing and missing == len(labels):
        return summary
    try:
        trials, _ = condition(domain, preprocessing)
    except (InputError, ValueError) as error:
        summary.faults["shapes"] = explain(error)
        return summary
    summary.y, summary.contents = tuple(trials.y.tolist()), array_digest(trials.X)
    if len(set(summary.y)) < 2:
        summary.faults.setdefault("labels", f"its only classes are {sorted(set(summary.y))}")
    return summary


@CHECKLIST.add(
    "loads",
    "every subject loads",
    "subjects() returns their names; load(subject, task, preprocessing) returns a list of "
    "Domains, one per session.",
    gate=True,
)
def loads(candidate: DatasetCandidate) -> str:
    dataset = candidate.dataset
    if isinstance(dataset.tasks, str) or dataset.default_task not in (None, *dataset.tasks):
        raise FaultError("tasks must be a tuple of names, and default_task one of them or None")
    if not candidate.domains:
        raise FaultError("it has no domains")
    subjects = {domain.subject for domain in candidate.domains}
    return f"{len(subjects)} subjects, {len(candidate.domains)} domains"


@CHECKLIST.add(
    "shapes",
    "signals, labels and channel names fit together",
    "X is (trials, channels, times) in microvolts, with one label per trial and one name per "
    "channel. Give X or covariances, not both.",
    gate=True,
)
def shapes(candidate: DatasetCandidate) -> None:
    candidate.require("shapes")


@CHECKLIST.add(
    "rates",
    "sampling rates are plausible",
    "Give sfreq in samples per second, as the recording states it.",
    gate=True,
)
def rates(candidate: DatasetCandidate) -> str:
    candidate.require("rates")
    found = sorted({domain.sfreq for domain in candidate.domains if domain.sfreq})
    if not found:
        raise NotApplicableError("it holds covariances only")
    mixed = "; a run resamples to the commonest" if len(found) > 1 else ""
    return f"{', '.join(f'{rate:g}' for rate in found)} Hz{mixed}"


@CHECKLIST.add(
    "labels",
    "every domain has two or more classes, under the same names",
    "Give each trial the name of its class, spelt the same way in every file of a task. Leave out "
    "recordings with a single class.",
)
def labels(candidate: DatasetCandidate) -> str:
    candidate.require("labels")
    by_task = defaultdict(list)
    for domain in candidate.domains:
        by_task[domain.task].append(domain)
    for domains in by_task.values():
        usual = Counter(frozenset(domain.y) for domain in domains).most_common(1)[0][0]
        for domain in domains:
            own = set(domain.y)
            if not (usual <= own or usual >= own):
                raise FaultError(
                    f"{domain} has the classes {sorted(own)}, and most have {sorted(usual)}"
                )
    in_blocks = sum(
        len(set(d.y)) - 1 == sum(a != b for a, b in zip(d.y, d.y[1:], strict=False))
        for d in candidate.domains
    )
    return f"{in_blocks} domains are sorted by class: unfit for online runs" if in_blocks else ""


@CHECKLIST.add(
    "unique-domains",
    "no two domains have the same subject, session and task",
    "List each subject once, and give each Domain of a subject its own session. Join the runs of "
    "one session into one Domain.",
    gate=True,
)
def unique_domains(candidate: DatasetCandidate) -> None:
    subjects = (f"subject {subject}" for subject in candidate.dataset.subjects())
    for name, times in Counter([*subjects, *map(str, candidate.domains)]).items():
        if times > 1:
            raise FaultError(f"{name} occurs {times} times")


@CHECKLIST.add(
    "common-layout",
    "the domains share most channels and times",
    "Name the electrodes alike in every domain, cut every trial to the same times, and see that "
    "each sfreq is the true one.",
    gate=True,
)
def common_layout(candidate: DatasetCandidate) -> str:
    return "; ".join(candidate.collection.notes)


@CHECKLIST.add(
    "duplicates",
    "no two domains share samples",
    "Remove one of the two: it would be trained on and then tested on. If load ignores its "
    "subject or task, mend that.",
)
def duplicates(candidate: DatasetCandidate) -> None:
    if overlaps := candidate.collection.overlaps:
        more = f" (and {count(len(overlaps) - 1, 'more pair')})" if len(overlaps) > 1 else ""
        raise FaultError(f"{overlaps[0]}{more}")


@CHECKLIST.add(
    "repeatable",
    "loading again, or from the cache, gives the same trials",
    "Do not shuffle, and seed anything random. List every file that is read in Domain.files, and "
    "every setting in signature.",
)
def repeatable(candidate: DatasetCandidate) -> None:
    again = {(d.subject, d.task, d.session): d for d in candidate.collection.domains}
    for domain in candidate.domains:
        other = again.get((domain.subject, domain.task, domain.session))
        if domain.y and (
            other is None or not other.key.endswith(domain.contents) or tuple(other.y) != domain.y
        ):
            raise FaultError(f"{domain} differs between two loads")


@CHECKLIST.add(
    "pickle",
    "it can be sent to a worker process",
    "Keep only settings and paths in attributes; open files in load.",
)
def pickles(candidate: DatasetCandidate) -> None:
    restored, subject = (
        pickle.loads(cloudpickle.dumps(candidate.dataset)),
        candidate.domains[0].subject,
    )
    if digest(restored.signature(subject)) != digest(candidate.dataset.signature(subject)):
        raise FaultError("its signature changes on the way")
