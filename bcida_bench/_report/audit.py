"""What an audit found, in sentences. A flag is a doubt and no proof, and they are worded so."""

from typing import Any

import pandas as pd

from bcida_bench._audit.record import CLASSIFIER_PREFIX, RUN, Audit, flagged
from bcida_bench._contract.boards import BoardKey
from bcida_bench._contract.errors import count
from bcida_bench._report.findings import Finding
from bcida_bench._report.wording import marked, percent, points, some
from bcida_bench._runs.tables import RunTables

#: What each control is given.
SOURCES = {
    "eyes": "the forehead",
    "cue": "the first half second",
    "before": "the time before the event",
    "order": "the order of recording",
    "muscle": "the rim of the cap above 30 Hz",
}
#: What is left to try for a control that no band or window closes.
_OTHERWISE = {
    "eyes": "leave out the forehead with --channels, or put the step ica first, and audit again",
    "cue": "cut later trials with --window",
    "before": "check when the events are marked, and whether the next class can be foreseen",
    "muscle": "leave out the rim with --channels",
}
#: Where luck reaches this far above chance, a clean audit says little.
_WEAK = 0.15
RULE = (
    "A control is flagged when it is significantly above chance, corrected for all controls and "
    "boards of the run, and has at least half of the plain baseline's lead over chance."
)


def audit_findings(results: RunTables) -> list[Finding]:
    """One for each dataset; none if the run was not audited."""
    audit = Audit.of(results)
    if audit is None:
        return []
    parts = _by_dataset(audit)
    return [finding(own, name if len(parts) > 1 else "") for name, own in parts.items()]


def finding(audit: Audit, dataset: str = "") -> Finding:
    """Of the boards of one dataset, or of a single board."""
    title = f"Audit of {dataset}" if dataset else "Audit"
    controls, found = audit.controls, flagged(audit.controls)
    if found.empty:
        ran = list(dict.fromkeys(controls.loc[controls["status"] == RUN, "control"]))
        idle = [name for name in dict.fromkeys(controls["control"]) if name not in ran]
        if not ran:
            return Finding("audit", f"{title}: this data supports no control, so nothing is known.")
        details = [f"Not run: {_reasons(controls, idle)}."] if idle else []
        if (controls["limit"] - controls["chance"]).max() > _WEAK:
            reach = percent(controls["limit"].max())
            details.append(f"On so little data luck reaches {reach}, so a shortcut may be missed.")
        detail = " ".join(details)
        return Finding("audit", f"{title}: no control is flagged ({', '.join(ran)}).", detail)

    worst = found.loc[(found["score"] - found["chance"]).idxmax()]
    best = found.groupby("control")["score"].max()
    parts = [f"{SOURCES[name]} ({name}, {percent(best[name])})" for name in SOURCES if name in best]
    text = f"{title}: the class can be told from {some(parts, len(SOURCES))}"
    board, n_boards = BoardKey.of(worst), len(_boards(controls))
    if n_boards > 1:
        text += f" on {len(_boards(found))} of {count(n_boards, 'board')}"
    elif pd.notna(worst["baseline"]):
        text += f", where the plain baseline has {percent(worst['baseline'])}"
    text += ", so these scores may measure more than the task."
    place = f" ({board.label(without=['dataset'])})" if n_boards > 1 else ""
    details = [_remedy(audit), _cleaning(audit), _remainder(audit.on(board) or audit, place)]
    return Finding("shortcut", text, " ".join(filter(None, details)))


def board_sentence(audit: Audit, board: BoardKey) -> str:
    """What was found on one board; empty if it was not audited."""
    own = audit.on(board)
    found = own and finding(own)
    return f"{found.text} {found.detail}".strip() if found else ""


