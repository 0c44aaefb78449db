"""Methods that come without a plugin: objects, Python files, modules and MOABB's YAML."""

import inspect
import re
import sys
import tokenize
from importlib import import_module
from pathlib import Path
from typing import Any

from bcida_bench._cache.portable_code import Code, Script
from bcida_bench._contract.access import Access
from bcida_bench._contract.errors import InputError, one_line, unknown
from bcida_bench._contract.paradigms import EVENT_RELATED, PARADIGMS
from bcida_bench._contract.specs import FROM_CALIBRATION, MethodSpec, StepSpec
from bcida_bench._registry.extras import wanted_by_adapt, wanted_extras
from bcida_bench._registry.recipe import Recipe

_YAML = (".yml", ".yaml")
_MAX_YAML_BYTES = 1_000_000
_EXTRAS = {"torch": "deep", "skorch": "deep", "braindecode": "braindecode"}
#: The methods by which a step on a network is known.
_NETWORK_HOOKS = ("loss", "adapt", "update")


class InferredSpec(MethodSpec):
    """The spec of a bare classifier. Its author has declared nothing of it."""


def is_unpackaged(name: str) -> bool:
    """Whether a ``--method`` argument points at code, and is not a name in the registry."""
    return ":" in name or name.lower().endswith((".py", *_YAML))


def load_unpackaged(name: str, params: dict[str, Any]) -> tuple[MethodSpec, Script | None]:
    """The method at ``file.py:Object``, ``module:Object`` or ``pipeline.yml``."""
    try:
        if name.lower().endswith(_YAML):
            return _from_yaml(Path(name).expanduser()), None
        if name.endswith(".py"):
            raise InputError(f"say which object of the file to run: {name}:Object")
        attribute, thing, script = _load_object(name)
        if _is_step(thing):
            raise InputError(f"{attribute} is a step. Name a classifier after it: {name}+METHOD")
        return describe(attribute, thing, params), script
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load the method {name}: {_cause(error)}") from error


def load_step(name: str) -> tuple[StepSpec, Script | None] | None:
    """The step at ``file.py:Object`` or ``module:Object``; ``None`` if that is something else.

    A bare step's needs are read off its methods.
    """
    try:
        attribute, thing, script = _load_object(name)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load {name}: {one_line(error)}") from error
    if not _is_step(thing):
        return None
    if isinstance(thing, StepSpec):
        return thing, script
    acts_on = "trials" if hasattr(thing, "transform") else "network"
    return StepSpec(attribute, thing, acts_on=acts_on, access=_needs_of_step(thing)), script


def _needs_of_step(step: Any) -> list[str]:
    on_batch: list[str] = [Access.UNLABELED, Access.SOURCE_FREE]
    if hasattr(step, "transform"):
        online = [Access.ONLINE] if hasattr(step, "partial_fit") else []
        return [*on_batch, *online, FROM_CALIBRATION]
    if hasattr(step, "loss"):
        return [Access.UNLABELED]
    if any(hasattr(step, hook) for hook in ("start", "after_batch", "after_epoch", "finish")):
        on_batch = [Access.UNLABELED]  # it takes part in the training, where the source is
    needs = on_batch if hasattr(step, "adapt") else []
    return [*needs, Access.ONLINE] if hasattr(step, "update") else needs


def _cause(error: BaseException) -> str:
    cause = one_line(error)
    if isinstance(error, ModuleNotFoundError) and error.name in _EXTRAS:
        return f'{cause}. Run pip install ".[{_EXTRAS[error.name]}]" in the bcida-bench checkout.'
    if isinstance(error, OSError) and "torchaudio" in cause:
        return (
            f"{cause}. This torchaudio was built for another torch. braindecode uses none of its "
            "compiled parts, so you may delete the .so files in that folder."
        )
    return cause


def _is_step(thing: Any) -> bool:
    hooks = ("transform", *_NETWORK_HOOKS)
    has_hook = any(callable(getattr(thing, hook, None)) for hook in hooks)
    is_classifier = any(hasattr(thing, name) for name in ("predict", "steps", "get_submodule"))
    # A step with layers is a torch module too, but one that maps no trials.
    has_layers = hasattr(thing, "get_submodule") and thing.forward.__name__ != "forward"
    return isinstance(thing, StepSpec) or (has_hook and (has_layers or not is_classifier))


def _load_object(name: str) -> tuple[str, Any, Script | None]:
    where, _, attribute = name.rpartition(":")
    script = _read_script(Path(where).expanduser()) if where.endswith(".py") else None
    module = script.load() if script else _import(where)
    if not hasattr(module, attribute):
        public = [item for item in vars(module) if not item.startswith("_")]
        raise InputError(f"{where}: {unknown('object', attribute, public)}")
    return attribute, getattr(module, attribute), script


