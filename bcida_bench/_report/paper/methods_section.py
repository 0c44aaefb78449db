"""The methods section of a paper, from a run's record alone."""

from collections.abc import Sequence
from typing import Any

from bcida_bench._contract.access import Access
from bcida_bench._contract.errors import count
from bcida_bench._contract.metrics import METRICS
from bcida_bench._report import audit, missing, verdict
from bcida_bench._report.overview import board_names
from bcida_bench._report.paper import design
from bcida_bench._report.paper.prose import Prose, every, in_sentence, unique
from bcida_bench._report.wording import setting
from bcida_bench._runs.record import MethodRecord, RunRecord
from bcida_bench._runs.tables import RunTables
from bcida_bench._stats.analysis import Analysis
from bcida_bench._stats.board import Board
from bcida_bench._stats.inference import ALPHA, FLIPS, MIN_SUBJECTS, is_exact
from bcida_bench._stats.roles import level_used

_SAW = {
    Access.NONE: "saw no test trial before predicting it, and predicted each on its own",
    Access.SOURCE_FREE: (
        "learnt from the source alone, and then adapted to all unlabelled test trials at once "
        "without the source data"
    ),
    Access.UNLABELED: "had all test trials at once without their labels, besides the source data",
    Access.ONLINE: "got the test trials one at a time in recording order, without labels",
    Access.FEEDBACK: (
        "got the test trials one at a time in recording order, and each label after its prediction"
    ),
}
#: Parameters that say how a method is run, and not what it computes.
_INCIDENTAL = {"random_state", "seed", "verbose", "n_jobs", "device", "memory", "copy"}
#: A method with more is described by those that the user set.
_MAX_PARAMETERS = 12
_LIBRARIES = {
    "moabb": ("MOABB", "doi:10.1088/1741-2552/aadea0"),
    "mne": ("MNE-Python", "doi:10.3389/fnins.2013.00267"),
    "pyriemann": ("pyRiemann", ""),
    "scikit-learn": ("scikit-learn", ""),
}
_WESTFALL_YOUNG = (
    "Westfall and Young 1993, Resampling-based multiple testing: Examples and methods for p-value "
    "adjustment"
)


def methods_section(results: RunTables, analysis: Analysis, order: Sequence[str]) -> Prose:
    """``order`` holds every method of the run."""
    run, boards, prose = results.run, analysis.every_board, Prose()
    ran = {m for board in boards for m in board.table.index[board.table["status"] != "skipped"]}
    by_label = {method["label"]: method for method in run["methods"]}
    methods = [by_label[label] for label in order if label in ran]
    if "made_in_format" in run:
        prose.remarks.append(
            f"This run was made in format {run['made_in_format']}. It records the band, window, "
            "rate and channels that were asked for, but not what each method really got, nor "
            "default parameters, nor the trials kept and dropped. Repeat its command for those."
        )
    prose.add("Data", design.data(run, prose))
    prose.add("Preprocessing", design.preprocessing(run))
    prose.add("Protocol", design.protocols(boards, run))
    prose.add("Decoders", _descriptions(methods, run, prose) + _provenance(methods, boards))
    prose.add("Use of target data", _access(methods, boards, run))
    prose.add("Tuning and seeds", [*_tuning(methods, run), *_sweep(run), _seeds(run, boards)])
    prose.add("Statistics", _statistics(analysis, prose))
    prose.add("Audit", [audit.methods_sentences(results)])
    prose.add("Software", [_software(run, methods, prose)])
    if not run["audit"]:
        prose.remarks.append("To audit the data for shortcuts, add --audit to the run's command.")
    prose.remarks += verdict.cautions(analysis) + verdict.other_warnings(analysis, run)
    prose.remarks += [
        f"references.bib has only what the run records of {key}; complete it."
        for key, reference in prose.bibliography.references.items()
        if not {"title", "year"} <= reference.fields.keys()
    ]
    return prose


