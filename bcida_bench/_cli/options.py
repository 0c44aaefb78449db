"""What several commands share: flags, the parsing of their values, and safe printing."""

import argparse
from collections.abc import Callable, Mapping
from typing import Any

from bcida_bench._contract.dataset import Preprocessing
from bcida_bench._engine.runtime import Runtime
from bcida_bench._report.escaping import printable
from bcida_bench._study.settings import PREPROCESSING_OPTIONS, Form, Option, flag, preprocessing_of

LEADERBOARD = "leaderboard"


def names(text: str) -> list[str]:
    """``a,b,c``."""
    items = [item.strip() for item in text.split(",")]
    if not all(items):
        raise argparse.ArgumentTypeError(f"expected values separated by commas, got {text!r}")
    return items


def numbers(kind: type) -> Callable[[str], list[Any]]:
    """``1,2,3``."""

    def parse(text: str) -> list[Any]:
        try:
            return [kind(item) for item in names(text)]
        except ValueError:
            wanted = "whole numbers" if kind is int else "numbers"
            raise argparse.ArgumentTypeError(
                f"expected {wanted} separated by commas, got {text!r}"
            ) from None

    return parse


def pairs(text: str) -> dict[str, str]:
    """``a=x,b=y``."""
    found = [[name.strip() for name in item.split("=")] for item in names(text)]
    if not all(len(pair) == 2 and all(pair) for pair in found):
        raise argparse.ArgumentTypeError(f"expected pairs such as A=B,C=D, got {text!r}")
    if len({pair[0] for pair in found}) < len(found):
        raise argparse.ArgumentTypeError(f"a name is mapped twice in {text!r}")
    return {pair[0]: pair[1] for pair in found}


class _MorePairs(argparse.Action):
    """A repeated flag adds its pairs to the earlier ones."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        earlier = getattr(namespace, self.dest) or {}
        if any(earlier.get(name, new) != new for name, new in values.items()):
            raise argparse.ArgumentError(self, "a name is mapped twice")
        setattr(namespace, self.dest, earlier | values)


class Once(argparse.Action):
    """For a flag of one value: a second would replace the first in silence."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: Any = None) -> None:
        if getattr(namespace, self.dest) not in (None, values):
            raise argparse.ArgumentError(self, "it is given twice; give it once")
        setattr(namespace, self.dest, values)


#: How argparse reads each form of setting. Whatever takes several values adds up when repeated.
_READ_AS: dict[Form, dict[str, Any]] = {
    Form.TEXT: {"action": Once},
    Form.COUNT: {"type": int},
    Form.NUMBER: {"type": float},
    Form.INTERVAL: {"type": numbers(float)},
    Form.COUNTS: {"type": numbers(int), "action": "extend"},
    Form.WORDS: {"type": names, "action": "extend"},
    Form.NAMES: {"type": names, "action": "extend"},
    Form.PAIRS: {"type": pairs, "action": _MorePairs},
    Form.DATASETS: {"action": "append"},
}


def add_options(group: Any, options: Mapping[str, Option]) -> None:
    """A flag for each setting. ``Settings.of(vars(arguments))`` reads them back."""
    for name, option in options.items():
        if option.form is Form.SWITCH:
            group.add_argument(flag(name), action="store_true", help=option.help)
        else:
            how = _READ_AS[option.form]
            group.add_argument(flag(name), metavar=option.metavar, help=option.help, **how)


def add_preprocessing(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("preprocessing (default: MOABB's, or the dataset's)")
    add_options(group, PREPROCESSING_OPTIONS)


def preprocessing(arguments: argparse.Namespace) -> Preprocessing:
    return preprocessing_of(vars(arguments))


def add_running(parser: argparse.ArgumentParser) -> Any:
    """The flags that ``runtime`` reads. Returns their group."""
    group = parser.add_argument_group("running")
    add = group.add_argument
    add(
        "--jobs",
        type=int,
        metavar="N",
        help="processes (default: one per core, as memory allows; 0: none, to debug)",
    )
    add("--timeout", type=float, metavar="SECONDS", help="fail a fold that takes longer")
    add("--scheduler", metavar="ADDRESS", help="run folds on this Dask cluster")
    return group


def runtime(arguments: argparse.Namespace) -> Runtime:
    return Runtime(
        jobs=arguments.jobs, timeout=arguments.timeout, scheduler=arguments.scheduler, progress=True
    )


def add_suites(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--suite",
        action="append",
        default=[],
        metavar="FILE",
        help="give a suite of your own boards too; may be repeated",
    )


def say(text: str) -> None:
    """Print text that may come from a submission."""
    print(printable(text), flush=True)
