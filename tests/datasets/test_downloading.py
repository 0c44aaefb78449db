"""The one way to download, against a server on loopback that misbehaves."""

import hashlib
import os
import stat
import time
from concurrent.futures import ThreadPoolExecutor
from email.utils import formatdate
from types import SimpleNamespace

import pooch
import pytest
import requests
from filelock import SoftFileLock

from bcida_bench import InputError, downloading
from bcida_bench._data import downloading as locking
from bcida_bench._data import transfer
from file_server import serving

BODY = b"".join(hashlib.sha256(b"%d" % n).digest() for n in range(8192))
SHA256 = hashlib.sha256(BODY).hexdigest()


@pytest.fixture
def server():
    with serving() as served:
        served.files["/S01.edf"], served.ranges = BODY, True
        yield served


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The waits between attempts, which take no time here."""
    waited = []
    monkeypatch.setattr(transfer, "PAUSES", (1, 2, 4))
    monkeypatch.setattr(transfer, "time", SimpleNamespace(sleep=waited.append))
    return waited


@pytest.fixture
def get(server, tmp_path):
    def get(checksum=None):
        with downloading(tmp_path) as download:
            download(f"{server.url}/S01.edf", tmp_path / "eeg/S01.edf", checksum)
        assert not list(tmp_path.rglob("*.part"))
        return (tmp_path / "eeg/S01.edf").read_bytes()

    return get


def starts(server):
    return [int(each.get("Range", "bytes=0-")[6:-1]) for each in server.headers]


def stop_half_way(server, get):
    def refuse_the_second():
        if len(server.requests) > 1:
            server.refusals.append((403,))

    server.cut_at, server.on_request = 2**17, refuse_the_second
    with pytest.raises(InputError):
        get()
    server.cut_at, server.on_request, server.headers = None, lambda: None, []


def test_a_busy_host_is_asked_again_after_ever_longer_waits(server, get, pauses):
    server.refusals = [(503,), (429,), (502,)]
    assert get(SHA256) == BODY
    assert pauses == [1, 2, 4]
    assert all(each["User-Agent"].startswith("bcida-bench/") for each in server.headers)


@pytest.mark.parametrize(("status", "attempts"), [(503, 4), (404, 1), (403, 1)])
def test_giving_up_names_the_answer_the_address_and_the_place(status, attempts, server, get):
    server.refusals = [(status,)] * 9
    with pytest.raises(InputError, match=rf"(?s){status}.*{server.url}/S01.edf.*eeg.S01\.edf"):
        get()
    assert len(server.requests) == attempts


@pytest.mark.parametrize(
    ("header", "least", "most"),
    [("17", 17, 17), ("a date", 60, 90), ("0", 1, 1), ("soon", 1, 1), ("-5", 1, 1)],
)
def test_retry_after_is_honoured(header, least, most, server, get, pauses):
    header = formatdate(time.time() + 90, usegmt=True) if header == "a date" else header
    server.refusals = [(429, {"Retry-After": header})]
    assert get() == BODY
    assert least <= sum(pauses) <= most


def test_a_wait_of_hours_is_reported_and_not_sat_out(server, get, pauses):
    server.refusals = [(503, {"Retry-After": "7200"})]
    with pytest.raises(InputError, match="7,200 s"):
        get()
    assert not pauses


def test_a_transfer_goes_on_for_as_long_as_it_gets_further(server, get):
    server.cut_at = 2**15
    assert get(SHA256) == BODY
    assert starts(server) == list(range(0, len(BODY), 2**15))


def test_a_later_run_goes_on_where_the_last_stopped(server, get, tmp_path):
    stop_half_way(server, get)
    assert not (tmp_path / "eeg/S01.edf").exists()
    assert (get(), starts(server)) == (BODY, [2**17])


@pytest.mark.parametrize("now", [BODY[::-1], BODY[:1000]], ids=["same size", "shorter"])
def test_the_halves_of_two_versions_are_not_joined(now, server, get):
    stop_half_way(server, get)
    server.files["/S01.edf"] = now
    assert get() == now


def test_a_host_without_ranges_sends_the_file_anew(server, get):
    stop_half_way(server, get)
    server.ranges = False
    assert get() == BODY


def test_a_host_that_always_hangs_up_at_one_place_is_given_up(server, get):
    server.ranges, server.cut_at = False, 2**15
    with pytest.raises(InputError, match="could not be downloaded"):
        get()
    assert len(server.requests) == 4


def test_a_damaged_first_half_is_found_by_the_checksum_and_fetched_again(server, get, tmp_path):
    stop_half_way(server, get)
    (part,) = tmp_path.glob("*.part")
    part.write_bytes(bytes(2**17))
    assert (get(SHA256), starts(server)) == (BODY, [2**17, 0])


def test_another_file_than_the_published_one_is_not_kept(server, get, tmp_path):
    with pytest.raises(InputError, match="checksum"):
        get("md5:" + "0" * 32)
    assert {path.name for path in tmp_path.iterdir()} <= {locking.LOCK}


@pytest.mark.skipif(os.name == "nt", reason="Windows has no umask")
@pytest.mark.parametrize("umask", [0o002, 0o077])
def test_files_follow_the_umask_also_through_pooch(umask, server, tmp_path):
    before = os.umask(umask)
    try:
        with downloading(tmp_path) as download:
            download(f"{server.url}/S01.edf", tmp_path / "new/a")
            pooch.retrieve(f"{server.url}/S01.edf", SHA256, "b", tmp_path / "new")
            pooch.retrieve("own:c", None, "c", tmp_path / "new", downloader=lambda *_: None)
    finally:
        os.umask(before)
    modes = {stat.S_IMODE((tmp_path / "new" / name).stat().st_mode) for name in "abc"}
    assert modes == {0o666 & ~umask}


def test_pooch_retries_inside_the_block_alone_and_raises_its_usual_errors(server, tmp_path):
    def retrieve(name):
        return pooch.retrieve(f"{server.url}/{name}", SHA256, name, tmp_path)

    with downloading(tmp_path):
        server.refusals = [(503,)]
        os.remove(retrieve("S01.edf"))  # noqa: PTH107
        with pytest.raises(requests.HTTPError):
            retrieve("S02.edf")
    server.refusals = [(503,)]
    with pytest.raises(requests.HTTPError):
        retrieve("S01.edf")


def test_a_lock_that_a_dead_process_left_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr("filelock.FileLock", SoftFileLock)
    monkeypatch.setattr(locking, "HEARTBEAT", 0.02)
    monkeypatch.setattr(locking, "PATIENCE", 0.1)
    left = SoftFileLock(tmp_path / locking.LOCK)
    with left, pytest.raises(InputError, match=f"delete {tmp_path / locking.LOCK}"):
        downloading(tmp_path).__enter__()


@pytest.mark.slow
def test_a_long_download_is_waited_for(tmp_path, monkeypatch):
    def wait():
        with downloading(tmp_path):
            return (tmp_path / "done").exists()

    monkeypatch.setattr(locking, "HEARTBEAT", 0.05)
    monkeypatch.setattr(locking, "PATIENCE", 1.5)
    with ThreadPoolExecutor(1) as thread:
        with downloading(tmp_path):
            waiting = thread.submit(wait)
            time.sleep(2.5)
            (tmp_path / "done").touch()
        assert waiting.result()
