"""Finds the sessions that a user names."""

import re
from collections.abc import Sequence

from bcida_bench._contract.errors import InputError
from bcida_bench._data.loading import DomainInfo


def in_sessions(domains: Sequence[DomainInfo], asked: Sequence[str], flag: str) -> list[DomainInfo]:
    """The domains of these sessions, or all if none is named. They come in recording order.

    A session is named, or is "first" or "last". Numbers and ranges such as "1-3" stand for the
    sessions with those names; where no name is a number, they count each subject's from 1.
    """
    if not asked:
        return list(domains)
    series: dict[tuple[int, str, str], list[DomainInfo]] = {}
    for domain in domains:
        owner = id(domain.request.dataset), domain.subject, domain.task
        series.setdefault(owner, []).append(domain)
    names = list(dict.fromkeys(domain.session for domain in domains))
    chosen: set[DomainInfo] = set()
    for item in (single for text in asked for single in _expanded(text, names)):
        if item in names:
            found = [domain for domain in domains if domain.session == item]
        elif item in ("first", "last"):
            found = [own[0 if item == "first" else -1] for own in series.values()]
        elif not item.isdecimal():
            found = []
        elif any(name.isdecimal() for name in names):
            found = [d for d in domains if d.session.isdecimal() and int(d.session) == int(item)]
        else:
            found = [own[int(item) - 1] for own in series.values() if 0 < int(item) <= len(own)]
        if not found:
            raise InputError(
                f"{flag}: there is no session {item!r}. The sessions are: {', '.join(names)}."
            )
        chosen.update(found)
    return [domain for domain in domains if domain in chosen]


def _expanded(text: str, names: Sequence[str]) -> list[str]:
    ends = re.fullmatch(r"(\d{1,4})-(\d{1,4})", text)
    if text in names or not ends or int(ends[1]) > int(ends[2]):
        return [text]
    return [str(number) for number in range(int(ends[1]), int(ends[2]) + 1)]
