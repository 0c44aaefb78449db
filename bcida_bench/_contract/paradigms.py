"""The kinds of EEG experiment, and what each has by default."""

PARADIGMS = ("imagery", "p300", "errp", "ssvep", "state")
EVENT_RELATED = ("p300", "errp")

#: MOABB's pass band for each paradigm, in Hz.
DEFAULT_BANDS = {
    "imagery": (8.0, 32.0),
    "p300": (1.0, 24.0),
    "errp": (1.0, 24.0),
    "ssvep": (7.0, 45.0),
    "state": (1.0, 35.0),
}


def headline_metric(paradigm: str) -> str:
    """The metric by which methods are ranked, unless the user or a suite names another."""
    return "roc_auc" if paradigm in EVENT_RELATED else "balanced_accuracy"
