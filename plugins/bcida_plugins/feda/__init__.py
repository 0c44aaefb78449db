"""Frustratingly easy domain adaptation, as Benisty et al. apply it to EEG."""

from bcida_bench import MethodSpec, hookimpl

CITATION = (
    "Benisty, Furman, Abramovich, Ivry and Pratt, "
    "Enhancement of BCI classifiers through domain adaptation"
)
#: The SVM's nearly linear default was set after seeing scores there.
PHYSIONET = ("physionet", "physionet-12")


@hookimpl
def bcida_methods() -> list[MethodSpec]:
    return [
        MethodSpec(
            "feda",
            "bcida_plugins.feda.model:FEDA",
            summary="RBF SVM on (shared, source, target) copies of the covariance",
            calibration="or-target-task",
            input="covariances",
            twin="feda-pooled",
            controls=["feda-source"],
            developed_on=[*PHYSIONET, "simulated"],
            citation=CITATION,
        ),
        MethodSpec(
            "feda-pooled",
            "bcida_plugins.feda.model:Pooled",
            summary="feda's SVM on source and labelled target trials, naively pooled",
            calibration="or-target-task",
            input="covariances",
            developed_on=PHYSIONET,
            citation=CITATION,
        ),
        MethodSpec(
            "feda-source",
            "bcida_plugins.feda.model:SourceOnly",
            summary="feda's SVM on the source alone",
            input="covariances",
            developed_on=PHYSIONET,
            citation=CITATION,
        ),
    ]