def _descriptions(methods: list[MethodRecord], run: RunRecord, prose: Prose) -> list[str]:
    swept, labels = _swept(methods, run), [method["label"] for method in methods]
    described, pairs = {}, []
    for method in methods:
        name, varied = swept.get(method["label"], (method["label"], ""))
        facts = [] if name.startswith(method["name"]) else [method["name"]]
        facts += [in_sentence(part) for part in method.get("summary", "").split(". ") if part]
        facts += filter(None, [_parameters(method, run, varied)])
        about = f" ({'; '.join(facts)})" if facts else ""
        described[name] = f"{name}{about}{prose.cite(method['citation'])}"
        if (twin := method["twin"]) in labels:
            pairs.append(f"{name} with {swept.get(twin, (twin,))[0]}")
    sentences = [f"We ran {count(len(described), 'decoder')}: {every(list(described.values()))}."]
    if pairs:
        sentences.append(
            "To measure what adaptation gains, we paired a decoder with its twin, which is the "
            f"same pipeline without adaptation: {every(unique(pairs))}."
        )
    return sentences


def _swept(methods: list[MethodRecord], run: RunRecord) -> dict[str, tuple[str, str]]:
    """The values of a sweep are described once, and so are their twins: a name, and what varies."""
    if not (sweep := run["sweep"]):
        return {}
    found: dict[str, tuple[str, str]] = {}
    for swept in sweep["methods"]:
        found |= dict.fromkeys(swept["labels"], (swept["method"], sweep["parameter"]))
        twins = {method["twin"] for method in methods if method["label"] in swept["labels"]}
        for twin in methods if len(twins) > 1 else ():
            if twin["label"] in twins:
                found.setdefault(twin["label"], (twin["name"], sweep["parameter"]))
    return found


def _parameters(method: MethodRecord, run: RunRecord, varied: str) -> str:
    """Those that had one value throughout, and that a reader could set."""
    got = [record["parameters"] for record in run["inputs"] if record["method"] == method["label"]]
    fixed: dict[str, Any] = {
        name: value
        for name, value in (got[0] if got else {}).items()
        if all(other.get(name) == value for other in got)
        and isinstance(value, int | float | str | list)
        and name.rpartition(".")[2].rpartition("__")[2] not in _INCIDENTAL
    }
    shown = (fixed if len(fixed) <= _MAX_PARAMETERS else {}) | method["params"]
    left_out = {*method["grid"], varied}
    return ", ".join(f"{k} = {setting(v)}" for k, v in shown.items() if k not in left_out)


def _provenance(methods: list[MethodRecord], boards: list[Board]) -> list[str]:
    """What a method had met before this run."""
    sentences = [
        f"{method['label']} was pretrained on {method['pretrained_on']}."
        for method in methods
        if method.get("pretrained_on")
    ]
    seen = {m for board in boards for m in board.table.index[board.table["developed_here"]]}
    if names := [method["label"] for method in methods if method["label"] in seen]:
        sentences.append(
            f"Scores on these data were looked at during the design of {every(names)}, so they "
            "are not an independent test."
        )
    return sentences


def _access(methods: list[MethodRecord], boards: list[Board], run: RunRecord) -> list[str]:
    swept = _swept(methods, run)

    def named(labels: list[str]) -> str:
        return every(unique(swept.get(label, (label,))[0] for label in labels))

    sentences, offers = [], unique(board.key.access for board in boards)
    for offer in offers:
        own = [board for board in boards if board.key.access == offer]
        by_level: dict[Access, list[str]] = {}
        for method in _running(methods, own):
            by_level.setdefault(level_used(method["access"], offer), []).append(method["label"])
        parts = [
            f"{named(names) if len(by_level) > 1 else 'every decoder'} {_SAW[level]}"
            for level, names in by_level.items()
        ]
        if parts and offers[1:]:
            sentences.append(f"Under access {offer}, {'; '.join(parts)}.")
        elif parts:
            sentences.append(f"In every fold, {'; '.join(parts)}.")
    if calibrated := [board for board in boards if board.key.calibration]:
        users = [m["label"] for m in _running(methods, calibrated) if m["calibration"] != "unused"]
        sentences.append(f"The calibration trials were used by {named(users) or 'no decoder'}.")
    return [*sentences, "No decoder was given a test label before it had predicted that trial."]


def _running(methods: list[MethodRecord], boards: list[Board]) -> list[MethodRecord]:
    return [
        method
        for method in methods
        if any(b.table["status"].get(method["label"], "skipped") != "skipped" for b in boards)
    ]


