"""The sentences of a methods section about the data, its preprocessing and the protocols."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from bcida_bench._contract.errors import count
from bcida_bench._contract.evaluations import EVALUATIONS, Evaluation
from bcida_bench._report import inputs
from bcida_bench._report.paper.prose import Prose, every, in_sentence, unique
from bcida_bench._runs.record import BoardRecord, DomainRecord, RunRecord
from bcida_bench._stats.board import Board
from bcida_bench._stats.comparison import natural_order

_PARADIGMS = {
    "imagery": "motor imagery or movement",
    "p300": "P300",
    "errp": "error-related potentials",
    "ssvep": "SSVEP",
    "state": "mental states",
}
#: More channels or subjects than this are counted, and not named.
_MAX_NAMED = 24


def data(run: RunRecord, prose: Prose) -> list[str]:
    sentences = []
    if suite := run["suite"]:
        sentences.append(f"We ran version {suite['version']} of the suite {suite['name']}.")
    for name, boards in _by_dataset(run).items():
        first = boards[0]
        domains = [domain for domain in run["domains"] if domain["dataset"] == name]
        # A board lists only the subjects that it scores.
        subjects = {domain["subject"] for domain in domains if domain["origin"] == name}
        subjects |= {each for board in boards for each in board["settings"].get("subjects") or ()}
        who = f"{count(len(subjects), 'subject')} of " if subjects else ""
        kind = "simulated dataset" if first["simulated"] else "dataset"
        tasks = unique(_classes(board["classes"]) for board in boards)
        paradigm = _PARADIGMS.get(first["paradigm"], first["paradigm"])
        cited, decoded = prose.cite(first["citation"]), f"{', and '.join(tasks)} ({paradigm})"
        if EVALUATIONS[first["evaluation"]].crosses_datasets:  # its name is "source to target"
            sentences.append(f"Across {kind}s, from {name}{cited}, we decoded {decoded}.")
        else:
            sentences.append(f"We used {who}the {kind} {name}{cited}, and decoded {decoded}.")
        if not (first["citation"] or first["simulated"]):
            prose.remarks.append(f"No citation is recorded for the dataset {name}.")
        sentences += _trials(domains)
    return sentences


def _classes(classes: list[str]) -> str:
    names = [name.replace("_", " ") for name in classes]
    return f"the {len(names)} classes {every(names)}" if names[2:] else " against ".join(names)


def _by_dataset(run: RunRecord) -> dict[str, list[BoardRecord]]:
    found: dict[str, list[BoardRecord]] = {}
    for board in run["boards"]:
        found.setdefault(board["dataset"], []).append(board)
    return found


def _trials(domains: list[DomainRecord]) -> list[str]:
    """How many there were, in each dataset that a board draws on."""
    sentences, origins = [], unique(domain["origin"] for domain in domains)
    for origin in origins:
        kept: dict[tuple[str, str, str], Counter[str]] = {}
        dropped: dict[tuple[str, str, str], Counter[str]] = {}
        for domain in (domain for domain in domains if domain["origin"] == origin):
            # Experiments with other classes record a domain again; its trials count once.
            key = domain["subject"], domain["session"], domain["task"]
            kept[key] = kept.get(key, Counter()) | Counter(domain["kept"])
            dropped[key] = dropped.get(key, Counter()) | Counter(domain["dropped"])
        sessions = Counter(subject for subject, _ in {key[:2] for key in kept})
        tasks, sizes = unique(task for *_, task in kept), [own.total() for own in kept.values()]
        who = f"Each of the {len(sessions)} subjects of {origin}" if origins[1:] else "Each subject"
        each = f" for each of the tasks {every(tasks)}" if tasks[1:] else ""
        sentences.append(
            f"{who} gave {_range(sessions.values(), 'session')} of {_range(sizes, 'trial')}{each}, "
            f"{sum(sizes):,} trials in all."
        )
        reasons = sum(dropped.values(), Counter[str]())
        lost = every([f"{count(n, 'trial')} {reason}" for reason, n in reasons.items()])
        sentences[-1] += f" Before that, we dropped {lost}." if lost else " None was dropped."
    return sentences


def _range(numbers: Iterable[int], noun: str) -> str:
    least, *_, most = sorted([*numbers] * 2)
    return count(most, noun) if least == most else f"{least:,} to {count(most, noun)}"


def preprocessing(run: RunRecord) -> list[str]:
    """Boards that were prepared alike share their sentences."""
    alike: dict[str, list[BoardRecord]] = {}
    for board in run["boards"]:
        alike.setdefault(" ".join(_preparation(run, board)), []).append(board)
    alike.pop("", None)
    if len(alike) < 2:
        return list(alike)
    return [f"For {_which(boards, run)}: {in_sentence(text)}." for text, boards in alike.items()]


def _which(boards: list[BoardRecord], run: RunRecord) -> str:
    names = []
    for board in boards:
        is_whole = all(other in boards for other in _by_dataset(run)[board["dataset"]])
        part = ", ".join(filter(None, [board["evaluation"], board["variant"]]))
        names.append(board["dataset"] if is_whole else f"{board['dataset']} ({part})")
    return every(unique(names))


def _preparation(run: RunRecord, board: BoardRecord) -> list[str]:
    settings, records = board["settings"], inputs.of_board(run, board)
    if records:
        common = inputs.usual(records, board)
        channels = Counter(tuple(record["channels"]) for record in records).most_common(1)[0][0]
        rate = Counter(record["rate"] for record in records).most_common(1)[0][0]
    elif "made_in_format" in run:  # it has only what was asked for
        common = {
            "band": inputs.band_text(settings.get("band")),
            "window": inputs.window_text(settings.get("window")),
        }
        channels, rate = tuple(settings.get("channels") or ()), settings.get("resample")
    else:
        return []
    sentences = []
    if records and rate is None:
        sentences.append("The data came as one covariance matrix a trial, which we took as it was.")
    elif common["band"]:
        way = "forwards only" if "causal" in board["variant"].split(",") else "with zero phase"
        sentences.append(f"Signals were filtered to {_typeset(common['band'])}, {way}.")
    if board["paradigm"] == "state" and rate and records and (window := records[0]["window"]):
        sentences.append(f"A trial was a window of {window[1] - window[0] + 1 / rate:.3g} s.")
    elif common["window"]:
        sentences.append(f"A trial ran from {common['window']} after its event.")
    if channels:
        named = f" ({', '.join(channels)})" if len(channels) <= _MAX_NAMED else ""
        sentences.append(f"We used {count(len(channels), 'channel')}{named}.")
    if rate:
        how = "resampled to" if settings.get("resample") else "sampled at"
        sentences.append(f"Signals were {how} {rate:g} Hz.")
    if settings.get("interpolate"):
        sentences.append(
            "Electrodes that a recording lacked were interpolated by spherical splines."
        )
    for got, methods in inputs.departures(records, common).items():
        sentences.append(f"Unlike that, {every(methods)} got {_typeset(got)}.")
    return sentences


def _typeset(text: str) -> str:
    return text.replace("-", "–", 1) if " Hz" in text else text


def protocols(boards: list[Board], run: RunRecord) -> list[str]:
    """A few sentences for each way in which folds were made, however many datasets share it."""
    if not boards:
        return []
    experiments: dict[tuple[str, ...], list[Board]] = {}
    for board in boards:
        key = board.key
        place = key.dataset, key.evaluation, key.variant, repr(board.record["settings"])
        experiments.setdefault(place, []).append(board)
    splits: dict[tuple[str, ...], list[str]] = {}
    calibrations: dict[str, list[str]] = {}
    for own in experiments.values():
        key = own[0].key
        splits.setdefault((key.evaluation, *_split(own[0])), []).append(key.dataset)
        if text := _calibration(own):
            calibrations.setdefault(text, []).append(f"{key.dataset}, {key.evaluation}")
    is_one_dataset = len({board.key.dataset for board in boards}) == 1
    first, *others = (details for _, _, *details in splits)
    shared = [detail for detail in first if all(detail in details for details in others)]
    sentences = []
    for (name, text, *details), datasets in splits.items():
        where = "" if is_one_dataset else f" of {every(unique(datasets))}"
        sentences.append(f"In the {name} evaluation{where}, {text}")
        sentences += [detail for detail in details if detail not in shared]
    sentences += [f"Throughout, {in_sentence(detail)}." if others else detail for detail in shared]
    for text, places in calibrations.items():
        is_everywhere = len(places) == len(experiments)
        where = (
            "For calibration" if is_everywhere else f"For calibration ({'; '.join(unique(places))})"
        )
        sentences.append(f"{where}, {text}")
    return sentences + _conditions(boards, run)


def _split(board: Board) -> list[str]:
    """What is source and what is target, and then any details."""
    evaluation = EVALUATIONS[board.key.evaluation]
    settings, variant = board.record["settings"], _variant(board)
    if evaluation.splits_target:
        n_folds = int(board.folds["draw"].max())
        parts = [
            f"each session was cut into {n_folds} folds that are contiguous in time (within each "
            "class, if classes came in blocks) and share no samples, and each fold was decoded "
            "after training on the others."
        ]
    else:
        source = evaluation.summary
        if evaluation.crosses_sessions and settings.get("source_sessions"):
            source = f"the same subject's {_listed('session', settings['source_sessions'])}"
        elif evaluation.crosses_sessions and settings.get("leave_one_out"):
            source = "all the same subject's other sessions"
        elif evaluation.crosses_datasets and settings.get("source_dataset"):
            source = f"the subjects of {settings['source_dataset']}"
        elif "folds" in variant:
            source = f"{source}, with subjects held out in {variant['folds']} groups"
        parts = [f"each target session was decoded after training on {source}."]
    if settings.get("source_task") or settings.get("target_task"):
        tasks = {"source": settings.get("source_task"), "target": settings.get("target_task")}
        named = [f"{side} task was {task}" for side, task in tasks.items() if task]
        parts.append(f"The {', and the '.join(named)}.")
    elif settings.get("task") not in (None, "default"):
        parts.append(f"The task was {settings['task']}.")
    if pairs := settings.get("label_map"):
        named = [f"{source} with {target}" for source, target in dict(pairs).items()]
        parts.append(f"Source classes were paired with target classes: {every(named)}.")
    return [*parts, *_selections(board, evaluation)]


def _selections(board: Board, evaluation: Evaluation) -> list[str]:
    """Which subjects and sessions the user chose."""
    settings, sentences = board.record["settings"], []
    if chosen := settings.get("sessions"):
        sentences.append(f"We used only {_listed('session', chosen)}.")
    if (chosen := settings.get("source_sessions")) and not evaluation.crosses_sessions:
        sentences.append(f"Training used only {_listed('session', chosen)}.")
    if chosen := settings.get("source_subjects"):
        sentences.append(f"Training used only {_listed('subject', chosen)} of the source.")
    if settings.get("target_sessions"):
        sentences.append(f"We scored {_listed('session', board.folds['session'])}.")
    if chosen := settings.get("targets"):
        rest = ", and the others remained sources" if evaluation.holds_out_subjects else ""
        sentences.append(f"We scored {_listed('subject', chosen)}{rest}.")
    return sentences


def _listed(noun: str, names: Iterable[Any]) -> str:
    """Users' own words, such as "first" or the range "1-3", are kept."""
    listed = sorted(unique(map(str, names)), key=natural_order)
    if listed in (["first"], ["last"]):
        return f"the {listed[0]} {noun}"
    if len(listed) > _MAX_NAMED:
        return count(len(listed), noun)
    return f"{noun}{'s' if listed[1:] or '-' in listed[0] else ''} {every(listed)}"


