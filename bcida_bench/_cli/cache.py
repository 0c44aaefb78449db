"""``bcida-bench cache``."""

import argparse
import contextlib
import math
from typing import Any

from bcida_bench._cache.entries import KINDS, Cache, StorageError
from bcida_bench._cache.limit import VARIABLE, cache_limit, size_text, trim


def add_parsers(commands: Any) -> None:
    parser = commands.add_parser(
        "cache",
        help="show the cache's size, trim it or clear it",
        description="Clearing the cache frees space, and loses nothing but time. trim evicts what "
        f"was least recently used, down to the limit, as a run does. {VARIABLE} sets that limit "
        "(such as 50GB), and BCIDA_CACHE_DIR moves the cache.",
    )
    parser.add_argument("action", nargs="?", choices=("show", "trim", "clear"), default="show")
    parser.add_argument("--clear", action="store_true", help="the same as `cache clear`")
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    cache, clear = Cache(), arguments.clear or arguments.action == "clear"
    limit = math.inf if clear else cache_limit()
    print(f"Cache in {cache.root}")
    if arguments.action == "trim":
        trim(cache, limit)
    total = 0
    for kind, contents in KINDS.items():
        sizes = []
        for path in cache.files(kind):
            with contextlib.suppress(FileNotFoundError):  # another run may be at work
                sizes.append(path.stat().st_size)
                try:
                    if clear:
                        path.unlink()
                except PermissionError as error:
                    raise StorageError(f"cannot remove {path}: {error.strerror}") from None
        total += sum(sizes)
        print(f"  {contents:<30}{len(sizes):>7} files {sum(sizes) / 1e6:>10.1f} MB")
    print(f"{'Cleared' if clear else 'Total'}: {total / 1e6:.1f} MB")
    if not clear:
        print(f"Limit: {size_text(limit) if limit < math.inf else 'none'} (set by {VARIABLE})")
    return 0
