"""Lets a method do once per domain what it would otherwise do in every fold."""

from __future__ import annotations

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

from bcida_bench._cache import pinned
from bcida_bench._cache.entries import Cache, CacheMissError, StorageError, array_digest, digest
from bcida_bench._cache.provenance import Versions, recording, recordings

P = ParamSpec("P")
R = TypeVar("R")

_active: ContextVar[tuple[Cache, str] | None] = ContextVar("memo", default=None)


@contextlib.contextmanager
def remembering(cache: Cache, code_key: str) -> Iterator[None]:
    """Let ``per_domain`` functions use the cache, for a method whose code has this key."""
    token = _active.set((cache, code_key))
    try:
        yield
    finally:
        _active.reset(token)


def active_cache() -> Cache | None:
    """The cache of the job that is running, if there is one."""
    active = _active.get()
    return active and active[0]


def per_domain(function: Callable[P, R]) -> Callable[P, R]:
    """Cache a function of one domain's trials by the content of its arguments.

    Decorate a pure, module-level function that takes arrays and plain data, and returns a numeric
    array or a tuple of them. It then runs once per domain, whatever the number of folds, seeds and
    runs. It sees only what its method was given, so it cannot leak. Outside the engine the
    decorator does nothing.

    Parameters
    ----------
    function : callable
        Its result must depend on its arguments alone.

    Returns
    -------
    callable
        The same function, which looks in the cache first.

    Examples
    --------
    >>> import numpy as np
    >>> from bcida_bench import per_domain
    >>> @per_domain
    ... def centred(X):
    ...     return X - X.mean(axis=0)
    >>> centred(np.array([[1.0], [3.0]])).tolist()
    [[-1.0], [1.0]]
    """
    if "<locals>" in function.__qualname__:
        raise TypeError(f"per_domain needs a module-level function, got {function.__qualname__}")

    @functools.wraps(function)
    def cached(*args: P.args, **kwargs: P.kwargs) -> Any:
        return _call(function, args, kwargs)  # a notebook's function is pickled with what it names

    return cached


def _call(function: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    if _active.get() is None:
        return function(*args, **kwargs)
    contents = [*map(_content, args), {key: _content(value) for key, value in kwargs.items()}]
    name = digest(function.__module__, function.__qualname__, contents)
    return remembered(name, functools.partial(function, *args, **kwargs))


def remembered(name: str, compute: Callable[[], Any]) -> Any:
    """The array, or tuple of arrays, that ``compute`` gives: from the cache, if a job has one.

    ``name`` must stand for all that it is computed from, apart from the method's code.
    """
    active = _active.get()
    if active is None:
        return compute()
    cache, code_key = active
    key = "memo/" + digest(code_key, name)
    try:
        if not cache.is_current(key, _versions_in_use()):
            raise CacheMissError(key)
        is_tuple, arrays = cache.get(key)
    except CacheMissError:
        with recording() as used:
            result = compute()
        is_tuple = isinstance(result, tuple)
        # C order, as read from the cache: rounding in later steps depends on the memory layout.
        arrays = [part.copy(order="C") for part in (result if is_tuple else [result])]
        # It may rest on anything that the job has loaded, though another method reads it.
        around = {fact._replace(is_used=False) for facts in recordings for fact in facts - used}
        with contextlib.suppress(StorageError), recording(used | around):
            cache.put(key, is_tuple, arrays)
    return tuple(arrays) if is_tuple else arrays[0]


def _versions_in_use() -> Versions:
    """What the job has used, or would, where that may not be what is on the disk."""
    return Versions(fact for facts in (pinned.facts, *recordings) for fact in facts)


def _content(value: Any) -> Any:
    numpy = sys.modules.get("numpy")
    if numpy is not None and isinstance(value, numpy.ndarray) and value.dtype != object:
        return array_digest(value)
    return value