def _variant(board: Board) -> dict[str, str]:
    return dict(part.partition("=")[::2] for part in board.key.variant.split(",") if part)


def _calibration(boards: list[Board]) -> str:
    """Of boards that differ in K alone, or in what methods may see."""
    ks = sorted({board.key.calibration for board in boards})
    if not ks[-1]:
        return ""
    sizes = f"{', '.join(map(str, ks[:-1]))} or {ks[-1]}" if ks[1:] else str(ks[-1])
    trials = "trial" if ks == [1] else "trials"
    if draws := _variant(boards[0]).get("draws"):
        given = f"{sizes} {trials} of each class of the target, drawn at random {draws} times,"
    else:
        given = f"the first {sizes} {trials} of each class of the target"
    same = " Every size was scored on the same test trials." if ks[1:] else ""
    return f"{given} came with labels, and were never scored.{same}"


def _conditions(boards: list[Board], run: RunRecord) -> list[str]:
    """A third party's condition describes itself."""
    described = []
    for condition in unique(board.key.condition for board in boards if board.key.condition):
        summary = run["conditions"].get(condition, "")
        described.append(f"{condition} ({in_sentence(summary)})" if summary else condition)
    if not described:
        return []
    how_many = count(len(described), "condition") if described[1:] else "a condition"
    return [
        f"We repeated the evaluation under {how_many} of real use, of which methods were not "
        f"told: {every(described)}."
    ]
