"""How a module wants its trials, and how to read what it returns."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor, nn

from bcida_bench._contract.errors import InputError, unknown
from bcida_bench._networks.memory_order import use_channels_last

#: The order of axes, where B is the batch of trials, C the channels and T the times.
LAYOUTS = ("BCT", "B1CT", "BC1T", "BCT1", "BTC", "B1TC")
#: What a module's scores may be.
SCORES = ("logits", "log-probabilities", "probabilities", "sigmoid")
_AXES = {"B": "trials", "C": "channels", "T": "times", "1": "1"}


@dataclass(frozen=True)
class Statements:
    """What the user says of a module, in place of what would be found out by trying it."""

    layout: str | None = None
    output: int | str | None = None
    gives: str | None = None
    crop: int | None = None

    def __post_init__(self) -> None:
        if self.layout not in (None, *LAYOUTS):
            raise unknown("layout", str(self.layout), LAYOUTS)
        if self.gives not in (None, *SCORES):
            raise unknown("value of gives", str(self.gives), SCORES)
        if self.crop is not None and (type(self.crop) is not int or self.crop < 1):
            raise InputError(f"crop is the number of samples to keep; got {self.crop!r}")


@dataclass(frozen=True)
class ScoreOutput:
    """Which of a module's outputs holds the scores of the classes, and which of ``SCORES``."""

    output: str = ""
    gives: str = "logits"


@dataclass(frozen=True)
class Habits:
    """All that differs from a module that maps float32 (trials, channels, times) to logits."""

    layout: str = "BCT"
    #: The samples that it gets, from the start of a trial; ``None`` for all.
    crop: int | None = None
    #: The type of its input, and any type to which its weights must be cast.
    dtype: torch.dtype = torch.float32
    cast: torch.dtype | None = None
    #: What its ``forward`` gets beside the trials.
    keywords: Mapping[str, Any] = field(default_factory=dict)
    writes_to_input: bool = False
    #: It goes wrong on a single trial, as ``squeeze()`` makes it do, so gets that trial twice.
    needs_two: bool = False
    in_prediction: ScoreOutput = ScoreOutput()
    in_training: ScoreOutput = ScoreOutput()
    #: The name of the last linear or convolutional layer on the way to the scores.
    head: str = ""
    channels_last: bool = False

    def set_up(self, module: nn.Module) -> nn.Module:
        """Give a new module the precision and memory order that were found for it."""
        if self.cast is not None:
            module.to(self.cast)
        if self.channels_last:
            use_channels_last(module)
        return module

    def as_input(self, x: Tensor) -> Tensor:
        """Trials of (channels, times) as the module takes them."""
        x = x[..., : self.crop].to(self.dtype, copy=self.writes_to_input)
        if self.is_transposed:
            x = x.mT.contiguous()
        return x.unsqueeze(self.layout.index("1")) if "1" in self.layout else x

    def scores(self, forward: Callable[..., Any], x: Tensor, training: bool) -> Tensor:
        """The output that holds the scores, as the module gives it."""
        if self.needs_two and len(x) == 1:
            return self.scores(forward, torch.cat([x, x]), training)[:1]
        outputs = named_outputs(forward(self.as_input(x), **self.keywords))
        return outputs[self.reading(training).output]

    def logits(self, module: nn.Module, x: Tensor) -> Tensor:
        """The logits in single precision, (trials, classes)."""
        scores = as_rows(self.scores(module, x, module.training))
        gives = self.reading(module.training).gives
        if gives == "probabilities":
            scores = scores.clamp_min(1e-12).log()
        elif gives == "sigmoid":
            scores = scores.logit(1e-7)
        if scores.shape[1] == 1:  # the odds of the second class
            scores = torch.cat([torch.zeros_like(scores), scores], dim=1)
        return scores.float()

    def reading(self, training: bool) -> ScoreOutput:
        return self.in_training if training else self.in_prediction

    @property
    def is_transposed(self) -> bool:
        return self.layout.index("T") < self.layout.index("C")

    @property
    def axes(self) -> str:
        """The layout in words."""
        return f"({', '.join(_AXES[axis] for axis in self.layout)})"


def named_outputs(result: Any, name: str = "") -> dict[str, Tensor]:
    """The tensors in what a module returned, by position or key: "0", "logits" or "1.0"."""
    if isinstance(result, Tensor):
        return {name: result}
    parts: Mapping[Any, Any] = {}
    if isinstance(result, Mapping):
        parts = result
    elif hasattr(result, "_asdict"):
        parts = result._asdict()
    elif isinstance(result, list | tuple):
        parts = dict(enumerate(result))
    elif dataclasses.is_dataclass(result) or hasattr(result, "logits"):
        parts = vars(result)
    found: dict[str, Tensor] = {}
    for key, part in parts.items():
        found |= named_outputs(part, f"{name}.{key}" if name else str(key))
    return found


def as_rows(scores: Tensor) -> Tensor:
    """A row for each trial. Scores for each moment, (trials, classes, times), are averaged."""
    if scores.ndim == 2:
        return scores
    if scores.ndim == 1:
        return scores[:, None]
    if scores.shape[1:].numel() == scores.shape[-1]:  # such as (trials, 1, classes)
        return scores.flatten(1)
    return scores.flatten(2).mean(dim=2)
