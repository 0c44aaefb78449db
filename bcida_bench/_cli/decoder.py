"""``bcida-bench fit`` and ``predict``: keep a fitted method, and use it on a new person."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bcida_bench._cli import options
from bcida_bench._contract.errors import InputError, count
from bcida_bench._decoder import FIT_SETTINGS
from bcida_bench._study.settings import OPTIONS, PREPROCESSING_OPTIONS

if TYPE_CHECKING:
    import pandas as pd


def add_parsers(commands: Any) -> None:
    _add_fit(commands)
    _add_predict(commands)


def _add_fit(commands: Any) -> None:
    parser = commands.add_parser(
        "fit",
        help="fit one method on all subjects, and save it as a decoder",
        description="Fit a method as compare does, but on all the chosen subjects, and save it "
        "with its preprocessing. `predict` then uses it on a new person.",
    )
    parser.set_defaults(run=_fit)
    add = parser.add_argument
    add(
        "--dataset",
        action="append",
        required=True,
        metavar="NAME_OR_FOLDER",
        help="what to learn from; may be repeated",
    )
    add(
        "--method",
        action="append",
        required=True,
        metavar="NAME",
        help="as for compare, with any parameters (ot:reg=0.5) or a grid ('ts-lr:C=0.1|1')",
    )
    add("--out", type=Path, default=Path("decoder.bcida"), metavar="FILE", help="%(default)s")
    add("--overwrite", action="store_true", help="replace that file if it exists")
    group = parser.add_argument_group("what it learns from, and may see of a new person")
    options.add_options(group, {name: OPTIONS[name] for name in FIT_SETTINGS})
    group.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    options.add_preprocessing(parser)
    add("--jobs", type=int, default=0, metavar="N", help="processes that read the recordings")


def _add_predict(commands: Any) -> None:
    parser = commands.add_parser(
        "predict",
        help="use a decoder on new recordings",
        description="Predict every trial, and print the score if there are labels. Loading a "
        "decoder runs code, as any pickle does: use only files that you trust. `inspect FILE` "
        "describes one without running any.",
    )
    parser.set_defaults(run=_predict)
    add = parser.add_argument
    add("decoder", type=Path, metavar="FILE", help="what `fit` saved")
    add("--dataset", required=True, metavar="PATH", help="a folder, one recording, or a name")
    add("--out", type=Path, default=Path("predictions.csv"), metavar="FILE", help="%(default)s")
    add("--overwrite", action="store_true", help="replace that file if it exists")
    add("--details", action="store_true", help="also write each trial's onset and label")
    group = parser.add_argument_group("the new data")
    add = group.add_argument
    add("--subjects", type=options.names, action="extend", metavar="1,2,5", help="default: all")
    add("--task", metavar="T", help="default: the one that the decoder was fitted on")
    add(
        "--cues",
        type=options.names,
        action="extend",
        metavar="EVENT,...",
        help="the events that begin a trial of unknown class",
    )
    add("--calibrate-on", metavar="PATH", help="labelled recordings of the same person")
    add("--drop-bad", action="store_true", help="leave out trials with non-finite samples")
    channels = {name: PREPROCESSING_OPTIONS[name] for name in ("rename_channels", "interpolate")}
    options.add_options(group, channels)


def _fit(arguments: argparse.Namespace) -> int:
    from bcida_bench._decoder.decoder import fit
    from bcida_bench._decoder.storage import check_destination

    path = arguments.out.expanduser()
    check_destination(path, arguments.overwrite)
    if len(arguments.method) > 1:
        raise InputError("a decoder is one method: give --method once")
    decoder = fit(
        arguments.dataset,
        arguments.method[0],
        seed=arguments.seed,
        jobs=arguments.jobs,
        preprocessing=options.preprocessing(arguments),
        **{name: getattr(arguments, name) for name in FIT_SETTINGS},
    )
    decoder.save(path, overwrite=arguments.overwrite)
    show_decoder(path)
    return 0


def show_decoder(path: Path) -> None:
    """Print a file's header. None of its code is run."""
    from bcida_bench._data.room import in_bytes
    from bcida_bench._decoder.header import header_facts
    from bcida_bench._decoder.storage import read_decoder
    from bcida_bench._report.plain import paragraph

    header, _ = read_decoder(path)
    facts = [
        ("decoder", f"{path} ({in_bytes(path.stat().st_size)}, format {header['format']})"),
        *header_facts(header),
        ("trust", "loading a decoder runs code, as any pickle does: use only files that you trust"),
    ]
    for name, text in facts:
        for line in paragraph(f"{name:13}{text}", " " * 13):
            options.say(line)


def _predict(arguments: argparse.Namespace) -> int:
    from bcida_bench._decoder.decoder import Decoder
    from bcida_bench._decoder.storage import check_destination, write_whole
    from bcida_bench._runs.csv_files import encode_table

    path, source = arguments.out.expanduser(), arguments.decoder.expanduser()
    if path.resolve() in (source.resolve(), Path(arguments.dataset).expanduser().resolve()):
        raise InputError(f"--out {path} is one of the command's inputs; name another file")
    check_destination(path, arguments.overwrite)
    decoder = Decoder.load(source)
    described = {
        name: getattr(arguments, name) for name in ("rename_channels", "interpolate", "drop_bad")
    }
    if arguments.calibrate_on:
        decoder.calibrate(arguments.calibrate_on, **described)
    described |= {name: getattr(arguments, name) for name in ("subjects", "task", "cues")}
    table = decoder.predictions(arguments.dataset, **described)
    written = table if arguments.details else table.drop(columns=["onset", "label"])
    write_whole(path, encode_table(written), arguments.overwrite)
    _show_scores(table, decoder.header)
    options.say(f"{count(len(table), 'prediction')}: {path}")
    return 0


def _show_scores(table: pd.DataFrame, header: Any) -> None:
    from bcida_bench._contract.metrics import METRICS
    from bcida_bench._decoder.scores import domain_scores, mean_score
    from bcida_bench._report.cells import TableCell, header_cells
    from bcida_bench._report.plain import grid
    from bcida_bench._report.wording import percent

    scores, metric = domain_scores(table, header), METRICS[header["metric"]]
    has_scores = scores["score"].notna().any()
    names = ["subject", "session", "trials", *(["labelled", metric.title] if has_scores else [])]
    rows = []
    for row in scores.itertuples():
        cells = [TableCell(str(row.subject), "name"), TableCell(str(row.session), "name")]
        cells += [
            TableCell(str(row.n_trials)),
            TableCell(str(row.n_labelled)),
            TableCell(percent(row.score)),
        ]
        rows.append(cells[: len(names)])
    lines = grid(header_cells(names, "subject", "session"), rows)
    if has_scores:
        lines += ["", f"{metric.title}: {percent(mean_score(scores))}%"]
    else:
        lines += ["", "No score: that takes labels of two of the decoder's classes."]
    if header["source"]["simulated"]:
        lines.append("The decoder was fitted on SIMULATED DATA.")
    for line in lines:
        options.say(line)
