"""Seeded, simulated EEG: the datasets that need no download."""

from bcida_bench import DatasetSpec, hookimpl

_DATASETS = (
    ("simulated", "Imagery", "imagery", "left and right hand, executed and imagined"),
    ("simulated-compound", "CompoundImagery", "imagery", "simple and compound limb imagery"),
    ("simulated-errp", "ErrorPotentials", "errp", "error potentials, 35 % errors"),
    ("simulated-p300", "Oddball", "p300", "visual oddball, one target in six"),
    ("simulated-ssvep", "Flicker", "ssvep", "flicker at 13, 17 and 21 Hz"),
    ("simulated-state", "Workload", "state", "rest and mental work, in blocks"),
)


@hookimpl
def bcida_datasets() -> list[DatasetSpec]:
    return [
        DatasetSpec(
            name,
            f"{__name__}.paradigms:{factory}",
            paradigm=paradigm,
            summary=f"simulated: {summary}",
        )
        for name, factory, paradigm, summary in _DATASETS
    ]
