"""Finds the sessions that a user names."""

import re
from collections.abc import Collection, Iterator, Sequence

from bcida_bench._contract.errors import InputError
from bcida_bench._data.domain_info import DomainInfo
from bcida_bench._data.loading import Loader


def in_sessions(
    domains: Sequence[DomainInfo], asked: Sequence[str], flag: str, loader: Loader
) -> list[DomainInfo]:
    """The domains of these sessions, or all if none is named. Every dataset must have each.

    A session is named, or is "first" or "last". Numbers and ranges such as "1-3" stand for the
    sessions with those names; where no name is a number, they count each subject's from 1.
    """
    if not asked:
        return list(domains)
    by_dataset: dict[int, list[DomainInfo]] = {}
    for domain in domains:
        by_dataset.setdefault(id(domain.request.dataset), []).append(domain)
    chosen = {d for own in by_dataset.values() for d in _of_one_dataset(own, asked, flag, loader)}
    return [domain for domain in domains if domain in chosen]


def _of_one_dataset(
    domains: Sequence[DomainInfo], asked: Sequence[str], flag: str, loader: Loader
) -> Iterator[DomainInfo]:
    # Sessions are counted as they were recorded, whichever another flag has left out.
    requests = {(domain.subject, domain.task): domain.request for domain in domains}.values()
    series = [loader.domains(r.dataset, [r.subject], [r.task], r.preprocessing) for r in requests]
    recorded = [domain for own in series for domain in own]
    names = {domain.session for domain in recorded}
    for item in (single for text in asked for single in _expanded(text, names)):
        if item in names:
            found = [domain for domain in recorded if domain.session == item]
        elif item in ("first", "last"):
            found = [own[0 if item == "first" else -1] for own in series]
        elif not item.isdecimal():
            found = []
        elif any(name.isdecimal() for name in names):
            found = [d for d in recorded if d.session.isdecimal() and int(d.session) == int(item)]
        else:
            found = [own[int(item) - 1] for own in series if 0 < int(item) <= len(own)]
        if set(found).isdisjoint(domains):
            present = ", ".join(dict.fromkeys(domain.session for domain in domains))
            raise InputError(
                f"{flag}: in this run, {domains[0].request.dataset.name} has no session {item!r}. "
                f"The sessions are: {present}."
            )
        yield from found


def lacking_note(before: Sequence[DomainInfo], after: Sequence[DomainInfo]) -> list[str]:
    """Names the subjects who have none of the chosen sessions."""
    kept = {domain.subject for domain in after}
    lost = [name for name in dict.fromkeys(d.subject for d in before) if name not in kept]
    return [f"subject {', '.join(lost)} has none of these sessions, so left out"] if lost else []


def _expanded(text: str, names: Collection[str]) -> list[str]:
    ends = re.fullmatch(r"(\d{1,4})-(\d{1,4})", text)
    if text in names or not ends or int(ends[1]) > int(ends[2]):
        return [text]
    return [str(number) for number in range(int(ends[1]), int(ends[2]) + 1)]
