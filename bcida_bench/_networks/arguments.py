"""What a network's constructor asks for, and what the data can tell it."""

import inspect
import sys
from collections.abc import Mapping
from functools import partial
from itertools import product
from typing import Any


def _counts(*things: str) -> tuple[str, ...]:
    return tuple(map("".join, product(("n", "num", "nb", "numberof", "no"), things)))


#: braindecode's names for the shape of the data, each with the other names that mean the same.
#: Names are compared in lower case and without underscores, and an earlier one is preferred.
FROM_DATA = {
    "n_chans": (
        *_counts("chans", "channels", "chan", "channel", "ch", "electrodes", "eegchannels"),
        *("chans", "electrodes", "eegchannels", "eegchans", "channelnum", "channum", "chnum"),
    ),
    "n_outputs": (
        *_counts("outputs", "classes", "class", "labels", "cls"),
        *("classnum", "classesnum"),
    ),
    "n_times": (
        *_counts("times", "samples", "time", "timepoints", "timesteps", "timesamples"),
        *("samples", "timepoints", "inputwindowsamples", "inputtimelength"),
    ),
    "sfreq": (
        "sfreq",
        "samplingrate",
        "samplerate",
        "samplingfrequency",
        "samplingfreq",
        "srate",
        "fs",
    ),
    "chs_info": ("chsinfo",),
}
#: Names that may as well mean something else, as ``in_channels`` does for an image.
PERHAPS_FROM_DATA = {
    "n_chans": ("channels", "channel", "inchans", "inchannels", "inputchannels", "ch", "chn", "c"),
    "n_outputs": ("classes", "outputs", "outputsize", "outputdim", "outdim", "outfeatures"),
    "n_times": (
        *("times", "timesteps", "timelength", "inputsamples", "inputlength", "signallength"),
        *("samplelength", "sequencelength", "seqlength", "seqlen", "windowsamples"),
        *("chunksize", "t"),
    ),
    "sfreq": (),
    "chs_info": (),
}


def is_network(thing: Any) -> bool:
    """Whether it is a torch module, or a class of them, that has no ``fit`` of its own."""
    torch = sys.modules.get("torch")
    kind = thing if isinstance(thing, type) else type(thing)
    return torch is not None and issubclass(kind, torch.nn.Module) and not hasattr(kind, "fit")


def makes_network(thing: Any, given: Mapping[str, Any]) -> bool:
    """Whether it is a network, or a function that cannot do without the shape of the data."""
    if is_network(thing) or not (inspect.isfunction(thing) or isinstance(thing, partial)):
        return is_network(thing)
    asked = constructor_parameters(thing)
    names = [_first_of(spellings, asked) for spellings in FROM_DATA.values()]
    return any(name and name not in given and _is_required(asked[name]) for name in names)


def constructor_parameters(module: Any) -> dict[str, inspect.Parameter]:
    """Those of a class or function, and of the parents to which a class passes ``**kwargs``."""
    if not isinstance(module, type):
        return {} if is_network(module) else _named([*_parameters(module)])
    found: dict[str, inspect.Parameter] = {}
    for kind in module.__mro__:
        if "__init__" not in vars(kind) or kind.__module__.startswith(("torch.", "builtins")):
            continue
        listed = _parameters(vars(kind)["__init__"])[1:]
        found |= {name: p for name, p in _named(listed).items() if name not in found}
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in listed):
            break
    return found


def takes_other_keywords(module: Any) -> bool:
    """Whether it is a function with ``**kwargs``. A class passes those on to a known parent."""
    is_function = not isinstance(module, type) and not is_network(module)
    return is_function and any(p.kind is p.VAR_KEYWORD for p in _parameters(module))


def forward_parameters(module: Any) -> dict[str, inspect.Parameter]:
    """What the ``forward`` of a module, or of its class, takes after the trials."""
    kind = module if isinstance(module, type) else type(module)
    forward = inspect.getattr_static(kind, "forward", None)
    return _named(_parameters(forward)[2:]) if inspect.isfunction(forward) else {}


def size_names(module: Any, given: Mapping[str, Any], eagerly: bool = False) -> dict[str, str]:
    """The parameters of a constructor that the data fills in, each with the fact that it gets.

    The user may name a fact as a value, as in ``length=n_times``. A name that could mean something
    else keeps its default, unless we go ``eagerly``; a default of 1 is always kept.
    """
    asked = constructor_parameters(module)
    names = {name: v for name, v in given.items() if isinstance(v, str) and v in FROM_DATA}
    doubtful = {
        name: parameter
        for name, parameter in asked.items()
        if _is_required(parameter)
        or (eagerly and isinstance(parameter.default, int | None) and parameter.default != 1)
    }
    for fact, spellings in FROM_DATA.items():
        name = _first_of(spellings, asked)
        if not name and fact not in names.values():
            name = _first_of(PERHAPS_FROM_DATA[fact], doubtful)
        if name and name not in given:
            names[name] = fact
    return names


def filled_in(names: Mapping[str, str], facts: Mapping[str, Any]) -> dict[str, Any]:
    """The value of each of ``size_names``, where the data has one."""
    values = {name: facts[fact] for name, fact in names.items() if facts.get(fact) is not None}
    # Networks with a rate under another name than braindecode's tend to count samples with it.
    rates = [name for name in values if names[name] == "sfreq" != name]
    return values | {name: int(values[name]) for name in rates if values[name] % 1 == 0}


def left_open(asked: Mapping[str, inspect.Parameter], known: Any) -> list[str]:
    """The parameters that have no default, and are not among the ``known``."""
    return [name for name, p in asked.items() if _is_required(p) and name not in known]


def defaults(asked: Mapping[str, inspect.Parameter]) -> dict[str, Any]:
    return {name: p.default for name, p in asked.items() if not _is_required(p)}


def _first_of(spellings: tuple[str, ...], asked: Mapping[str, Any]) -> str:
    by_spelling = {name.lower().replace("_", ""): name for name in reversed([*asked])}
    return next((by_spelling[spelling] for spelling in spellings if spelling in by_spelling), "")


def _is_required(parameter: inspect.Parameter) -> bool:
    return parameter.default is parameter.empty


def _parameters(function: Any) -> list[inspect.Parameter]:
    return list(inspect.signature(function).parameters.values())


def _named(listed: list[inspect.Parameter]) -> dict[str, inspect.Parameter]:
    return {p.name: p for p in listed if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
