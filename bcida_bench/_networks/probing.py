"""Finds out what a module takes and gives, by trying it on a few trials of noise.

The module that is tried is thrown away, so that the one which is trained starts untouched.
"""

import contextlib
import copy
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import count
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.modules.conv import _ConvNd
from torch.nn.parameter import is_lazy

from bcida_bench._contract.errors import InputError, one_line
from bcida_bench._networks.arguments import forward_parameters, left_open
from bcida_bench._networks.habits import Habits, ScoreOutput, Statements, named_outputs
from bcida_bench._networks.memory_order import gains_from_channels_last
from bcida_bench._networks.notes import Note
from bcida_bench._networks.outputs import NoScoresError, choose, history, kind_of, width

#: Makes a new module for trials of so many samples, and for so many classes.
Build = Callable[[int, int], nn.Module]

#: The types of its input and of its weights that are tried, once an error speaks of types.
_PRECISIONS = (
    (torch.float64, None),
    (torch.float32, None),
    (torch.float64, torch.float64),
    (torch.float32, torch.float32),
)
_WORDS_FOR_TYPES = ("dtype", "double", "float", "scalar type")


class UnsuitedError(InputError):
    """The module cannot be built for these trials, or cannot take them."""


@dataclass
class ModuleFindings:
    """What trying a module showed."""

    name: str
    habits: Habits
    #: The weights with which it started, under a seed of its own.
    weights: dict[str, Tensor]
    #: What is unusual about it, as phrases; and what had to be guessed, as sentences.
    remarks: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def tell(self) -> None:
        """Pass them on to the user."""
        for doubt in self.doubts:
            warnings.warn(doubt, stacklevel=1)
        if self.remarks:
            warnings.warn(f"{self.name} {'; '.join(self.remarks)}", Note, stacklevel=1)


@dataclass
class _Call:
    """One call of a module, and how far it got. Without a module, it could not be built."""

    habits: Habits
    module: Any = None
    error: Exception | None = None
    outputs: dict[str, Tensor] = field(default_factory=dict)
    #: The layers that have finished, each with the step of autograd that it ended on.
    finished: list[tuple[str, Any]] = field(default_factory=list)
    #: The layers that it is in, from the outermost, each with the shape of its input.
    inside: list[tuple[str, tuple[int, ...]]] = field(default_factory=list)
    wrote_to_input: bool = False

    @property
    def progress(self) -> tuple[bool, bool, int]:
        return self.module is not None, isinstance(self.error, NoScoresError), len(self.finished)


