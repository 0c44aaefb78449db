"""Steps that align each domain's trials, for ``+`` to chain before any classifier."""

from functools import partial

from bcida_bench import StepSpec, hookimpl

_aligning = partial(StepSpec, access=("unlabeled", "source-free", "online", "calibration"))


@hookimpl
def bcida_steps() -> list[StepSpec]:
    return [
        _aligning(
            "ea",
            "bcida_plugins.steps.alignment:EuclideanAlignment",
            summary="Whiten each domain by its arithmetic mean covariance",
            citation="He and Wu 2020, doi:10.1109/TBME.2019.2913914",
        ),
        _aligning(
            "recenter",
            "bcida_plugins.steps.alignment:Recentring",
            summary="Whiten each domain by its Riemannian mean covariance",
            citation="Zanini et al. 2018, doi:10.1109/TBME.2017.2742541",
        ),
        _aligning(
            "zscore",
            "bcida_plugins.steps.zscore:ZScore",
            summary="Give each channel or feature unit variance in each domain",
        ),
    ]
