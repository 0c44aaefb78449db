"""The ``bcida-bench`` command.

Each subcommand's module has ``add_parsers(commands)``, which sets ``run`` on its parsers, and
imports anything heavy inside that function: ``--help`` must be instant.
"""

import argparse
import atexit
import contextlib
import gc
import logging
import os
import re
import shlex
import sys
from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Any, NoReturn

from bcida_bench import __version__
from bcida_bench._contract.errors import InputError
from bcida_bench._contract.logs import logger

_MODULES = (
    "compare",
    "listing",
    "fetch",
    "inspect",
    "report",
    "decoder",
    "rerun",
    "new",
    "check",
    "submit",
    "leaderboard",
    "cache",
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # Abbreviated flags would stop working whenever a new flag began the same way.
        super().__init__(allow_abbrev=False, **settings)
        # Lets "--window -0.5,2" through, which argparse would take for an unknown flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message} (see {self.prog} --help)\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="bcida-bench", description="Leak-proof benchmarks for domain adaptation in EEG."
    )
    parser.add_argument("--version", action="version", version=f"bcida-bench {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _MODULES:
        import_module(f"{__name__}.{name}").add_parsers(commands)
    return parser


class _LogFormat(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        if record.levelno < logging.WARNING:
            return record.getMessage()
        return f"{record.levelname.lower()}: {record.getMessage()}"


@contextlib.contextmanager
def _showing_the_log() -> Iterator[None]:
    handler, level, propagates = logging.StreamHandler(sys.stderr), logger.level, logger.propagate
    handler.setFormatter(_LogFormat())
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False  # or a library that sets up the root logger would repeat each line
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagates


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 1 some folds or checks failed, 2 bad input, 130 interrupted."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    atexit.register(gc.freeze)  # or exiting spends half a second on the libraries' own objects
    words = list(sys.argv[1:] if argv is None else argv)
    arguments = build_parser().parse_args(words)
    arguments.command_line = shlex.join(["bcida-bench", *words])
    from bcida_bench._cache.session import left_as_found

    try:
        with _showing_the_log(), left_as_found():
            return int(arguments.run(arguments))
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("\ninterrupted. Finished work is kept: the same command carries on.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
