"""Steps that take artefacts out of epochs, for ``+`` to chain before any classifier."""

from bcida_bench import StepSpec, hookimpl


@hookimpl
def bcida_steps() -> list[StepSpec]:
    return [
        StepSpec(
            "ica",
            "bcida_plugins.cleaning.eyes:EyeRemoval",
            summary="Remove each domain's eye components, found by independent component analysis",
            access=("unlabeled", "source-free", "calibration", "none"),
            input="epochs",
            citation="Jung et al. 2000, doi:10.1111/1469-8986.3720163",
        ),
        StepSpec(
            "reject",
            "bcida_plugins.cleaning.rejection:AmplitudeRejection",
            summary="Drop source and calibration trials above an amplitude, and no test trial",
            access=("none",),
            input="epochs",
        ),
    ]
