"""Filter-bank CSP, with its features standardised within each domain."""

from bcida_bench import MethodSpec, hookimpl

_MODULE = "bcida_plugins.filterbank.model"
_CITATION = "Ang et al. 2012, doi:10.3389/fnins.2012.00039"


@hookimpl
def bcida_methods() -> list[MethodSpec]:
    return [
        MethodSpec(
            "filterbank",
            f"{_MODULE}:StandardisedFilterBank",
            summary="Filter-bank CSP, with features standardised within each domain",
            access=("unlabeled", "online"),
            features=f"{_MODULE}:band_covariances",
            paradigms=("imagery", "state"),
            twin="filterbank-source",
            citation=_CITATION,
        ),
        MethodSpec(
            "filterbank-source",
            f"{_MODULE}:FilterBank",
            summary="Filter-bank CSP and shrinkage LDA",
            features=f"{_MODULE}:band_covariances",
            paradigms=("imagery", "state"),
            citation=_CITATION,
        ),
    ]
