"""The conditions of real use that ``--condition all`` runs."""

from bcida_bench import ConditionSpec, hookimpl

_CHANGES = "bcida_plugins.conditions.changes"


@hookimpl
def bcida_conditions() -> list[ConditionSpec]:
    return [
        ConditionSpec(
            "imbalance",
            f"{_CHANGES}:imbalanced",
            usual=0.85,
            values="share",
            summary="One class has this share of the test trials",
        ),
        ConditionSpec(
            "batch",
            f"{_CHANGES}:in_batches",
            usual=10,
            values="count",
            summary="The method sees only this many test trials at a time",
            access=("unlabeled", "source-free"),
        ),
        ConditionSpec(
            "sources",
            f"{_CHANGES}:with_few_sources",
            usual=2,
            values="count",
            summary="There are only this many source subjects",
            evaluations=("cross-subject", "cross-task-subject", "cross-dataset"),
        ),
        ConditionSpec(
            "bad-channels",
            f"{_CHANGES}:with_bad_channels",
            usual=1,
            values="count",
            summary="This many of the target's electrodes carry only noise",
        ),
    ]
