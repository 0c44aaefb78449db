"""The field's standard pipelines, with and without alignment."""

from bcida_bench import MethodSpec, hookimpl

_PLAIN = "bcida_plugins.baselines.plain"
_ENTROPY = "bcida_plugins.baselines.entropy"
_TRIALS_ALONE = ("unlabeled", "source-free", "online")
_RIEMANN = "Barachant et al. 2012, doi:10.1109/TBME.2011.2172210"


@hookimpl
def bcida_methods() -> list[MethodSpec]:
    return [
        MethodSpec(
            "csp-lda",
            f"{_PLAIN}:CspLda",
            summary="Common spatial patterns and linear discriminant analysis",
            input="covariances",
            citation="Ramoser et al. 2000, doi:10.1109/86.895946",
        ),
        MethodSpec(
            "ts-lr",
            f"{_PLAIN}:TangentLogistic",
            summary="Tangent space and logistic regression",
            input="covariances",
            citation=_RIEMANN,
        ),
        MethodSpec(
            "mdm",
            f"{_PLAIN}:MinimumDistance",
            summary="Minimum distance to each class's Riemannian mean",
            input="covariances",
            citation=_RIEMANN,
        ),
        MethodSpec(
            "xdawn-ts-lr",
            f"{_PLAIN}:XdawnTangentLogistic",
            summary="xDAWN covariances, tangent space and logistic regression",
            paradigms=("p300", "errp"),
            fits_by_domain=True,
            citation="Rivet et al. 2009, doi:10.1109/TBME.2009.2012869",
        ),
        MethodSpec(
            "de-lr",
            f"{_ENTROPY}:EntropyLogistic",
            summary="Differential entropy of each channel in five bands, and logistic regression",
            features=f"{_ENTROPY}:differential_entropy",
            paradigms=("state", "imagery"),
            citation="Duan, Zhu and Lu 2013, Differential entropy feature for EEG-based emotion "
            "classification",
        ),
        MethodSpec("ea-csp-lda", "csp-lda", steps="ea", access=_TRIALS_ALONE),
        MethodSpec("recenter-ts-lr", "ts-lr", steps="recenter", access=_TRIALS_ALONE),
        MethodSpec(
            "target-only",
            f"{_PLAIN}:TargetOnly",
            summary="ts-lr on the calibration trials alone",
            calibration="required",
            input="any",
            features="bcida_plugins.toolbox.domains:covariances_unless_event_related",
            citation=_RIEMANN,
        ),
    ]
