"""Describes TSMNet to bcida-bench.

Every command loads this file, so it imports nothing heavy.
"""

from bcida_bench import MethodSpec, StepSpec, hookimpl

BCIDA_API = 1

CITATION = "Kobler et al. 2022, arXiv:2206.01323"
REQUIRES = {"torch": "pip install torch", "spd_learn": "pip install spd-learn"}


@hookimpl
def bcida_methods() -> list[MethodSpec]:
    return [
        # The network alone. It is the twin, against which the gain is measured.
        MethodSpec(
            "tsmnet-pooled",
            "bcida_tsmnet.method:Net",
            summary="TSMNet with one SPD batch normalisation for all domains",
            bands={"imagery": (4, 36)},
            requires=REQUIRES,
            citation=CITATION,
        ),
        # A chain with a name of its own. Its needs and its twin follow from its parts.
        MethodSpec(
            "tsmnet",
            "tsmnet-pooled",
            steps=["spd-dsbn"],
            summary="TSMNet with domain-specific SPD batch normalisation",
        ),
    ]


@hookimpl
def bcida_steps() -> list[StepSpec]:
    return [
        StepSpec(
            "spd-dsbn",
            "bcida_tsmnet.method:DomainSpecificNorm",
            summary="SPD batch normalisation by each domain's own mean and variance",
            acts_on="network",
            access="source-free",
            requires=REQUIRES,
            citation=CITATION,
        )
    ]
