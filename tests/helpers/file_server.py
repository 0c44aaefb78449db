"""Servers on loopback, in place of every real host."""

import contextlib
import http.server
import re
import threading
import zlib

import pytest


class Handler(http.server.BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.answer()

    def do_GET(self):
        self.server.requests.append(self.path)
        self.server.headers.append(self.headers)
        self.server.on_request()
        if self.server.refusals:
            self.begin(*self.server.refusals.pop(0))
        else:
            self.wfile.write(self.answer()[: self.server.cut_at])

    def answer(self):
        body = self.server.files.get(self.path)
        if body is None:
            return self.begin(404)
        headers = {"ETag": f'"{zlib.crc32(body)}"'}
        asked = re.fullmatch(r"bytes=(\d+)-", self.headers.get("Range", ""))
        if not (asked and self.server.ranges):
            return self.begin(200, headers, body)
        if (start := int(asked[1])) >= len(body):
            return self.begin(416, {"Content-Range": f"bytes */{len(body)}"})
        headers["Content-Range"] = f"bytes {start}-{len(body) - 1}/{len(body)}"
        return self.begin(206, headers, body[start:])

    def begin(self, status, headers=(), body=b""):
        self.send_response(status)
        for name, value in {"Content-Length": str(len(body)), **dict(headers)}.items():
            self.send_header(name, value)
        self.end_headers()
        return body

    def log_message(self, *arguments):
        pass


@contextlib.contextmanager
def serving():
    """Serves ``files`` (path: bytes) at ``url`` and notes ``requests`` and their ``headers``.

    ``cut_at`` hangs up after so many bytes. ``refusals`` (status, headers) are answered first.
    ``ranges`` says whether it serves the rest of a file.
    """
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.requests, server.cut_at = {}, [], None
        server.headers, server.refusals, server.ranges = [], [], False
        server.on_request = lambda: None
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@pytest.fixture(scope="session", autouse=True)
def no_internet():
    """Every request for a real host, by a test or its processes, ends at an empty server."""
    with serving() as server, pytest.MonkeyPatch.context() as patch:
        for name in ("http_proxy", "https_proxy", "all_proxy"):
            patch.setenv(name, server.url)
            patch.setenv(name.upper(), server.url)
        for name in ("no_proxy", "NO_PROXY"):
            patch.setenv(name, "127.0.0.1,localhost")
        patch.setattr("bcida_bench._data.transfer.PAUSES", (0.01, 0.02))
        patch.setenv("BCIDA_MIRROR", server.url)
        yield server