@dataclass
class ModuleProbe:
    """Tries a module on trials of this ``shape``.

    Parameters
    ----------
    keywords : for its ``forward``, of which it gets those that it names.
    may_reorder : whether to try the memory order that is faster on a CPU.
    """

    build: Build
    shape: tuple[int, ...]
    n_outputs: int
    stated: Statements = field(default_factory=Statements)
    keywords: Mapping[str, Any] = field(default_factory=dict)
    may_reorder: bool = False
    name: str = "the network"

    def run(self) -> ModuleFindings:
        """``UnsuitedError`` gives the cause if no way of calling it works."""
        if self.stated.crop is not None and self.stated.crop > self.shape[-1]:
            raise InputError(
                f"crop is {self.stated.crop}, and trials have {self.shape[-1]} samples"
            )
        # A batch as long as another axis would let torch mistake the one for the other.
        n_trials = next(n for n in count(3) if n not in (*self.shape, self.n_outputs))
        with (
            torch.random.fork_rng(devices=[]),
            torch.enable_grad(),
            warnings.catch_warnings(action="ignore"),
        ):
            torch.default_generator.manual_seed(int(torch.randint(2**31, ())))
            self._noise = torch.randn(n_trials, *self.shape)
            failures = []
            for attempt in self._attempts():
                if attempt.error is None:
                    return self._findings(attempt)
                failures.append(attempt)
        raise self._refusal(failures)

    def _attempts(self) -> Iterator[_Call]:
        """The usual ways first. Each layout is tried with the closing sample, and without it."""
        is_signal, n_times = len(self.shape) == 2, self.shape[-1]
        crops = [self.stated.crop]
        # A round length has no closing sample, and one less would only lose a whole pooling window.
        if is_signal and self.stated.crop is None and n_times > 1 and n_times % 4:
            crops.append(n_times - 1)
        built: dict[int | None, Any] = {}
        for is_upright in (True, False):
            for crop in crops:
                if crop not in built:
                    built[crop] = self._built(crop)
                if isinstance(built[crop], Exception):
                    yield _Call(Habits(crop=crop), error=built[crop])
                    continue
                for layout in self._layouts(built[crop], is_upright):
                    yield from self._in_each_precision(built[crop], Habits(layout, crop))

    def _built(self, crop: int | None) -> nn.Module | Exception:
        try:
            module = self.build(crop or self.shape[-1], self.n_outputs)
        except InputError:
            raise
        except Exception as error:
            return error
        self.name = type(module).__name__
        if missing := left_open(forward_parameters(module), self.keywords):
            raise UnsuitedError(
                f"the forward of {self.name} needs {', '.join(missing)} beside the trials. "
                f"Add :{missing[0]}=VALUE, or give it a default"
            )
        return module.eval()

    def _layouts(self, module: nn.Module, is_upright: bool) -> list[str]:
        if self.stated.layout or len(self.shape) != 2:
            return [self.stated.layout or "BCT"] if is_upright else []
        if not is_upright:
            return ["BTC", "B1TC"]
        # With padding, a kernel would as well run along an axis of length one.
        kernels = [layer.kernel_size for layer in module.modules() if isinstance(layer, nn.Conv2d)]
        height, length = next((kernel for kernel in kernels if max(kernel) > 1), (1, 1))
        return ["BCT", "B1CT", *(["BCT1", "BC1T"] if height > length else ["BC1T", "BCT1"])]

    def _in_each_precision(self, module: nn.Module, habits: Habits) -> Iterator[_Call]:
        named = forward_parameters(module)
        habits = replace(habits, keywords={k: v for k, v in self.keywords.items() if k in named})
        types = {weights.dtype for weights in module.parameters() if weights.is_floating_point()}
        if types & {torch.float16, torch.bfloat16}:
            habits = replace(habits, cast=torch.float32)
        elif types == {torch.float64}:
            habits = replace(habits, dtype=torch.float64)
        first = self._scored(module, habits)
        yield first
        if any(word in str(first.error).lower() for word in _WORDS_FOR_TYPES):
            for dtype, cast in _PRECISIONS:
                yield self._scored(module, replace(habits, dtype=dtype, cast=cast))

    def _scored(self, module: nn.Module, habits: Habits) -> _Call:
        """An attempt that has an error unless it gave scores."""
        if habits.cast is not None or any(map(is_lazy, module.parameters())):
            module = habits.set_up(copy.deepcopy(module))  # this attempt would leave its mark
        attempt = _call(module, habits, self._noise)
        if attempt.error is None:
            try:
                choose(attempt.outputs, len(self._noise), self.n_outputs, self.stated.output, dict)
            except NoScoresError as error:
                attempt.error = error
        return attempt

    def _findings(self, attempt: _Call) -> ModuleFindings:
        module = attempt.module
        found = ModuleFindings(self.name, attempt.habits, dict(module.named_parameters()))
        predicting = self._reading(attempt, found)
        in_training = _call(module.train(), attempt.habits, self._noise)
        # If it fails there, the training will say why.
        training = self._reading(in_training, found) if in_training.outputs else predicting
        module.eval()
        found.habits = replace(
            attempt.habits,
            writes_to_input=attempt.wrote_to_input or in_training.wrote_to_input,
            in_prediction=predicting,
            in_training=training,
            head=_head(attempt, predicting),
        )
        if not self._takes_one_trial(module, found.habits):
            found.habits = replace(found.habits, needs_two=True)
        if self.may_reorder and self._takes_channels_last(module, found.habits):
            found.habits = replace(found.habits, channels_last=True)
        self._describe(found, attempt)
        return found

    def _reading(self, attempt: _Call, found: ModuleFindings) -> ScoreOutput:
        def with_another_class() -> dict[str, Tensor]:
            try:
                wider = self.build(attempt.habits.crop or self.shape[-1], self.n_outputs + 1)
            except Exception:
                return {}
            wider = attempt.habits.set_up(wider).train(attempt.module.training)
            return _call(wider, attempt.habits, self._noise).outputs

        outputs = attempt.outputs
        try:
            names = choose(
                outputs, len(self._noise), self.n_outputs, self.stated.output, with_another_class
            )
        except NoScoresError as error:
            raise UnsuitedError(f"in training, {self.name} {error}") from None
        if len(names) > 1 and not found.doubts:
            found.doubts.append(
                f"the outputs {' and '.join(names)} of {self.name} could each be the logits; "
                f"{names[0]} is used. Say which: :output={names[-1]}"
            )
        return ScoreOutput(names[0], self.stated.gives or kind_of(outputs[names[0]]))

    @torch.no_grad()
    def _takes_one_trial(self, module: nn.Module, habits: Habits) -> bool:
        trial = self._noise[:1]
        try:
            alone = habits.scores(module, trial.clone(), training=False)
            doubled = habits.scores(module, torch.cat([trial, trial]), training=False)[:1]
        except Exception:
            return False
        return alone.shape == doubled.shape and _are_close(alone, doubled)

    def _takes_channels_last(self, module: nn.Module, habits: Habits) -> bool:
        """A module that calls ``view`` may not."""
        if not gains_from_channels_last(module):
            return False
        try:
            before = habits.logits(module, self._noise).detach()
            replace(habits, channels_last=True).set_up(module)
            after = habits.logits(module, self._noise).detach()
            habits.logits(module.train(), self._noise).sum().backward()
        except Exception:
            return False
        return _are_close(before, after)

    def _describe(self, found: ModuleFindings, attempt: _Call) -> None:
        """What the user has stated needs no saying."""
        habits, stated, reading = found.habits, self.stated, found.habits.in_prediction
        if habits.is_transposed and not stated.layout:
            found.doubts.append(
                f"{self.name} only runs on {habits.axes}, so it gets those. If that is right, "
                f"say so: :layout={habits.layout}"
            )
        elif habits.layout != "BCT" and not stated.layout:
            found.remarks.append(f"takes {habits.axes}")
        if habits.crop and not stated.crop:
            found.remarks.append(f"takes {habits.crop} samples, so the closing one is dropped")
        if habits.dtype == torch.float64:
            found.remarks.append("takes float64")
        if habits.cast is not None:
            found.remarks.append(f"has its weights cast to {str(habits.cast).partition('.')[2]}")
        if habits.needs_two:
            found.remarks.append("goes wrong on a batch of one, so gets a lone trial twice")
        if len(attempt.outputs) > 1 and stated.output is None:
            found.remarks.append(f"has its scores in output {reading.output}")
        if reading.gives != "logits" and not stated.gives:
            found.remarks.append(f"returns {reading.gives.replace('sigmoid', 'a sigmoid')}")
        if width(attempt.outputs[reading.output], len(self._noise)) < self.n_outputs:
            found.remarks.append("gives one score, which is read as the second class's")

    def _refusal(self, failures: list[_Call]) -> UnsuitedError:
        """The true cause is the error of the attempt that got furthest."""
        upright = [attempt for attempt in failures if not attempt.habits.is_transposed]
        has_started = any(attempt.finished for attempt in upright)
        furthest = max(upright if has_started else failures, key=lambda attempt: attempt.progress)
        assert furthest.error is not None
        trials = f"trials of the shape {self.shape}"
        if len(self.shape) == 2:
            trials = f"{self.shape[0]} channels and {furthest.habits.crop or self.shape[1]} samples"
        if furthest.module is None:
            message = f"{self.name} cannot be built for {trials}: {one_line(furthest.error)}"
        elif isinstance(furthest.error, NoScoresError):
            message = f"{self.name} {furthest.error}"
        else:
            how = "" if furthest.habits.layout == "BCT" else f" as {furthest.habits.axes}"
            message = f"{self.name} cannot take {trials}{how}: {_cause(furthest)}"
        error = UnsuitedError(message)
        error.__cause__ = furthest.error
        return error


