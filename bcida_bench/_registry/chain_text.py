"""Where a ``+`` in ``--method`` joins two parts, and where it belongs to a name, path or number."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path

from bcida_bench._contract.errors import InputError, unknown
from bcida_bench._registry.arguments import name_of, split_outside
from bcida_bench._registry.registry import Registry

#: The text before a sign: ``key=``, ``a|``, or the start of ``1e+3``.
_BEFORE_SIGN = re.compile(r"[=|]\s*([-+]?[\d.]+[eE])?$")
_OBJECT = re.compile(r"(?P<file>.+\.py):\w+|[\w.]+:\w+")


def split_chain(
    text: str, registry: Registry, is_step: Callable[[str], bool] | None = None
) -> list[str]:
    """The text of each step, then of the classifier.

    Steps are taken off the front for as long as the rest is no method or file as a whole. Only
    ``is_step``, which is asked about ``file.py:Object`` and ``module:Object``, may load code.
    """
    pieces, parts = _pieces(text), []
    while len(pieces) > 1 and not _is_whole("+".join(pieces), registry):
        # A step's own path may hold a plus.
        heads = ("+".join(pieces[:n]).strip() for n in range(1, len(pieces)))
        first = pieces[0].strip()
        head = first if _is_in(registry.steps, first) else next(filter(_is_object, heads), "")
        if not head or (_is_object(head) and is_step is not None and not is_step(name_of(head))):
            break
        if is_step is None and _is_object(head) and head != name_of(head):
            break  # Unloaded, it cannot be told from a classifier with a plus in a parameter.
        parts.append(head)
        pieces = pieces[len(_pieces(head)) :]
    return [*parts, "+".join(pieces).strip()]


def check_ending(text: str, classifier: str, registry: Registry) -> None:
    """Explain a chain whose last part, as ``split_chain`` gives it, is no classifier."""
    if _is_whole(classifier, registry):
        return
    first, *rest = (piece.strip() for piece in _pieces(classifier))
    if "" in (first, *rest) and (rest or classifier != text.strip()):
        raise InputError(f"{text!r} has an empty part. Write a chain as step+step+classifier.")
    if not rest and _is_in(registry.steps, first):
        raise InputError(f"{name_of(first)} is a step. Name a classifier after it: {text}+METHOD")
    if not rest or not any(_is_known(piece, registry) for piece in rest):
        return
    if _is_in(registry.methods, first) or _is_object(first):
        raise InputError(f"{text}: {name_of(first)} is no step, so it can only come last")
    if re.fullmatch(r"[\w-]+", name_of(first)):
        names = (entry.spec.name for entry in registry.steps)
        raise InputError(f"{text}: {unknown('step', name_of(first), names)}")


def is_chain(argument: str, registry: Registry) -> bool:
    """Whether it is meant as a chain, be it a sound one or not."""
    pieces = _pieces(argument)
    is_joined = len(pieces) > 1 and _is_known(pieces[-1].strip(), registry)
    return is_joined or _is_in(registry.steps, pieces[0].strip())


def installed_parts(argument: str, registry: Registry) -> list[str] | None:
    """The parts, if each is an installed step or method. No file is loaded."""
    *steps, classifier = parts = split_chain(argument, registry)
    are_steps = all(_is_in(registry.steps, step) for step in steps)
    return parts if are_steps and _is_in(registry.methods, classifier) else None


def _pieces(text: str) -> list[str]:
    pieces: list[str] = []
    for piece in split_outside(text, "+"):
        if pieces and _BEFORE_SIGN.search(pieces[-1]) and re.match(r"[\d.]", piece):
            pieces[-1] += "+" + piece
        else:
            pieces.append(piece)
    return pieces


def _is_in(entries: list, text: str) -> bool:
    return any(entry.answers_to(name_of(text)) for entry in entries)


def _is_whole(text: str, registry: Registry) -> bool:
    """Whether it is a method, a pipeline's file, or an object, whatever plus its name holds."""
    name = name_of(text)
    found = _OBJECT.fullmatch(name)
    path = found["file"] if found else name if name.lower().endswith((".yml", ".yaml")) else None
    if "+" not in name and _is_in(registry.steps, text) and len(_pieces(text)) > 1:
        return False
    if found and "+" not in name:
        return len(_pieces(text)) == 1
    if _is_in(registry.methods, text):
        # In ``ts-lr:C=1+mdm`` the value of C is not meant to be "1+mdm".
        return not any(_is_known(piece, registry) for piece in _pieces(text[len(name) :])[1:])
    return path is not None and _is_file(path)


def _is_object(text: str) -> bool:
    found = _OBJECT.fullmatch(name_of(text))
    return found is not None and (found["file"] is None or _is_file(found["file"]))


def _is_known(text: str, registry: Registry) -> bool:
    return _is_in(registry.steps, text) or _is_object(text) or _is_whole(text, registry)


def _is_file(path: str) -> bool:
    try:
        return Path(path).expanduser().is_file()
    except (OSError, ValueError, RuntimeError):
        return False
