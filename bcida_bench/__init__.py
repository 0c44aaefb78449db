"""Leak-proof benchmarks for domain adaptation in EEG decoding.

The public API is the names in ``__all__`` and the modules ``checks``, ``adapters`` and
``networks``. They load on first use, so that a plugin can describe itself without importing a
numerical library.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.2.0.dev0"

if TYPE_CHECKING:
    from bcida_bench._cache.per_domain import per_domain
    from bcida_bench._compare import compare
    from bcida_bench._contract.access import Access
    from bcida_bench._contract.condition import ConditionSpec, Split
    from bcida_bench._contract.dataset import Dataset, Domain, Preprocessing
    from bcida_bench._contract.errors import InputError
    from bcida_bench._contract.frequencies import class_frequencies
    from bcida_bench._contract.hooks import hookimpl
    from bcida_bench._contract.specs import Context, DatasetSpec, MethodSpec, StepSpec
    from bcida_bench._contract.toml import read_toml
    from bcida_bench._data.arrays import make_dataset
    from bcida_bench._data.channels import channel_name
    from bcida_bench._data.covariance import covariances
    from bcida_bench._data.downloading import downloading
    from bcida_bench._data.filtering import bandpass
    from bcida_bench._decoder.decoder import Decoder, fit
    from bcida_bench._results import Results

_HOMES = {
    "_cache.per_domain": ["per_domain"],
    "_compare": ["compare"],
    "_contract.access": ["Access"],
    "_contract.condition": ["ConditionSpec", "Split"],
    "_contract.dataset": ["Dataset", "Domain", "Preprocessing"],
    "_contract.errors": ["InputError"],
    "_contract.frequencies": ["class_frequencies"],
    "_contract.hooks": ["hookimpl"],
    "_contract.specs": ["Context", "DatasetSpec", "MethodSpec", "StepSpec"],
    "_contract.toml": ["read_toml"],
    "_data.arrays": ["make_dataset"],
    "_data.channels": ["channel_name"],
    "_data.covariance": ["covariances"],
    "_data.downloading": ["downloading"],
    "_data.filtering": ["bandpass"],
    "_decoder.decoder": ["Decoder", "fit"],
    "_results": ["Results"],
}

__all__ = [
    "Access",
    "ConditionSpec",
    "Context",
    "Dataset",
    "DatasetSpec",
    "Decoder",
    "Domain",
    "InputError",
    "MethodSpec",
    "Preprocessing",
    "Results",
    "Split",
    "StepSpec",
    "bandpass",
    "channel_name",
    "class_frequencies",
    "compare",
    "covariances",
    "downloading",
    "fit",
    "hookimpl",
    "make_dataset",
    "per_domain",
    "read_toml",
]


def __getattr__(name: str) -> Any:
    if name in ("adapters", "checks", "networks"):
        return import_module(f"bcida_bench.{name}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"bcida_bench.{home}"), name)
    raise AttributeError(f"module 'bcida_bench' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
