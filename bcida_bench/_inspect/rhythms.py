"""What tells classes apart that differ in their rhythms: power spectra and CSP patterns."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mne.time_frequency import psd_array_welch
from pyriemann.estimation import Shrinkage
from pyriemann.spatialfilters import CSP

from bcida_bench._contract.errors import count
from bcida_bench._data.collection import Collection
from bcida_bench._data.loading import DomainInfo
from bcida_bench._inspect.shift_figures import domain_names
from bcida_bench._report import canvas, scalp
from bcida_bench._report.canvas import Plot
from bcida_bench._report.wording import some
from bcida_bench._runs.record import DOMAIN_KEYS

CHANNELS = {"imagery": ("C3", "Cz", "C4"), "ssvep": ("O1", "Oz", "O2"), "state": ("Fz", "Cz", "Pz")}
MAX_CLASSES = 7
MAX_PATTERN_CLASSES = 4
MAX_PATTERN_DOMAINS = 12
#: Without it, the patterns of many channels and few trials are mostly noise.
SHRINKAGE = 0.05
#: Frequencies at the ends that are this many dB under the peak were filtered out earlier.
DYNAMIC_RANGE = 20


def rhythm_plots(collection: Collection, simulated: bool) -> list[Plot]:
    context = collection.context
    plots = []
    tasks = list(dict.fromkeys(domain.task for domain in collection.domains))
    usual = CHANNELS[context.paradigm]
    channels = [name for name in usual if name in context.ch_names] or list(context.ch_names[:3])
    for i, task in enumerate(tasks if context.sfreq else []):
        domains = [domain for domain in collection.domains if domain.task == task]
        classes = sorted({str(name) for domain in domains for name in domain.y})
        note = f"Welch spectra after the band-pass, averaged over {count(len(domains), 'domain')}."
        if channels[0] not in usual:
            note += f" The data has none of {some(list(usual))}, so these are its first channels."
        if len(classes) > MAX_CLASSES:
            note += f" The first {MAX_CLASSES} of {len(classes)} classes."
        title = f"Class spectra at {some(channels)}"
        if len(tasks) > 1:
            title += f", task {task}"
        draw = partial(_spectra, collection, domains, channels, classes[:MAX_CLASSES])
        plots.append(Plot(f"spectra-{i}", title, note, simulated, draw))
    if context.paradigm != "ssvep" and (chosen := _pattern_domains(collection)):
        note = (
            "For each class, the pattern that loses most power in it, fitted in "
            f"{len(chosen)} of {count(len(collection.domains), 'domain')}. Scale and sign are "
            "arbitrary. Patterns that differ between domains are filters that will not transfer."
        )
        if not scalp.can_map(context.ch_names):
            note += " Too few channels have a known place for a scalp map, so these are bars."
        plots.append(
            Plot("csp", "CSP patterns", note, simulated, partial(_patterns, collection, chosen))
        )
    return plots


def class_spectra(
    collection: Collection, domains: list[DomainInfo], channels: list[str]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The frequencies, and each class's (channels, frequencies) in dB; domains count equally."""
    context = collection.context
    assert context.sfreq and context.band
    picks = [context.ch_names.index(name) for name in channels]
    seconds = 2 if context.paradigm == "ssvep" else 1
    found: dict[str, list[np.ndarray]] = {}
    for domain in domains:
        X = collection.trials(domain)[:, picks]
        length = min(X.shape[2], round(seconds * context.sfreq))
        power, frequencies = psd_array_welch(
            X,
            context.sfreq,
            *context.band,
            n_fft=round(2 * seconds * context.sfreq),
            n_per_seg=length,
            n_overlap=length // 2,
            verbose="error",
        )
        for name in np.unique(domain.y):
            mean = power[domain.y == name].mean(axis=0)
            found.setdefault(str(name), []).append(10 * np.log10(mean + 1e-9 * mean.max() + 1e-30))
    return frequencies, {name: np.mean(spectra, axis=0) for name, spectra in found.items()}