def _call(module: nn.Module, habits: Habits, noise: Tensor) -> _Call:
    attempt = _Call(habits, module)

    def enter(name: str, inputs: tuple[Any, ...]) -> None:
        shape = tuple(inputs[0].shape) if inputs and isinstance(inputs[0], Tensor) else ()
        attempt.inside.append((name, shape))

    def leave(name: str, output: Any) -> None:
        attempt.inside.pop()
        attempt.finished.append((name, getattr(output, "grad_fn", None)))

    with contextlib.ExitStack() as hooks:
        for name, layer in module.named_modules():
            if not isinstance(layer, torch.jit.ScriptModule):
                before = layer.register_forward_pre_hook(lambda _, x, name=name: enter(name, x))
                after = layer.register_forward_hook(lambda _, x, y, name=name: leave(name, y))
                hooks.enter_context(before)
                hooks.enter_context(after)
        x = habits.as_input(noise.clone())
        version = x._version
        try:
            attempt.outputs = named_outputs(module(x, **habits.keywords))
        except Exception as error:
            attempt.error = error
        attempt.wrote_to_input = x._version != version
    return attempt


def _head(attempt: _Call, reading: ScoreOutput) -> str:
    """A layer that only serves another output, such as a domain's, is passed over."""
    layers = [
        (name, step)
        for name, step in attempt.finished
        if isinstance(attempt.module.get_submodule(name), nn.Linear | _ConvNd)
    ]
    steps = history(attempt.outputs[reading.output])
    on_the_way = [(name, step) for name, step in layers if step in steps] or layers
    return on_the_way[-1][0] if on_the_way else ""


def _cause(attempt: _Call) -> str:
    assert attempt.error is not None
    name, shape = attempt.inside[-1] if attempt.inside else ("", ())
    layer = attempt.module.get_submodule(name)
    if isinstance(layer, nn.Linear) and shape and shape[-1] != layer.in_features:
        return f"its layer {name} takes {layer.in_features} values and gets {shape[-1]}"
    where = f" (in its layer {name}, which gets the shape {shape})" if name else ""
    return one_line(attempt.error) + where


def _are_close(first: Tensor, second: Tensor) -> bool:
    return bool(torch.allclose(first, second, rtol=1e-3, atol=1e-3, equal_nan=True))
