"""Gives a public function a keyword for each of a run's settings."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Collection
from typing import Any, TypeVar, cast

from bcida_bench._study.settings import OPTIONS, Form

Function = TypeVar("Function", bound=Callable[..., Any])


def takes_settings(only: Collection[str] = OPTIONS) -> Callable[[Function], Function]:
    """Spell out a function's ``**settings``, so that ``help`` and notebooks list them.

    They are ``preprocessing`` and the fields of ``Settings``, or ``only`` some. Any other keyword
    is a ``TypeError``, as it would be without ``**``.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        defaults = {name: False if OPTIONS[name].form is Form.SWITCH else None for name in only}
        *own, _ = signature.parameters.values()
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
            for name, default in {**defaults, "preprocessing": None}.items()
        ]
        whole = signature.replace(parameters=[*own, *added])

        @functools.wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            for name in keywords.keys() - whole.parameters.keys():
                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument {name!r}"
                )
            return function(*arguments, **keywords)

        checked.__signature__ = whole  # type: ignore[attr-defined]
        return cast(Function, checked)

    return decorate
