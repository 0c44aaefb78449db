"""The files behind the datasets of the shipped suites, known without importing MOABB."""

import contextlib
import sys
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlparse

from bcida_datasets.moabb_catalogue import folders
from bcida_datasets.moabb_catalogue.tasks import physionet_runs

#: MOABB's sign for a family of datasets, and the module, name and value of its address.
HOSTS = {
    "EEGBCI": ("physionet_mi", "BASE_URL", "https://physionet.org/files/eegmmidb/1.0.0/"),
    "BNCI": ("bnci.base", "BNCI_URL", "https://lampx.tugraz.at/~bci/database/"),
    "UPPERLIMB": ("upper_limb", "UPPER_LIMB_URL", "https://zenodo.org/record/834976/files/"),
    "WEIBO": (
        "Weibo2014",
        "FILES",
        [
            f"https://dataverse.harvard.edu/api/access/datafile/{n}"
            for n in (2499178, 2499182, 2499179)
        ],
    ),
}
#: A file's name, and what tells a subject's files apart.
_BNCI = {
    "BNCI2014_001": ("001-2014/A{:02}{}.mat", "TE"),
    "BNCI2014_004": ("004-2014/B{:02}{}.mat", "TE"),
    "BNCI2015_001": ("001-2015/S{:02}{}.mat", "AB"),
    "BNCI2015_013": ("013-2015/Subject{:02}_s{}.mat", "12"),
}
#: Most runs of PhysioNet have this many bytes, and the others about as many.
_PHYSIONET_BYTES = 2_555_616

File = tuple[str, Path, int | None]


@dataclass(frozen=True)
class SubjectRequest:
    """Some classes of one subject and task. ``name`` is that of MOABB's class."""

    name: str
    subject: str
    task: str
    classes: tuple[str, ...] | None
    #: The runs that are switched on in a user's object of PhysionetMI.
    runs: Collection[int] = range(15)

    def __str__(self) -> str:
        return f"{self.name} subject {self.subject}"

    def files(self) -> list[File] | None:
        """Address, place and size of each file that is downloaded; ``None`` if we do not know."""
        if self.name == "PhysionetMI":
            return self._physionet(self._physionet_folder())
        if self.name in _BNCI:
            pattern, parts = _BNCI[self.name]
            if self.name == "BNCI2015_001" and 8 <= int(self.subject) <= 11:
                parts += "C"
            return [_file("BNCI", pattern.format(int(self.subject), part)) for part in parts]
        if self.name == "Ofner2017":
            kind = "execution" if self.task == "executed" else "imagination"
            names = [f"motor{kind}_subject{self.subject}_run{run}.gdf" for run in range(1, 11)]
            return [_file("UPPERLIMB", name) for name in names]
        if self.name == "Weibo2014":
            index = (int(self.subject) > 4) + (int(self.subject) > 7)
            archive = folders.folder_of("WEIBO") / "MNE-weibo-2014" / f"data{index}.zip"
            unpacked = archive.with_name(f"subject_{self.subject}.mat")
            return [] if unpacked.is_file() else [(_address("WEIBO")[index], archive, None)]
        return None

    def at_hand(self) -> contextlib.AbstractContextManager[None]:
        """Points MOABB at a copy of the files, if there is one outside its own folder."""
        if self.name != "PhysionetMI":
            return contextlib.nullcontext()
        return folders.environment(folders.setting_of("EEGBCI"), str(self._physionet_folder()))

    def _physionet_folder(self) -> Path:
        places = [folders.folder_of("EEGBCI"), *folders.physionet_copies()]
        whole = (p for p in places if all(path.is_file() for _, path, _ in self._physionet(p)))
        return next(whole, places[0])

    def _physionet(self, folder: Path) -> list[File]:
        subject = f"S{self.subject:0>3}"
        runs = [run for runs in physionet_runs(self.task, self.classes) for run in runs]
        runs = [run for run in runs if run in self.runs]
        names = [f"{subject}/{subject}R{run:02}.edf" for run in runs]
        return [_file("EEGBCI", name, folder, _PHYSIONET_BYTES) for name in names]


def _address(sign: str) -> str:
    """MOABB's own if it is loaded, since people change it when a host moves."""
    module, name, usual = HOSTS[sign]
    return getattr(sys.modules.get(f"moabb.datasets.{module}"), name, usual)  # type: ignore[arg-type]


def _file(sign: str, name: str, folder: Path | None = None, size: int | None = None) -> File:
    url = urlparse(_address(sign) + name)
    inner = url.path.lstrip("/")
    if url.netloc == "zenodo.org":
        inner = f"zenodo/{inner.split('/')[1]}/{name}"
    return (
        url.geturl(),
        (folder or folders.folder_of(sign)) / f"MNE-{sign.lower()}-data" / inner,
        size,
    )
