"""``bcida-bench inspect``: what a dataset holds, and how far apart its domains lie."""

import argparse
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from bcida_bench._cli import options
from bcida_bench._cli.decoder import show_decoder
from bcida_bench._contract.errors import InputError
from bcida_bench._study.settings import PREPROCESSING_OPTIONS, flag


def add_parsers(commands: Any) -> None:
    parser = commands.add_parser(
        "inspect",
        help="show what a dataset or a decoder holds, and the shift between domains",
        description="Print subjects, sessions, tasks, channels and class counts. For a folder that "
        "is no dataset yet, print what is in it and a dataset.toml to start from. For a decoder's "
        "file, print its header, without running any of its code.",
    )
    parser.add_argument(
        "dataset", metavar="DATASET", help="a name from list, a folder, or a decoder"
    )
    parser.add_argument("--subjects", type=options.names, metavar="1,2,5", help="default: all")
    parser.add_argument(
        "--out",
        type=Path,
        metavar="PATH",
        help="also write a page on the shift: to this .html file, or inspect.html in this folder",
    )
    saving = parser.add_mutually_exclusive_group()
    saving.add_argument(
        "--save", action="store_true", help="write the draft to dataset.toml in the folder"
    )
    saving.add_argument(
        "--save-as", type=Path, metavar="FILE.toml", help="write it elsewhere, to pass to --dataset"
    )
    options.add_preprocessing(parser)
    parser.set_defaults(run=_run)


def _run(arguments: argparse.Namespace) -> int:
    from bcida_bench._decoder.storage import is_decoder

    path = Path(arguments.dataset).expanduser()
    if not is_decoder(path):
        return _inspect_dataset(arguments)
    flags = ("subjects", "out", "save", "save_as", *PREPROCESSING_OPTIONS)
    if given := [flag(name) for name in flags if getattr(arguments, name)]:
        raise InputError(f"{path} is a decoder, to which {', '.join(given)} does not apply")
    show_decoder(path)
    return 0


def _inspect_dataset(arguments: argparse.Namespace) -> int:
    from bcida_bench._data.collection import open_collection
    from bcida_bench._inspect.contents import describe, render_contents
    from bcida_bench._registry.datasets import resolve_dataset

    if survey := _survey(arguments.dataset):
        print(survey)
        if arguments.save or arguments.save_as:
            _save(survey, Path(arguments.dataset).expanduser(), arguments.save_as)
        if arguments.out:
            raise InputError("no page was written: check the draft, save it, and inspect it again")
        return 0
    if arguments.save or arguments.save_as:
        raise InputError(f"there is no draft to save: {arguments.dataset} is a dataset already")
    dataset = resolve_dataset(arguments.dataset)
    collection = open_collection(dataset, arguments.subjects, options.preprocessing(arguments))
    contents = describe(dataset, collection)
    print(render_contents(contents), end="", flush=True)
    if out := arguments.out:
        from bcida_bench._cache.entries import write_atomically
        from bcida_bench._inspect.page import render_inspection

        page = out if out.suffix.lower() == ".html" and not out.is_dir() else out / "inspect.html"
        write_atomically(page, [render_inspection(contents, collection).encode()])
        print(f"\npage: {page}")
    return 0


def _save(survey: str, folder: Path, path: Path | None) -> None:
    """A survey ends with its draft, which begins with the key ``format``."""
    start = re.search(r"(?m)^format = ", survey)
    if start is None:
        raise InputError(f"there is no draft to save for {folder}")
    draft, path = survey[start.start() :], (path or folder / "dataset.toml").expanduser()
    if path.suffix.lower() != ".toml":
        raise InputError(f"--save-as needs a name that ends in .toml, got {path}")
    if path.parent.resolve() != folder.resolve():
        root = folder.resolve() / tomllib.loads(draft).get("root", "")
        first, *rest = (line for line in draft.split("\n") if not line.startswith("root = "))
        draft = "\n".join(
            [first, f"root = {json.dumps(root.as_posix(), ensure_ascii=False)}", *rest]
        )
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(f"{draft}\n")
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}. --save-as names another file"
        ) from None
    print(f"\nsaved: {path}")


def _survey(text: str) -> str | None:
    """What lies in a folder that is no dataset yet. An installed name wins, as in ``compare``."""
    from bcida_bench._registry.installed import load_registry

    registry, folder = load_registry(), Path(text).expanduser()
    if not folder.is_dir() or any(entry.spec.name == text for entry in registry.datasets):
        return None
    return registry.hook.bcida_survey_folder(folder=folder)
