"""Run one of MOABB's loaders: on local files if they suffice, and else under a lock."""

import contextlib
import logging
import shutil
import traceback
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from bcida_bench import InputError
from bcida_datasets.moabb_catalogue import mending, requirements
from bcida_datasets.moabb_catalogue.files import SubjectRequest
from bcida_datasets.moabb_catalogue.folders import (
    environment,
    folder_of,
    make_folders,
    mne_settings,
)
from bcida_datasets.moabb_catalogue.journal import Journal
from bcida_datasets.moabb_catalogue.table import describe
from bcida_datasets.moabb_catalogue.watching import NeedsMore, Watch, watching

T = TypeVar("T")
PROVIDER = "MOABB_DOWNLOAD_PROVIDER"
logger = logging.getLogger("bcida_bench")


def fetch(load: Callable[[], T], source: Any, request: SubjectRequest) -> tuple[T, list[Path]]:
    """The result of ``load``, a call of ``source.get_data``, and the data files that it read."""
    journal = Journal(type(source).__module__.rpartition(".")[2])
    attempt = partial(_attempt, load, request)
    with request.at_hand():
        make_folders()
        if (before := journal.state()) is not None:
            try:
                with contextlib.suppress(NeedsMore):
                    outcome = attempt("upstream", Watch())
                    if journal.state() == before:
                        return outcome
            except InputError:
                if journal.state() == before:
                    raise
        requirements.check_can_unpack(request.name)
        try:
            with journal.locked():
                return _download(attempt, source, request, journal)
        except OSError as error:
            raise InputError(f"{request} cannot be stored: {error}. MNE_DATA moves that.") from None


def _download(
    attempt: Callable[..., T], source: Any, request: SubjectRequest, journal: Journal
) -> T:
    announce = partial(_announce, source, request)
    errors = []
    for provider in _providers(source):
        try:
            with journal.recording() as note, _mirror_for_pooch():
                outcome = attempt(provider, Watch(note, announce))
        except BaseException as error:
            if _while_cutting(error.__cause__ or error):
                journal.keep()
                raise
            journal.take_back()
            if not isinstance(error, InputError):
                raise
            errors.append(error)
            if provider == "upstream" and not isinstance(error, mending.DownloadError):
                break  # the mirror would only give the same files again
        else:
            journal.keep()
            return outcome
    raise errors[0]


@contextlib.contextmanager
def _mirror_for_pooch() -> Iterator[None]:
    """Serve the mirror's files also to loaders that call Pooch themselves, as Weibo2014's does.

    MOABB fetches a subject's files from the mirror, but only its own downloaders look there.
    """
    from moabb.datasets.download import _store_lookup
    from pooch import core

    def stream_download(url: str, fname: Path, *more: Any, **named: Any) -> None:
        if mirrored := _store_lookup(url, fname.name):
            shutil.copyfile(mirrored, fname)
        else:
            usual(url, fname, *more, **named)

    usual, core.stream_download = core.stream_download, stream_download
    try:
        yield
    finally:
        core.stream_download = usual


def _providers(source: Any) -> list[str]:
    """The dataset's own host, then MOABB's mirror, unless the user chose or has used the mirror.

    Left to choose, MOABB asks the mirror first and for all of a subject's files, and when that
    breaks off it goes on with what has arrived.
    """
    from moabb.datasets.download import nemar_store

    if (chosen := mne_settings().get(PROVIDER, "").lower()) in ("upstream", "nemar"):
        return [chosen]
    if source.nemar_id is None:
        return ["upstream"]
    used = nemar_store(source.code, source.nemar_id, folder_of(source.code.upper())).is_dir()
    return ["nemar", "upstream"] if used else ["upstream", "nemar"]


def _attempt(
    load: Callable[[], T], request: SubjectRequest, provider: str, watch: Watch
) -> tuple[T, list[Path]]:
    damaged = ""
    try:
        with environment(PROVIDER, provider), watching(watch):
            damaged = mending.mend(request)
            watch.opened.clear()
            result = load()
    except InputError:
        raise
    except Exception as error:
        if watch.connected:
            mending.check_downloads(request)
        fault = _explain(error, str(request), watch)
        if damaged:
            fault = type(fault)(f"MOABB could not load {request}: {damaged}.\n{fault}")
        raise fault from error
    mending.check_downloads(request)
    if damaged:
        logger.warning("%s, and was downloaded again", damaged)
    return result, watch.files()


def _while_cutting(error: BaseException) -> bool:
    """Whether MOABB had read all its files, and was applying our filter or window."""
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_code.co_name == "apply_step" for frame, _ in frames)


def _announce(source: Any, request: SubjectRequest) -> None:
    """The engine has done so where it could tell the files beforehand."""
    if request.files() is None:
        entry = describe(source)
        logger.log(
            logging.INFO if logger.isEnabledFor(logging.INFO) else logging.WARNING,
            f"Downloading {request} through MOABB, which does not tell its size beforehand\n"
            f"  Licence: {entry.license or 'not stated'}\n  Cite: {entry.citation}",
        )


def _in_words(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:300].rstrip(".")


def _advice(error: BaseException | None) -> str | None:
    """The note that ``downloading`` leaves on a failed download, which MOABB may have wrapped."""
    if error is None:
        return None
    notes = (note for note in getattr(error, "__notes__", ()) if "could not be downloaded" in note)
    return next(notes, None) or _advice(error.__cause__ or error.__context__)


def _explain(error: Exception, what: str, watch: Watch) -> InputError:
    cause = _in_words(error)
    if advice := _advice(error):
        return mending.DownloadError(f"{what}: {advice}\nMNE_DATA moves that folder.")
    if cut := mending.cut_off(watch.files()):
        return InputError(f"MOABB could not load {what}: {cut[0]}.")
    last = watch.files()[-1:]
    if watch.connected and isinstance(error, OSError | RuntimeError) and not last:
        return mending.DownloadError(
            f"{what} could not be downloaded ({cause}). Try again, or run `bcida-bench fetch` on "
            f"another machine and copy its files into {folder_of('')}. MNE_DATA moves that folder."
        )
    message = f"MOABB could not load {what} ({cause})."
    if last and not _while_cutting(error):
        message += (
            f" The last file opened was {last[0]}; if it is damaged, delete it and try again."
        )
    return InputError(message)
