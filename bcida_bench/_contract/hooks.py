"""Every hook that a plugin can implement.

A plugin is a module named by an entry point in the group ``bcida_bench``. It may set
``BCIDA_API = N`` to say that it needs version N of this interface. Hooks run for every command,
so they import nothing heavy.
"""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import pluggy

if TYPE_CHECKING:
    from bcida_bench._contract.condition import ConditionSpec
    from bcida_bench._contract.dataset import Dataset
    from bcida_bench._contract.specs import DatasetSpec, MethodSpec, StepSpec

GROUP = "bcida_bench"
API_VERSION = 1

hookspec = pluggy.HookspecMarker(GROUP)
hookimpl = pluggy.HookimplMarker(GROUP)


@hookspec
def bcida_methods() -> Iterable[MethodSpec] | None:
    """Describe the methods that this plugin provides."""


@hookspec
def bcida_steps() -> Iterable[StepSpec] | None:
    """Describe the steps that this plugin provides, which ``+`` chains before a classifier."""


@hookspec
def bcida_conditions() -> Iterable[ConditionSpec] | None:
    """Describe the conditions of real use that this plugin provides, for ``--condition``."""


@hookspec
def bcida_datasets() -> Iterable[DatasetSpec] | None:
    """Describe the named datasets that this plugin provides."""


@hookspec(firstresult=True)
def bcida_open_dataset(source: object) -> Dataset | None:
    """Make a dataset of a folder (a ``Path``) or a foreign object; ``None`` if it is not ours."""


@hookspec(firstresult=True)
def bcida_survey_folder(folder: Path) -> str | None:
    """Tell ``inspect`` what lies in a folder that is no dataset yet; ``None`` if it is one.

    ``inspect --save`` takes the text from its ``format =`` line on for a draft of the manifest.
    """
