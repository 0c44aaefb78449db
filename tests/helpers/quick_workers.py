"""Real worker processes that start in milliseconds, as forks of one that has the libraries."""

import multiprocessing
import os

import pytest

from bcida_bench._workers import process

_PRELOADED = [
    __name__,
    "scipy.signal",
    "sklearn.dummy",
    "sklearn.discriminant_analysis",
    "sklearn.linear_model",
    "sklearn.pipeline",
    "cloudpickle",
    "bcida_bench._checks.apart",
    "bcida_bench._engine.execution",
]


@pytest.fixture
def quick_workers(monkeypatch):
    if "forkserver" in multiprocessing.get_all_start_methods():
        multiprocessing.set_forkserver_preload(_PRELOADED)
        monkeypatch.setattr(process, "Child", _Fork)


class _Fork:
    def __init__(self, command, environment):
        context = multiprocessing.get_context("forkserver")
        (theirs_in, ours_out), (ours_in, theirs_out) = context.Pipe(False), context.Pipe(False)
        arguments = theirs_in, theirs_out, dict(environment)
        self._process = context.Process(target=_serve, args=arguments)
        self._process.start()
        self.requests = os.fdopen(os.dup(ours_out.fileno()), "wb")
        self.replies = os.fdopen(os.dup(ours_in.fileno()), "rb")

    def has_ended(self):
        return not self._process.is_alive()

    def kill(self):
        self._process.kill()

    def reap(self, patience=0):
        self._process.join(patience)
        self.kill()
        self._process.join()
        for pipe in (self.requests, self.replies):
            pipe.raw.close()
        return self._process.exitcode


def _serve(requests, replies, environment):
    os.environ.clear()
    os.environ.update(environment)
    os.dup2(requests.fileno(), 0)
    os.dup2(replies.fileno(), 1)
    process.serve()
