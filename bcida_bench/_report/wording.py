"""How numbers and lists are written, wherever they appear."""

import math

import pandas as pd

from bcida_bench._contract.metrics import METRICS

SIMULATED = "SIMULATED DATA"
MISSING = "-"
#: After the name of a method whose design saw scores of the same data.
DAGGER = "†"


def _tenths(value: float) -> float:
    """Rounded twice, so that equal means print alike whatever the order of their sums."""
    return round(round(100 * float(value), 7), 1) + 0.0


def metric_label(metric: str) -> str:
    """Its name and the scale of ``percent``. One that can be negative is no share of anything."""
    return f"{METRICS[metric].title} ({'x100' if METRICS[metric].lowest else '%'})"


def percent(value: float) -> str:
    return MISSING if pd.isna(value) else f"{_tenths(value):.1f}"


def whole_percent(share: float) -> str:
    return MISSING if pd.isna(share) else f"{round(100 * share)}%"


def points(value: float) -> str:
    """A difference of scores, in percentage points with its sign."""
    if pd.isna(value):
        return MISSING
    return f"{_tenths(value):+.1f}" if _tenths(value) else "0.0"


def between(low: float, high: float) -> str:
    return MISSING if pd.isna(low) else f"[{percent(low)}, {percent(high)}]"


def p_value(p: float) -> str:
    if pd.isna(p):
        return MISSING
    if 0.0495 <= p < 0.05:  # significant, so it must not be rounded to 0.050
        return "<0.05"
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def estimate(value: float, low: float, high: float, p: float) -> str:
    """A paired difference in a sentence, with as much as there is of its interval and test."""
    interval = f" {between(low, high)}" if pd.notna(low) else ""
    return f"{points(value)}{interval}{p_clause(p)}"


def p_clause(p: float) -> str:
    return f" (p={p_value(p)})".replace("=<", "<") if pd.notna(p) else ""


def decimal(value: float) -> str:
    return f"{round(value, 2) + 0.0:.2f}" if math.isfinite(value) else MISSING


def duration(seconds: float) -> str:
    if pd.isna(seconds):
        return MISSING
    if seconds < 0.9995:
        return f"{1000 * seconds:.0f} ms" if seconds >= 0.001 else "<1 ms"
    return f"{seconds:.1f} s" if seconds < 100 else f"{seconds / 60:.1f} min"


def setting(value: object) -> str:
    """The value of a parameter, as it would be typed."""
    if isinstance(value, list):
        return f"[{', '.join(map(setting, value))}]"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def some(names: list[str], limit: int = 3) -> str:
    """The first few names, and how many more there are."""
    if len(names) > limit + 1:
        return f"{', '.join(names[:limit])} and {len(names) - limit} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def marked(text: str, simulated: bool) -> str:
    return f"{text} ({SIMULATED})" if simulated else text
