"""Finds the deprecation warnings that bcida-bench's own calls cause.

``-W error`` is not enough. The engine catches a method's warnings to put them in the run's record,
and a library often blames a line of its own for a parameter that we passed.
"""

import contextlib
import sys
import warnings
from unittest import mock

OURS = ("bcida_bench", "bcida_plugins", "bcida_datasets")
DEPRECATIONS = (DeprecationWarning, PendingDeprecationWarning, FutureWarning)
#: They only pass calls on.
GO_BETWEENS = {*sys.stdlib_module_names, "joblib", "decorator", __name__}


def _our_call():
    """Where our code called the library that is warning, unless another library did."""
    frame, library = sys._getframe(), None
    while frame:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package in OURS:
            return f"{frame.f_code.co_filename}:{frame.f_lineno}"
        if package not in GO_BETWEENS:
            if library not in (None, package) or frame.f_code.co_name == "<module>":
                return None
            library = package
        frame = frame.f_back
    return None


@contextlib.contextmanager
def caused_by_us():
    """A list that gets a line for each."""
    found, simplefilter = [], warnings.simplefilter

    class Watched(warnings.WarningMessage):
        def __init__(self, message, category, *rest, **more):
            super().__init__(message, category, *rest, **more)
            if issubclass(category, DEPRECATIONS) and (place := _our_call()):
                found.append(f"{place}: {category.__name__}: {message}")

    def never_ignoring(action, category=Warning, *rest, **more):
        if action != "ignore" or category not in DEPRECATIONS:
            simplefilter(action, category, *rest, **more)

    with (
        mock.patch.object(warnings, "WarningMessage", Watched),
        mock.patch.object(warnings, "simplefilter", never_ignoring),
    ):
        yield found
