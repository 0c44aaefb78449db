"""Every test gets an empty cache; a few fixtures reach the real data and the command."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from deprecations import caused_by_us
from file_server import no_internet  # noqa: F401

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["MOABB_DOWNLOAD_PROVIDER"] = "upstream"
os.environ["MPLBACKEND"] = "Agg"

ROOT = Path(__file__).resolve().parent.parent
if (ROOT.parent / "shared" / "data").is_dir():
    os.environ.setdefault("BCIDA_DATA_DIR", str(ROOT.parent / "shared" / "data"))


def pytest_addoption(parser):
    parser.addoption(
        "--deprecations-are-errors",
        action="store_true",
        help="fail a test in which our own call makes a library warn of a deprecation",
    )


@pytest.fixture(autouse=True)
def no_deprecations(request):
    if not request.config.getoption("--deprecations-are-errors"):
        yield
        return
    with caused_by_us() as found:
        yield
    assert not found, "\n".join(dict.fromkeys(found))


@pytest.fixture(scope="session", autouse=True)
def _session_cache(tmp_path_factory):
    """Keeps fixtures wider than one test out of the user's cache."""
    os.environ["BCIDA_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def cache_dir(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("cache")
    monkeypatch.setenv("BCIDA_CACHE_DIR", str(folder))
    return folder


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings. Without it a test is skipped, except in CI."""
    folder = os.environ.get("BCIDA_DATA_DIR", "")
    if not folder or not Path(folder).is_dir():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("there is no real EEG here; set BCIDA_DATA_DIR")
    return Path(folder).resolve()


@pytest.fixture
def cli(capsys):
    """Run the command in this process; gives ``returncode``, ``stdout`` and ``stderr``."""
    from bcida_bench._cli import main

    def run(*arguments):
        capsys.readouterr()
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        return subprocess.CompletedProcess(arguments, status, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def command():
    """Run the command as a process of its own."""

    def run(*arguments, **options):
        line = [sys.executable, "-m", "bcida_bench", *map(str, arguments)]
        return subprocess.run(line, capture_output=True, text=True, check=False, **options)

    return run
