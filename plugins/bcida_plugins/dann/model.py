"""Kousha, Kostas and Rudzicz, "Brain data domain adaption". Section numbers are the paper's.

    trial -> compressor -> code -> classifier                           -> class
                            |----> gradient reversal -> discriminator   -> subject
                            '----> transposed convolutions              -> the trial again

docs/methods/dann.md lists what the paper leaves open, and where this departs from it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy, mse_loss

from bcida_bench.networks import Batch, Network, Shape, Trials
from bcida_plugins.dann.probe import identifiability
from bcida_plugins.networks.layers import channels_last, samples
from bcida_plugins.networks.shallow import KERNEL, ShallowConvNet, ShallowNet
from bcida_plugins.networks.signals import working_rate
from bcida_plugins.toolbox.validation import check_count, check_number

#: The most source trials on which the subject is probed after training.
_PROBED = 600


class Compressor(nn.Module):
    """3.5: two convolutions compress a trial, and two transposed ones rebuild it.

    They have a stride of 1, as in the authors' code. A larger one would alias the pass band.
    """

    def __init__(self, n_channels: int, filters: int, code_channels: int, rate: float) -> None:
        super().__init__()
        half = samples(KERNEL / 2, rate)
        wide = {"kernel_size": (1, 2 * half + 1), "padding": (0, half)}
        narrow = {"kernel_size": (1, 3), "padding": (0, 1)}
        self.compress = nn.Sequential(
            nn.Conv2d(n_channels, filters, **wide),
            nn.ELU(),
            nn.Conv2d(filters, code_channels, **narrow),
        )
        self.rebuild = nn.Sequential(
            nn.ConvTranspose2d(code_channels, filters, **narrow),
            nn.ELU(),
            nn.ConvTranspose2d(filters, n_channels, **wide),
        )
        # Start as a rotation of the channels, and its inverse. From torch's random filters the
        # classifier gets a scrambled signal, and learns the source by heart before it is mended.
        with torch.no_grad():
            for layer, inverse in zip(self.compress[::2], self.rebuild[::-2], strict=True):
                centre = layer.weight.zero_()[:, :, 0, layer.padding[1]]
                centre.copy_(nn.init.orthogonal_(torch.empty(centre.shape)))
                inverse.weight.copy_(layer.weight)
                layer.bias.zero_()
                inverse.bias.zero_()

    def forward(self, x: Tensor) -> Tensor:
        return self.compress(channels_last(x)).squeeze(2)

    def reconstruction_loss(self, code: Tensor, x: Tensor) -> Tensor:
        return mse_loss(self.rebuild(channels_last(code)).squeeze(2), x)


class CompressedNet(nn.Module):
    """3.1 and 3.2: the parts that predict."""

    def __init__(self, compressor: Compressor, classifier: nn.Module) -> None:
        super().__init__()
        self.compressor, self.classifier = compressor, classifier

    def forward(self, x: Tensor) -> Tensor:
        return self.classifier(self.compressor(x))


@dataclass(eq=False, repr=False, kw_only=True)
class DANN(ShallowNet):
    """A ShallowConvNet on a code from which a second one cannot tell the subject.

    If the source is one subject, its sessions and tasks take the place of subjects. Unlabelled
    target trials are one more domain. With one domain in all, there is no discriminator.
    It also has the parameters of ``ShallowNet``.

    Parameters
    ----------
    lr, reconstruction_lr, discriminator_lr : float
        The peak rates of the three optimisers (3.6). They are in the authors' proportions, and ten
        times as high for a schedule that is much shorter.
    reversal : float
        Multiplies the compressor's step against the discriminator. With 0 there is none.
    reconstruction : float
        Multiplies ``reconstruction_lr``. With 0 that loss is left out.
    compressor_filters : int
        The channels between the compressor's two convolutions.
    code_channels : int
        The most channels of the code; it never has more than the trial.
    discriminator_filters : int
        As ``filters``, for the discriminator.
    """

    lr: float | None = 1e-2
    reconstruction_lr: float = 5e-3
    discriminator_lr: float = 5e-4
    reversal: float = 1.0
    reconstruction: float = 1.0
    compressor_filters: int = 16
    code_channels: int = 16
    discriminator_filters: int = 16

    def build(self, shape: Shape) -> CompressedNet:
        for name in ("reversal", "reconstruction", "reconstruction_lr", "discriminator_lr"):
            check_number(name, getattr(self, name))
        for name in ("compressor_filters", "code_channels", "discriminator_filters"):
            check_count(name, getattr(self, name))
        code = replace(shape, n_chans=min(self.code_channels, shape.n_chans))
        rate = working_rate(shape.context)
        compressor = Compressor(shape.n_chans, self.compressor_filters, code.n_chans, rate)
        return CompressedNet(compressor, super().build(code))

    def own_steps(self, has_target: bool) -> list[tuple[str, Any, str]]:
        level = "unlabeled" if has_target and self.reversal else "none"
        return [("adversary", FurtherLosses(self), level)]


class FurtherLosses:
    """3.6: after each step on the classes, one on the reconstruction and one on the subject.

    Each has an Adam of its own. Within one, the largest gradient would set the compressor's course
    whatever the discriminator's rate.
    """

    def __init__(self, settings: DANN) -> None:
        self.settings = settings
        self.shown: dict[str, Any] = {}

    def start(self, network: Network, source: Trials, target: Tensor | None) -> None:
        settings, self.compressor = self.settings, network.module.compressor
        # 3.3: the subject, or else the session and task. The target is the last.
        self.told = "subjects" if source.subjects.any() else "domains"
        self.n_sources = int(getattr(source, self.told).max()) + 1
        self.probed = source[torch.randperm(len(source))[:_PROBED]]
        self.discriminator = None
        rate = settings.reconstruction * settings.reconstruction_lr
        self.rebuilding = _adam((self.compressor, rate))
        n_domains = self.n_sources + (target is not None)
        if settings.reversal and n_domains > 1:
            with torch.no_grad():
                n_chans, n_times = self.compressor(source.X[:1]).shape[1:]
            self.discriminator = ShallowConvNet(
                n_chans,
                n_times,
                n_domains,
                rate=working_rate(settings.context_),
                filters=settings.discriminator_filters,
                dropout=settings.dropout,
            ).to(source.X.device)
            rate = settings.discriminator_lr
            self.hiding = _adam(
                (self.discriminator, rate), (self.compressor.compress, settings.reversal * rate)
            )
            self.hiding.param_groups[1]["maximize"] = True  # 3.4: the reversed gradient

    def after_batch(self, batch: Batch) -> dict[str, Tensor]:
        x, who, n = batch.source.X, getattr(batch.source, self.told), len(batch.source)
        if batch.target is not None and self.discriminator is not None:
            target = batch.target[: math.ceil(n / self.n_sources)]
            x = torch.cat([x, target])
            who = torch.cat([who, who.new_full([len(target)], self.n_sources)])
        code, losses = self.compressor(x), {}
        if self.settings.reconstruction:
            loss = self.compressor.reconstruction_loss(code[:n], x[:n])
            losses["reconstruction"] = loss, self.rebuilding
        if self.discriminator is not None:
            losses["subject"] = cross_entropy(self.discriminator(code), who), self.hiding
        _descend([*losses.values()], batch.rate)
        return {name: loss for name, (loss, _) in losses.items()}

    def finish(self, network: Network) -> None:
        """Probe the code, and let go of the source trials."""
        x, who = self.probed.X, getattr(self.probed, self.told).cpu().numpy()
        del self.probed
        if self.n_sources > 1:
            with torch.no_grad():
                signals = {"from the trial": x, "from the code": self.compressor(x)}
            try:
                told = {name: identifiability(s.cpu().numpy(), who) for name, s in signals.items()}
            except (ValueError, ArithmeticError):  # too few trials or samples must not cost the fit
                return
            what = "Subject" if self.told == "subjects" else "Session"
            self.shown = {f"{what} told (%)": told | {"by chance": 100 / self.n_sources}}

    def exhibits(self) -> dict[str, Any]:
        return self.shown


def _adam(*parts: tuple[nn.Module, float]) -> torch.optim.Optimizer:
    groups = [{"params": [*layers.parameters()], "peak": rate} for layers, rate in parts]
    return torch.optim.Adam(groups, fused=True)


def _descend(losses: Sequence[tuple[Tensor, torch.optim.Optimizer]], rate: float) -> None:
    """Take every gradient before any weight moves, so that the losses can share one code."""
    weights = [[w for group in adam.param_groups for w in group["params"]] for _, adam in losses]
    gradients = [
        torch.autograd.grad(loss, own, retain_graph=True)
        for (loss, _), own in zip(losses, weights, strict=True)
    ]
    for (_, adam), own, slopes in zip(losses, weights, gradients, strict=True):
        for weight, slope in zip(own, slopes, strict=True):
            weight.grad = torch.empty_like(weight).copy_(slope)  # fused Adam needs one layout
        for group in adam.param_groups:
            group["lr"] = group["peak"] * rate
        adam.step()
