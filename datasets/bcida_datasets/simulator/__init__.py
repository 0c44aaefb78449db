"""Seeded, simulated EEG: the datasets that need no download."""

from bcida_bench import DatasetSpec, hookimpl

_DATASETS = (
    ("simulated", "paradigms:Imagery", "imagery", "left and right hand, executed and imagined"),
    (
        "simulated-compound",
        "paradigms:CompoundImagery",
        "imagery",
        "simple and compound limb imagery",
    ),
    ("simulated-errp", "paradigms:ErrorPotentials", "errp", "error potentials, 35 % errors"),
    ("simulated-p300", "paradigms:Oddball", "p300", "visual oddball, one target in six"),
    ("simulated-ssvep", "paradigms:Flicker", "ssvep", "flicker at 13, 17 and 21 Hz"),
    ("simulated-state", "paradigms:Workload", "state", "rest and mental work, in blocks"),
    ("simulated-shortcut", "shortcuts:WithShortcut", "imagery", "a shortcut for --audit to find"),
)


@hookimpl
def bcida_datasets() -> list[DatasetSpec]:
    return [
        DatasetSpec(
            name,
            f"{__name__}.{factory}",
            paradigm=paradigm,
            summary=f"simulated: {summary}",
        )
        for name, factory, paradigm, summary in _DATASETS
    ]
