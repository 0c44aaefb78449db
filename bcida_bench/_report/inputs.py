"""What each method really got: its band, window, rate and channels."""

from collections import Counter
from collections.abc import Sequence

from bcida_bench._contract.errors import count
from bcida_bench._report.cells import Table, TableCell, header_cells
from bcida_bench._report.wording import MISSING, some
from bcida_bench._runs.record import BoardRecord, InputRecord, RunRecord


def band_text(band: Sequence[float] | None) -> str:
    return f"{band[0]:g}-{band[1]:g} Hz" if band else ""


def window_text(window: Sequence[float] | None) -> str:
    if not window:
        return ""
    start, end = (f"{round(time, 2) + 0.0:g}" for time in window)
    return f"{start} to {end} s"


def facts(record: InputRecord) -> dict[str, str]:
    """By name. Data of covariances has no band or window."""
    return {
        "band": band_text(record["band"]),
        "window": window_text(record["window"]),
        "rate": f"{record['rate']:g} samples/s" if record["rate"] else "covariances only",
        "channels": count(len(record["channels"]), "channel"),
    }


def of_board(run: RunRecord, board: BoardRecord) -> list[InputRecord]:
    place = board["dataset"], board["evaluation"], board["variant"]
    return [r for r in run["inputs"] if (r["dataset"], r["evaluation"], r["variant"]) == place]


def usual(records: list[InputRecord], board: BoardRecord) -> dict[str, str]:
    """What most methods got, at the band that the board states."""
    common = {
        name: Counter(facts(record)[name] for record in records).most_common(1)[0][0]
        for name in facts(records[0])
    }
    stated = band_text(board["settings"].get("band"))
    return common | {"band": stated} if stated and common["band"] else common


def departures(records: list[InputRecord], common: dict[str, str]) -> dict[str, list[str]]:
    """The methods that got something else, by what they got."""
    found: dict[str, list[str]] = {}
    for record in records:
        if own := [text for name, text in facts(record).items() if text != common[name]]:
            found.setdefault(some(own), []).append(record["method"])
    return {got: list(dict.fromkeys(methods)) for got, methods in found.items()}


def sentences(run: RunRecord) -> list[str]:
    """The input of each dataset, and then every method that got another."""
    if "made_in_format" in run:
        return [
            f"This run was made in format {run['made_in_format']}, which does not record what "
            "each method got. One with a band of its own may not have had the board's."
        ]
    datasets: dict[str, list[str]] = {}
    others: dict[str, list[str]] = {}
    for board in run["boards"]:
        if records := of_board(run, board):
            common = usual(records, board)
            own = departures(records, common)
            for got, methods in own.items():
                others.setdefault(got, []).extend(methods)
            if sum(map(len, own.values())) == len({record["method"] for record in records}):
                common["band"] = ""  # no method had it
            text = ", ".join(filter(None, common.values()))
            datasets.setdefault(text, []).append(board["dataset"])
    found = [
        f"Input{f' of {some(list(dict.fromkeys(names)))}' if len(datasets) > 1 else ''}: {text}."
        for text, names in datasets.items()
    ]
    return found + [
        f"Unlike the board's setting, {some(list(dict.fromkeys(methods)), 12)} got {got}."
        for got, methods in others.items()
    ]


def table(run: RunRecord) -> Table | None:
    """A row for each method, and for each dataset and evaluation on which it got something else."""
    places: dict[tuple[str, ...], list[str]] = {}
    for record in run["inputs"]:
        row = (record["method"], *facts(record).values(), ", ".join(record["channels"]))
        places.setdefault(row, []).append(f"{record['dataset']}, {record['evaluation']}")
    if not places:
        return None
    n_rows = Counter(method for method, *_ in places)
    rows = [
        [
            TableCell(method, "name"),
            TableCell("; ".join(dict.fromkeys(where)), "name")
            if n_rows[method] > 1
            else TableCell(MISSING),
            *(TableCell(text, "name") if text else TableCell(MISSING) for text in texts),
        ]
        for (method, *texts, _), where in places.items()
    ]
    names = ["method", "where", "band", "window", "rate", "channels"]
    lists = dict.fromkeys(channels for *_, channels in places)
    return Table(
        name="inputs",
        title="What each method got",
        scope="",
        note=f"Channels: {'; or '.join(lists)}.",
        headers=header_cells(names, *names),
        rows=rows,
    ).without_empty_columns()
