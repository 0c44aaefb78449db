"""Where MOABB's files lie, found without importing MOABB or MNE."""

import contextlib
import json
import os
from collections.abc import Iterator
from pathlib import Path

#: Within MNE_DATA, for journals, locks and unfinished downloads.
OUR_FOLDER = ".bcida-bench"


def data_folders() -> dict[str, str]:
    """The settings that tell MOABB where its files are."""
    settings = {"MNE_DATA": str(Path.home() / "mne_data")}
    return {
        name: folder
        for name, folder in (settings | mne_settings()).items()
        if name.startswith("MNE_DATA") and "FAKE" not in name and folder
    }


def mne_settings() -> dict[str, str]:
    """MNE's stored settings, which MOABB shares, and the environment over them."""
    stored: dict[str, str] = {}
    with contextlib.suppress(OSError, ValueError, TypeError):
        stored |= json.loads(mne_config().read_text("utf-8"))
    return stored | dict(os.environ)


def mne_config() -> Path:
    return Path(os.environ.get("_MNE_FAKE_HOME_DIR") or Path.home()) / ".mne" / "mne-python.json"


def setting_of(sign: str) -> str:
    """The setting that moves the files which MOABB keeps under this sign."""
    return f"MNE_DATASETS_{sign}_PATH"


def folder_of(sign: str) -> Path:
    """The folder into which MOABB downloads them."""
    folders = data_folders()
    named = folders.get(setting_of(sign)) or folders.get("MNE_DATA", "~/mne_data")
    return Path(named).expanduser().absolute()


def make_folders() -> None:
    """MOABB refuses a data folder that does not exist, as on a new machine."""
    for sign in "", "EEGBCI":
        with contextlib.suppress(OSError):  # it is reported if it turns out to be needed
            folder_of(sign).mkdir(parents=True, exist_ok=True)


def physionet_copies() -> list[Path]:
    """Where else PhysioNet's files may lie: the suite ``physionet`` keeps them as MNE does."""
    if not (root := os.environ.get("BCIDA_DATA_DIR")):
        return []
    return [place.expanduser().resolve() for place in (Path(root, "physionet"), Path(root))]


@contextlib.contextmanager
def environment(name: str, value: str) -> Iterator[None]:
    """One of MOABB's settings, for a while."""
    before = os.environ.get(name)
    os.environ[name] = value
    try:
        yield
    finally:
        if before is None:
            del os.environ[name]
        else:
            os.environ[name] = before
