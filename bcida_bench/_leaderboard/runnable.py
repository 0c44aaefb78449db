"""Which code may be run for a submission.

A submission only names its method. The code that runs is installed on this machine, or was named
by whoever verifies.
"""

import re
from collections.abc import Mapping
from typing import Any

from bcida_bench._contract.errors import InputError
from bcida_bench._leaderboard.batches import Pair
from bcida_bench._leaderboard.judge import Judge
from bcida_bench._leaderboard.submission import StoredMethod, Submission
from bcida_bench._registry.arguments import split_argument
from bcida_bench._registry.method import missing_requirement
from bcida_bench._registry.unpackaged import is_unpackaged

_NAME = re.compile(r"\w[\w .+/-]*")
#: Without a dot, slash or colon, text can name neither a path nor an object to import.
_WORD = re.compile(r"[\w+-]*")
#: The one module that a submission may name: a library of networks, and nothing else.
_NETWORK = re.compile(r"(^|\+)braindecode\.models:[A-Z][A-Za-z0-9]*(?=$|:)")
#: Where the next part of a chain begins, after a part that has parameters.
_NEXT_PART = re.compile(r"\+(?=[A-Za-z][\w/-]*(?:[:+]|$))")


def is_plain(argument: str) -> bool:
    """Whether ``argument`` is no more than names, with numbers and words as their parameters."""
    return all(map(_is_plain_part, _NEXT_PART.split(_NETWORK.sub(r"\1network", argument))))


def _is_plain_part(text: str) -> bool:
    try:
        name, params, grid = split_argument(text)
    except (InputError, RecursionError, MemoryError):
        return False
    if not _NAME.fullmatch(name) or is_unpackaged(name):
        return False
    # scikit-learn loads pickles from a pipeline's ``memory``, and a network from its ``weights``.
    loads = any(key.endswith(("memory", "weights")) for key in (*params, *grid))
    return not loads and _plain([*params.values(), *grid.values()])


def _plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_plain, value))
    if isinstance(value, str):
        return bool(_WORD.fullmatch(value))
    return value is None or isinstance(value, int | float)


def is_public(method: StoredMethod) -> bool:
    """Whether its argument can run nothing but an installed method or a library's network."""
    argument = method["argument"]
    named = method["package"] or _NETWORK.search(argument)
    # A file that the installed code opens of itself is not the submitter's choice.
    chosen = [name for name in method.get("files", {}) if not name.startswith("opened ")]
    return bool(named) and not chosen and is_plain(argument)


def to_run(
    submission: Submission, judge: Judge, allowed: Mapping[str, str], networks: bool
) -> Pair | None:
    """``None`` for a network that is not wanted. ``InputError`` says why it cannot be run.

    ``allowed`` has an argument for each label that whoever verifies has allowed.
    """
    claimed = submission["method"]
    argument = allowed.get(claimed["label"])
    if argument is None:
        argument = claimed["argument"]
        if not is_public(claimed):
            raise InputError(
                "only an installed method with plain parameters is run unasked. Once you have "
                "read its code, name it with --allow, as you would with --method"
            )
        if not _NETWORK.search(argument) and judge.installed({**claimed, "name": argument}) is None:
            raise InputError(f"{argument} of the package {claimed['package']} is not installed")
    pair = Pair.of(argument, with_twin=submission["twin"] is not None)
    if pair.is_network and not networks:
        return None
    if lack := missing_requirement(pair.method.spec):
        raise InputError(f"{claimed['name']} {lack}")
    return pair
