"""How much a list of codes looks like classes, and not like a counter or a clock."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from bcida_datasets.local.text import fold, is_blank, is_number

MOST_CLASSES = 40
_BOOKKEEPING = re.compile(
    r"(run|block|trial|session|subject|epoch|sample|frame|rep\w*)s? ?(id|idx|n[or]|num\w*)?|rt|"
    r".*(count(er)?|index|clock|time|stamps?|latency|duration)"
)
#: What the names of classes often hold.
CLASS_WORDS = re.compile(
    r"left|right|f[eo]{2}t|tongue|hand|rest|target|error|\d ?hz|relax|open|closed|easy|hard|"
    r"baseline|stress|fatigue|focus|arith|workload|happy|neutral",
    re.IGNORECASE,
)
#: What a person does, as against what they are told to do.
_RESPONSES = re.compile(r"key|mouse|button|joystick|gamepad|response|press|release|click", re.I)


def usable(codes: Sequence[str]) -> list[str]:
    return [each for each in codes if not is_blank(each) and each.lstrip("-") != "inf"]


def likeness(name: str, codes: Sequence[str], per_trial: bool = False) -> float:
    """0 for what cannot be classes. Otherwise, higher the more often the rarer codes recur."""
    codes = usable(codes)
    counts = Counter(codes)
    if not codes or _BOOKKEEPING.fullmatch(fold(name.rpartition(".")[2]).replace("_", " ")):
        return 0
    score = float(sum(sorted(counts.values())[:-1]) + len(counts))
    if _RESPONSES.search(name) or all(map(_RESPONSES.search, counts)):
        score /= 100
    if not all(map(is_number, counts)):
        if sum(bool(CLASS_WORDS.search(each)) for each in counts) > 1:
            return score * 10
        # Codes that only take turns, like "start" and "end", mark the parts of a trial.
        period = len(counts)
        return (
            score / 10 if len(codes) > 2 * period and codes[period:] == codes[:-period] else score
        )
    numbers = [float(each) for each in codes]
    if len(counts) > 4 and len(counts) > 0.8 * len(codes):
        whole = all(number.is_integer() for number in numbers)
        if len(counts) > MOST_CLASSES or not whole or numbers == sorted(numbers):
            return 0
    if len(counts) > 1 and numbers == sorted(numbers):
        # Trials may be saved class by class, but events that only go up count something.
        return score / 100 if per_trial or len(counts) < 5 else 0
    in_turn = sum(later == earlier + 1 for earlier, later in pairwise(numbers))
    return score / 10 if len(counts) > 2 and in_turn > 0.6 * len(codes) else score
