"""What a run produced: all that statistics, reports and submissions are made from."""

from dataclasses import dataclass, field

import pandas as pd

from bcida_bench._runs.record import AUDIT_COLUMNS, RunRecord


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RunTables:
    scores: pd.DataFrame
    predictions: pd.DataFrame
    labels: pd.DataFrame
    run: RunRecord
    #: Empty unless the run was audited.
    audit: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=AUDIT_COLUMNS))