def methods_sentences(results: RunTables) -> str:
    """For the methods section of a paper."""
    audit = Audit.of(results)
    if audit is None:
        return "The scores were not audited for shortcuts such as eye movements or the cue."
    sentences = [
        "To check for shortcuts, linear control classifiers were run on the same folds, each "
        "given only a part of the data that should not hold the class.",
        RULE.replace(" is ", " was ").replace(" has ", " had "),
    ]
    for name, own in _by_dataset(audit).items():
        controls = own.controls
        ran = list(dict.fromkeys(controls.loc[controls["status"] == RUN, "control"]))
        found = list(dict.fromkeys(flagged(controls)["control"]))
        place = f"On {marked(name, own.records[0]['simulated'])}"
        if not ran:
            sentences.append(f"{place}, the data supported no control.")
            continue
        outcome = f"we flagged {_in_words(found)}" if found else "none was flagged"
        sentences.append(f"{place}, the controls were given {_in_words(ran)}; {outcome}.")
    return " ".join(sentences)


def classifier_name(method: str) -> str:
    """Such as "waveform", or "waveform after ica" for a chain."""
    *steps, classifier = method.split("+")
    steps = [step for step in steps if not step.startswith(CLASSIFIER_PREFIX)]
    name = classifier.removeprefix(CLASSIFIER_PREFIX)
    return f"{name} after {'+'.join(steps)}" if steps else name


def _by_dataset(audit: Audit) -> dict[str, Audit]:
    return {
        str(name): Audit(rows, [r for r in audit.records if r["boards"][0]["dataset"] == name])
        for name, rows in audit.table.groupby("dataset", sort=False)
    }


def _boards(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[list(BoardKey._fields)].drop_duplicates()


def _in_words(controls: list[str]) -> str:
    return some([SOURCES[name] for name in controls], len(SOURCES))


def _reasons(controls: pd.DataFrame, idle: list[str]) -> str:
    reasons = controls[controls["control"].isin(idle)].drop_duplicates("control", keep="last")
    alike = reasons.groupby("reason", sort=False)["control"]
    return "; ".join(f"{some(list(names), 5)} ({reason})" for reason, names in alike)


def _remainder(shown: Audit, place: str) -> str:
    rows = shown.remainders[shown.remainders["status"] == RUN]
    if rows.empty:
        return ""
    ranked = rows.sort_values("full_score", ascending=False, kind="stable")
    changes = some([_change(row) for row in ranked.itertuples()], 2)
    return f"Without what is flagged{place}, {changes}."


def _change(row: Any) -> str:
    text = f"{row.method} goes from {percent(row.full_score)} to {percent(row.score)}"
    if pd.isna(row.gain) or pd.isna(row.full_gain):
        return text
    return f"{text} (its gain from {points(row.full_gain)} to {points(row.gain)})"


def _cleaning(audit: Audit) -> str:
    rows = audit.cleaned[audit.cleaned["status"] == RUN]
    steps = rows["method"].map(lambda method: classifier_name(method).partition(" after ")[2])
    sentences = []
    for name, own in rows.groupby(steps, sort=False):
        result = "still flagged" if len(flagged(own)) else "no longer flagged"
        sentences.append(f"After {name}, eyes is {result} ({percent(own['score'].max())}).")
    return " ".join(sentences)


def _remedy(audit: Audit) -> str:
    """Only flags that the audit tried are said to close anything."""
    found = set(flagged(audit.controls)["control"])
    if "order" in found:  # slow changes then reach every other control too
        return "No flag closes that: it takes a recording with the classes in random order."
    # The longest flags answer the most controls.
    record = max(audit.records, key=lambda record: len(record["flags"]))
    still = [
        name
        for name in SOURCES
        if name in found and any(name in each["still_flagged"] for each in audit.records)
    ]
    still += [name for name in record["still_flagged"] if name not in still and record["flags"]]
    sentences = []
    if record["flags"]:
        outcome = f"{some(still, 5)} would still be flagged" if still else "no control is flagged"
        sentences.append(f"With {record['flags']}, {outcome}.")
    return " ".join([*sentences, *(f"For {name}, {_OTHERWISE[name]}." for name in still)])
