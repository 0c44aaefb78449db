"""How much a method may see of the trials on which it is tested."""

from __future__ import annotations

from enum import StrEnum
from typing import NoReturn

from bcida_bench._contract.errors import unknown


class Access(StrEnum):
    """What a method may see of the target's test trials. Each member is equal to its name as text.

    Parameters
    ----------
    value : str
        "none", "source-free", "unlabeled", "online" or "feedback".

    Attributes
    ----------
    summary : str
        What the method sees, in words.

    Examples
    --------
    >>> from bcida_bench import Access
    >>> Access("online").is_streamed
    True
    >>> Access.UNLABELED.offers
    ('unlabeled', 'source-free', 'none')
    """

    summary: str

    NONE = "none", "nothing of the test trials: each is predicted on its own"
    SOURCE_FREE = (
        "source-free",
        "all test trials at once without labels, after it was fitted and without the source data",
    )
    UNLABELED = "unlabeled", "all test trials at once without labels, together with the source data"
    ONLINE = "online", "the test trials one by one in recording order, without labels"
    FEEDBACK = (
        "feedback",
        "the test trials one by one in recording order, and each label after its prediction",
    )

    def __new__(cls, value: str, summary: str = "") -> Access:
        member = str.__new__(cls, value)
        member._value_ = value
        member.summary = summary
        return member

    @classmethod
    def _missing_(cls, value: object) -> NoReturn:
        raise unknown("access", str(value), cls)

    def __repr__(self) -> str:
        return repr(self.value)

    @property
    def offers(self) -> tuple[Access, ...]:
        """The levels that this one includes, the richest first.

        ``unlabeled`` hides the recording order and ``online`` hides the future, so neither
        includes the other.
        """
        if self is Access.NONE:
            return (self,)
        next_richest = {Access.UNLABELED: Access.SOURCE_FREE, Access.FEEDBACK: Access.ONLINE}
        return (self, *next_richest.get(self, Access.NONE).offers)

    @property
    def is_streamed(self) -> bool:
        """Whether test trials come one at a time, in recording order."""
        return self in (Access.ONLINE, Access.FEEDBACK)

    @property
    def sees_batch(self) -> bool:
        """Whether a prediction may depend on all the other test trials."""
        return self in (Access.SOURCE_FREE, Access.UNLABELED)

    @property
    def fits_on_target(self) -> bool:
        """Whether ``fit`` gets the test trials, so that every target needs a fit of its own."""
        return self is Access.UNLABELED

    @property
    def gives_labels(self) -> bool:
        """Whether a test trial's label follows its prediction."""
        return self is Access.FEEDBACK
