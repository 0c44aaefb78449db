"""The classifiers with which an audit looks for the answer where it should not be."""

from functools import partial

from bcida_bench import MethodSpec, StepSpec, hookimpl

_MODEL = "bcida_plugins.controls.model"
_ridge = partial(
    MethodSpec,
    factory=f"{_MODEL}:ControlRidge",
    access=("none", "source-free", "online"),
    input="any",
)


@hookimpl
def bcida_methods() -> list[MethodSpec]:
    return [
        _ridge(
            "control-waveform",
            summary="For --audit: ridge regression on each channel's mean amplitudes over time",
            input="epochs",
            features=f"{_MODEL}:waveforms",
            paradigms=("p300", "errp", "imagery", "ssvep"),
        ),
        _ridge(
            "control-covariance",
            summary="For --audit: ridge regression on the logarithm of the covariance",
            features=f"{_MODEL}:log_covariances",
        ),
        _ridge(
            "control-muscle",
            summary="For --audit: ridge regression on each channel's power above 30 Hz",
            input="epochs",
            features=f"{_MODEL}:fast_powers",
        ),
        MethodSpec(
            "control-order",
            "bcida_plugins.controls.order:Neighbours",
            summary="For --audit: the class of the trials recorded at about the same time",
            input="any",
            features="bcida_plugins.controls.order:places",
            calibration="optional",
        ),
    ]


@hookimpl
def bcida_steps() -> list[StepSpec]:
    return [
        StepSpec(
            "control-pick",
            "bcida_plugins.controls.picking:Picking",
            summary="For --audit: keep some channels",
            access=("none",),
            input="epochs",
        )
    ]
