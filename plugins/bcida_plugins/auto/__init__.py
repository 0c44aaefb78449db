"""``auto``: the decoder to use when you just want one that transfers."""

from bcida_bench import Access, MethodSpec, hookimpl

_FEATURES = "bcida_plugins.auto.features:features"
#: The suites whose scores were seen, then those that hold some of the same recordings.
_SEEN = ("bci-iv-2a", "bci-iv-2b", "physionet", "physionet-12", "simulated", "demo")
_OVERLAPPING = ("bnci2014-001-2class", "bnci2014-001-4class", "bnci2014-001-broadband")
_DEVELOPED_ON = (*_SEEN, *_OVERLAPPING, "paper-dann-moabb", "bnci2014-004", "physionet-mi")


@hookimpl
def bcida_methods() -> list[MethodSpec]:
    return [
        MethodSpec(
            "auto",
            "bcida_plugins.auto.model:Auto",
            summary="A recentred ensemble that uses all the protocol allows",
            access=tuple(Access),
            calibration="optional",
            input="any",
            features=_FEATURES,
            developed_on=_DEVELOPED_ON,
            twin="auto-source",
        ),
        MethodSpec(
            "auto-source",
            "bcida_plugins.auto.model:AutoSource",
            summary="The ensemble of auto, with no use of the target",
            input="any",
            features=_FEATURES,
            developed_on=_DEVELOPED_ON,
        ),
    ]
