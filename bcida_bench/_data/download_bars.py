"""The progress of downloads: one bar for all files where these are known, or else one for each."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

_whole: ContextVar[Any] = ContextVar("the bar of all files", default=None)


@contextlib.contextmanager
def one_bar(total: int | None, shown: bool) -> Iterator[None]:
    """Within this, every file counts towards one bar, also those that Pooch transfers itself."""
    from pooch import downloaders

    with _bar(total, shown) as bar:
        token, usual = _whole.set(bar), downloaders.tqdm
        downloaders.tqdm = lambda **_: _Share(bar)
        try:
            yield
        finally:
            downloaders.tqdm = usual
            _whole.reset(token)


def file_bar() -> contextlib.AbstractContextManager[Any]:
    whole = _whole.get()
    return _bar(None, shown=True) if whole is None else contextlib.nullcontext(_Share(whole))


def _bar(total: int | None, shown: bool) -> Any:
    from tqdm import tqdm

    live = sys.stderr.isatty() or "ipykernel" in sys.modules
    pace = {} if live else {"mininterval": 30, "maxinterval": 60, "delay": 30}
    return tqdm(
        desc="downloading", total=total, unit="B", unit_scale=True, disable=not shown, **pace
    )


class _Share:
    """Stands in for the bar of one file. Pooch ends by resetting that and filling it again."""

    def __init__(self, whole: Any) -> None:
        self.n, self._whole, self._counting = 0, whole, True

    def update(self, size: int) -> None:
        whole = self._whole
        if self._counting:
            self.n += size
            whole.update(min(size, whole.total - whole.n) if whole.total else size)

    def reset(self) -> None:
        self._counting = False

    close = reset