def describe(name: str, thing: Any, params: dict[str, Any] | None = None) -> MethodSpec:
    """The spec of a bare classifier. It gets epochs; its needs are read off its signatures."""
    if isinstance(thing, MethodSpec):
        return thing
    try:
        estimator = Recipe(Code(thing), params or {}).build()
    except Exception as error:
        raise InputError(f"cannot make the method {name}: {one_line(error)}") from error
    if hasattr(type(estimator), "_share_training"):  # a network takes the target only for steps
        return MethodSpec(name, thing)
    wanted, adapting = wanted_extras(estimator), wanted_by_adapt(estimator)
    needs_target_to_fit = wanted.get("X_target_unlabeled") or wanted.get("X_target_labeled")
    access = [Access.UNLABELED] if "X_target_unlabeled" in wanted else []
    if adapting is not None and not needs_target_to_fit:
        access.append(Access.SOURCE_FREE)
        wanted = adapting | wanted
    if callable(getattr(estimator, "update", None)):
        label = inspect.signature(estimator.update).parameters.get("y")
        access += [Access.ONLINE] if label is None or label.default is not label.empty else []
        access += [Access.FEEDBACK] if label is not None else []
    if not wanted.get("X_target_unlabeled"):
        access.append(Access.NONE)
    calibration = {None: "unused", False: "optional", True: "required"}
    return InferredSpec(
        name, thing, access=access, calibration=calibration[wanted.get("X_target_labeled")]
    )


def _read_script(path: Path) -> Script:
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    with tokenize.open(path) as file:
        return Script(path.absolute(), file.read())


def _import(module: str) -> Any:
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    return import_module(module)


def _read_yaml(path: Path) -> Any:
    import yaml

    class PipelineYaml(yaml.FullLoader):
        """PyYAML takes 1e-3 for text unless it is written 1.0e-3."""

    exponent = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$")
    PipelineYaml.add_implicit_resolver("tag:yaml.org,2002:float", exponent, list("-+.0123456789"))
    if not path.is_file() or path.stat().st_size > _MAX_YAML_BYTES:
        raise InputError(f"{path} is not a file of at most 1 MB")
    try:
        return yaml.load(path.read_bytes(), Loader=PipelineYaml)
    except yaml.reader.ReaderError:
        raise InputError(f"{path} is not plain UTF-8 text. Save the file as UTF-8.") from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: not valid YAML: {error.problem}") from None


def _from_yaml(path: Path) -> MethodSpec:
    from sklearn.pipeline import make_pipeline

    config = _read_yaml(path)
    steps = config.get("pipeline") if isinstance(config, dict) else None
    if not steps or not all(isinstance(s, dict) and {"from", "name"} <= set(s) for s in steps):
        raise InputError(f"{path} needs a list 'pipeline' whose steps have 'from' and 'name'")
    for mapping, keys in [
        (config, ("name", "paradigms", "pipeline", "param_grid", "citations")),
        *((step, ("name", "from", "parameters")) for step in steps),
    ]:
        if stray := [str(key) for key in mapping if key not in keys]:
            raise InputError(f"{path}: {unknown('key', stray[0], keys)}")
    parts = [getattr(_import(s["from"]), s["name"])(**s.get("parameters") or {}) for s in steps]
    plain = describe(str(config.get("name") or path.stem).replace(":", " "), make_pipeline(*parts))
    return MethodSpec(
        plain.name,
        plain.factory,
        access=plain.access,
        calibration=plain.calibration,
        paradigms=_paradigms(path, config.get("paradigms") or []),
        grid=config.get("param_grid") or {},
        citation=", ".join(map(str, _as_list(config.get("citations") or []))),
    )


def _paradigms(path: Path, listed: Any) -> list[str]:
    """Ours for MOABB's paradigm classes, such as ``LeftRightImagery``."""
    names = [str(name).lower() for name in _as_list(listed)]
    if names and all(name.startswith("filterbank") for name in names):
        raise InputError(f"{path} is for MOABB's filter-bank paradigms; trials here have one band")
    # MOABB's resting states are a kind of P300 paradigm, named RestingStateToP300Adapter.
    names = ["state" if "state" in name else name for name in names]
    found = [p for p in PARADIGMS if any(("p300" if p in EVENT_RELATED else p) in n for n in names)]
    if names and not found:
        raise InputError(
            f"{path}: none of the paradigms {listed} is imagery, P300, SSVEP or a state"
        )
    return found or list(PARADIGMS)


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
