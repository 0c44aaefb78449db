"""What a decoder's file says of itself in plain text. The fields here are the stored format."""

from __future__ import annotations

from typing import Any, TypedDict

from bcida_bench._contract.errors import count

DECODER_FORMAT = 1


class SourceSummary(TypedDict):
    dataset: str
    task: str
    n_subjects: int
    n_trials: int
    simulated: bool
    license: str
    #: A digest of each session's trials, by which they are known again.
    fingerprints: list[str]


class SourceRecordings(TypedDict):
    """What the source's trials were like before the engine's stages, and how they were read."""

    channels: list[str]
    sfreq: float | None
    window: list[float]
    #: Keys of ``dataset.toml``, or for arrays whether they came filtered.
    reading: dict[str, Any]
    #: The fields of ``Preprocessing``.
    preprocessing: dict[str, Any]


class Header(TypedDict):
    format: int
    method: str
    #: What was asked for, and the level at which the method runs under that.
    access: str
    level: str
    #: The labelled trials of each class that it takes from a new person.
    calibration: int
    seed: int
    metric: str
    #: The parameters that tuning chose.
    tuned: dict[str, Any]
    paradigm: str
    classes: list[str]
    #: The trials that the method gets. ``sfreq`` is null if they are covariances.
    channels: list[str]
    sfreq: float | None
    band: list[float]
    causal: bool
    window: list[float]
    tmin: float
    n_times: int
    #: The size of a typical source trial, in microvolts.
    amplitude: float
    source: SourceSummary
    recordings: SourceRecordings
    holds_source_data: bool
    source_data: str
    #: From here on, saving fills in the fields. This one tells what it has seen of a new person.
    history: list[str]
    #: The version of each distribution that it uses.
    packages: dict[str, str]
    python: str
    #: Whether it carries compiled code of the user's own, which only that Python can run.
    holds_code: bool


def header_facts(header: Header) -> list[tuple[str, str]]:
    """The header as people read it."""
    source = header["source"]
    method = header["method"]
    if header["tuned"]:
        method += ", tuned to " + ", ".join(f"{k}={v}" for k, v in header["tuned"].items())
    access = header["access"]
    if header["level"] != access:
        access += f" (the method runs as {header['level']})"
    if header["calibration"]:
        access += f", with {count(header['calibration'], 'calibration trial')} of each class"
    fitted_on = source["dataset"]
    if source["task"] != "default":
        fitted_on += f", task {source['task']}"
    fitted_on += f": {count(source['n_subjects'], 'subject')}, {count(source['n_trials'], 'trial')}"
    if source["simulated"]:
        fitted_on += ", SIMULATED DATA"
    facts = [
        ("method", method),
        ("access", access),
        ("fitted on", fitted_on),
        ("licence", source["license"]),
        ("paradigm", header["paradigm"]),
        ("classes", ", ".join(header["classes"])),
        ("channels", f"{len(header['channels'])} ({', '.join(header['channels'])})"),
    ]
    if header["sfreq"] is None:
        facts.append(("trials", "covariance matrices"))
    else:
        direction = "causal, so fit for live use" if header["causal"] else "forwards and backwards"
        facts += [
            ("rate", f"{header['sfreq']:g} Hz"),
            ("band", "{:g}-{:g} Hz, ".format(*header["band"]) + direction),
            ("window", "{:.4g} to {:.4g} s after the event".format(*header["window"])),
        ]
    needs = [f"{name} {version}" for name, version in header["packages"].items()]
    if header["holds_code"]:
        needs.append(f"Python {header['python']} (for the method's own code, which is in the file)")
    facts += [
        ("needs", ", ".join(needs)),
        ("new person", ", ".join(header["history"])),
        ("source data", header["source_data"]),
    ]
    return [(name, text) for name, text in facts if text]