def class_patterns(C: np.ndarray, y: np.ndarray, name: str) -> np.ndarray:
    """The CSP pattern whose power falls most in one class against the rest."""
    means = np.array([C[y == name].mean(axis=0), C[y != name].mean(axis=0)])
    means = Shrinkage(SHRINKAGE).transform(means)
    csp = CSP(nfilter=C.shape[1]).fit(means, np.array([0, 1]))
    own_power, rest_power = csp.transform(means)
    pattern = csp.patterns_[np.argmin(own_power - rest_power)]
    return pattern * np.sign(pattern[np.argmax(np.abs(pattern))])


def _spectra(
    collection: Collection, domains: list[DomainInfo], channels: list[str], classes: list[str]
) -> Figure:
    frequencies, spectra = class_spectra(collection, domains, channels)
    if collection.context.paradigm == "imagery":
        level = np.max(list(spectra.values()), axis=(0, 1))
        loud = np.flatnonzero(level >= level.max() - DYNAMIC_RANGE)
        shown = slice(loud[0], loud[-1] + 1)
        frequencies, spectra = frequencies[shown], {k: v[:, shown] for k, v in spectra.items()}
    panels = canvas.stack(len(channels), 0.75, bottom=0.42 + canvas.key_height(classes))
    for row, (axes, channel) in enumerate(zip(panels, channels, strict=True)):
        handles = [
            axes.plot(
                frequencies,
                spectra[name][row],
                color=canvas.COLOURS[i],
                lw=1,
                ls=canvas.DASHES[i % 4],
            )[0]
            for i, name in enumerate(classes)
        ]
        axes.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        axes.set_title(canvas.shorten(channel, 30), loc="left", pad=2, weight="bold")
    panels[len(panels) // 2].set_ylabel("Power (dB re 1 µV²/Hz)")
    panels[-1].set_xlabel("Frequency (Hz)")
    canvas.key(panels[-1], handles, classes)
    return panels[0].figure


def _pattern_domains(collection: Collection) -> list[DomainInfo]:
    """Every domain with two classes; if they are too many, the first of each subject."""
    if len(collection.context.ch_names) < 2:
        return []
    domains = [domain for domain in collection.domains if len(set(domain.y)) > 1]
    if len(domains) > MAX_PATTERN_DOMAINS and domains[0].subject != domains[-1].subject:
        domains = list({domain.subject: domain for domain in domains[::-1]}.values())[::-1]
    return domains[:MAX_PATTERN_DOMAINS]


def _patterns(collection: Collection, domains: list[DomainInfo]) -> Figure:
    """A block of domains across and classes down, repeated."""
    keys = pd.DataFrame([{key: getattr(d, key) for key in DOMAIN_KEYS} for d in domains])
    names = domain_names(keys)
    classes = [np.unique(domain.y)[:MAX_PATTERN_CLASSES] for domain in domains]
    across = 3 if len(domains) in (1, 2, 3, 5, 6, 9) else 4
    pitch = canvas.WIDTH / across
    size, label = min(pitch - 0.12, 0.75), 0.16
    block = max(map(len, classes)) * (size + label) + 0.24
    height = -(-len(domains) // across) * block + 0.12
    figure = Figure(figsize=(canvas.WIDTH, height))
    letters = int(pitch / 0.056)
    for i, domain in enumerate(domains):
        C = collection.covariances(domain)
        middle, top = pitch * (i % across + 0.5), height - 0.12 - block * (i // across)
        title = names.iloc[i] if " " in names.name else f"{names.name} {names.iloc[i]}"
        place = {"ha": "center", "va": "top", "size": 6.5, "transform": figure.dpi_scale_trans}
        figure.text(middle, top - 0.03, canvas.shorten(title, letters), weight="bold", **place)
        for row, name in enumerate(classes[i]):
            bottom = top - 0.16 - row * (size + label) - size
            box = np.array([middle - size / 2, bottom, size, size]) / ([canvas.WIDTH, height] * 2)
            pattern = class_patterns(C, domain.y, name)
            scalp.draw_weights(figure.add_axes(box), pattern, collection.context.ch_names)
            figure.text(
                middle, bottom - 0.02, canvas.shorten(name, letters), color=canvas.GREY, **place
            )
    return figure
