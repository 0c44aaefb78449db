"""The examples of the manual run, and its live script decodes a stand-in for MNE-LSL."""

import re
import shlex
import sys
from pathlib import Path
from types import SimpleNamespace

import mne
import numpy as np
import pytest

from bcida_bench import Decoder

PAGE = (Path(__file__).parents[2] / "docs" / "decoder.md").read_text(encoding="utf-8")
BLOCKS = re.findall(r"```(\w+)\n(.*?)```", PAGE, re.DOTALL)
SFREQ, CUES = 256, [300, 1500, 2200]


def stand_in(signal, names):
    """Gives 100 samples at each pull, and each marker one pull after its sample."""
    pulled = [0]

    def samples(timeout=0.0):
        start, pulled[0] = pulled[0], pulled[0] + 100
        if start >= signal.shape[1]:
            raise KeyboardInterrupt
        return signal[:, start : pulled[0]].T, 50 + np.arange(start, pulled[0]) / SFREQ

    def markers(timeout=0.0):
        due = np.array([cue for cue in CUES if pulled[0] - 200 <= cue < pulled[0] - 100])
        return [["cue"]] * len(due), 50 + due / SFREQ

    def inlet(kind, processing_flags):
        return SimpleNamespace(
            sfreq=SFREQ,
            open_stream=lambda: None,
            get_sinfo=lambda: SimpleNamespace(get_channel_names=lambda: names),
            pull_chunk=samples if kind == "EEG" else markers,
        )

    return SimpleNamespace(StreamInlet=inlet, resolve_streams=lambda timeout, stype: [stype])


@pytest.mark.slow
def test_the_examples_run(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, block in BLOCKS:
        if language == "sh":
            for _, *arguments in map(shlex.split, block.replace("\\\n", " ").splitlines()):
                assert cli(*arguments).returncode == 0
        elif language == "python" and not block.startswith("# live.py"):
            exec(block, namespace)

    decoder, printed = Decoder.load("live.bcida"), []
    names = decoder.header["channels"]
    signal = np.random.default_rng(0).normal(0, 10, (len(names), 3000))
    monkeypatch.setitem(sys.modules, "mne_lsl.lsl", stand_in(signal, names))
    (script,) = (block for _, block in BLOCKS if block.startswith("# live.py"))
    live = {"print": printed.append}
    with pytest.raises(KeyboardInterrupt):
        exec(script, live)
    raw = mne.io.RawArray(1e-6 * signal, mne.create_info(names, SFREQ, "eeg"), verbose="error")
    assert printed == list(decoder.predict(raw, events=CUES))
    trial = signal[:, :512]
    decoder.update(raw, events=CUES)
    np.testing.assert_allclose(
        *(d.predict_proba(trial, sfreq=SFREQ) for d in (decoder, live["decoder"]))
    )