def _tuning(methods: list[MethodRecord], run: RunRecord) -> list[str]:
    tuned: dict[str, list[str]] = {}
    for method in (method for method in methods if method["grid"]):
        grid = every(
            [
                f"{name} from {{{', '.join(map(setting, values))}}}"
                for name, values in method["grid"].items()
            ]
        )
        own = [choice for choice in run["choices"] if choice["fold"]["method"] == method["label"]]
        held_out = " or ".join(unique(choice["validation"] for choice in own))
        how = f", by holding out {held_out}" if held_out else ""
        tuned.setdefault(f"we chose {grid} inside each fold{how}", []).append(method["label"])
    if not tuned:
        return ["We searched no grid of parameters inside the folds."]
    sentences = [f"For {every(names)}, {text}." for text, names in tuned.items()]
    return [*sentences, "No test label entered such a choice."]


def _sweep(run: RunRecord) -> list[str]:
    if not (sweep := run["sweep"]):
        return []
    names = every([swept["method"] for swept in sweep["methods"]])
    return [
        f"To study its sensitivity, we ran {names} with {sweep['parameter']} set to each of "
        f"{every([setting(value) for value in sweep['values']])}. This sweep looks at test scores: "
        "the score of its best value is optimistic, and is no estimate for new data."
    ]


def _seeds(run: RunRecord, boards: list[Board]) -> str:
    seeds = every([str(seed) for seed in run["seeds"]])
    if len(run["seeds"]) == 1:
        return f"Each decoder ran once, with seed {seeds}."
    if all(b.seeds[method] == sorted(run["seeds"]) for b in boards for method in b.scores.index):
        return f"Each decoder ran with the {len(run['seeds'])} seeds {seeds}."
    return (
        f"Decoders ran with some of the seeds {seeds}; a gain is from those that its pair shares."
    )


def _statistics(analysis: Analysis, prose: Prose) -> list[str]:
    boards = analysis.every_board
    titles = unique(in_sentence(METRICS[board.metric].title) for board in boards)
    sentences = [
        f"The score is {' or '.join(titles)}{', by dataset' if titles[1:] else ''}. The subject is "
        "the unit of analysis: folds, sessions and seeds were averaged within each subject first."
    ]
    sizes = {board.n_subjects for board in boards if board.testable and len(board.scores) > 1}
    if sizes:
        flips = unique("all" if is_exact(n) else f"{FLIPS:,} random" for n in sorted(sizes))
        sentences.append(
            f"We tested differences with a paired, two-sided sign-flip test at the {ALPHA:.0%} "
            f"level, using {' or '.join(flips)} flips, and corrected for the number of decoders by "
            f"the step-down procedure on the largest t statistic{prose.cite(_WESTFALL_YOUNG)}. "
            "Intervals of differences are corrected likewise."
        )
    if analysis.study.n_tests > 1:
        sentences.append(
            "Conclusions that adaptation helped or hurt take account of the "
            f"{analysis.study.n_tests} planned comparisons, so that a study without any effect "
            f"would draw one at most {ALPHA:.0%} of the time."
        )
    if any(not board.testable for board in boards):
        sentences.append(f"Results on fewer than {MIN_SUBJECTS} subjects were not tested.")
    if analysis.gaps:
        sentences.append(
            "The share of the gap that a decoder closes is its gain divided by how much its "
            "twin gains from training within the same sessions; its interval is Fieller's."
        )
    if lost := missing.lost_folds(boards, board_names(boards)):
        sentences.append(
            f"Some folds have no score: {lost}. A decoder that lacks a fold which another has is "
            "not ranked."
        )
    return sentences


def _software(run: RunRecord, methods: list[MethodRecord], prose: Prose) -> str:
    versions = run["versions"]
    libraries = [
        f"{title} {versions[name]}{prose.cite(citation)}"
        for name, (title, citation) in _LIBRARIES.items()
        if name in versions
    ]
    libraries += unique(
        f"{method['package']} {method['version']}".strip()
        for method in methods
        if method["package"] not in ("", "bcida-bench", *_LIBRARIES)
    )
    beside = f", with {every(libraries)}" if libraries else ""
    return f"We ran the study in bcida-bench {versions.get('bcida-bench', '')}{beside}."
