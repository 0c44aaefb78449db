"""Whatever a researcher has done before, a run gives what an empty cache gives."""

import contextlib
import random

import pandas as pd
import pytest

from bcida_bench._cache.entries import Cache
from bcida_bench._cache.limit import trim
from bcida_bench._engine.job import Outcome
from ideas import FILES, digits_seen, run_ideas, set_digit, write_idea
from quick_workers import quick_workers  # noqa: F401
from synthetic import write_folder

FOLDERS = ("v1", "v2")
SETTINGS = {
    "seed": [0, 1, [0, 1]],
    "subjects": [None, [1, 2]],
    "jobs": [0, 1, 2],
    "folders": [FOLDERS, FOLDERS[::-1], FOLDERS[:1]],
    "parameters": ["", ":offset=1"],
}


class Researcher:
    def __init__(self, home, seed, monkeypatch):
        self.home, self.random, self.monkeypatch = home, random.Random(seed), monkeypatch
        self.settings = {name: values[0] for name, values in SETTINGS.items()} | {"jobs": 1}
        self.digits = {home / folder / name: 1 for folder in FOLDERS for name in FILES}
        self.edits = []
        write_folder(home / "data", trials=8)
        for folder in FOLDERS:
            write_idea(home / folder)

    def run(self):
        options = dict(self.settings)
        folders, parameters = options.pop("folders"), options.pop("parameters")
        methods = {name: f"{self.home / name}/idea.py:spec{parameters}" for name in folders}
        return run_ideas(self.home / "data", methods, **options)

    def edit(self):
        path = self.random.choice(sorted(self.digits))
        self.edits.append((path, self.digits[path]))
        self._write(path, (self.digits[path] + self.random.choice([1, 2])) % 3)

    def undo(self):
        if self.edits:
            self._write(*self.edits.pop())

    def change_a_setting(self):
        name = self.random.choice(sorted(SETTINGS))
        self.settings[name] = self.random.choice(SETTINGS[name])

    def record_again(self):
        write_folder(self.home / "data", trials=8, seed=self.random.randrange(2))

    def run_short_of_space(self):
        trim(Cache(), self.random.choice([5e3, 5e4]))

    def edit_during_a_run(self):
        self._run_with(self.edit)
        if self.random.random() < 0.5:
            self.undo()

    def interrupt(self):
        def press():
            raise KeyboardInterrupt

        with contextlib.suppress(KeyboardInterrupt):
            self._run_with(press)

    def rerun(self):
        self.run()

    def _run_with(self, event):
        """It happens when the first new fold has been stored."""
        self.edit()
        store = Outcome.store
        with self.monkeypatch.context() as patch:

            def stored(*arguments):
                patch.undo()
                store(*arguments)
                event()

            patch.setattr(Outcome, "store", stored)
            self.run()

    def _write(self, path, digit):
        self.digits[path] = digit
        set_digit(path, digit)

    def expected(self):
        return {
            folder: {"".join(str(self.digits[self.home / folder / name]) for name in FILES)}
            for folder in self.settings["folders"]
        }


ACTIONS = [
    *["edit", "undo", "change_a_setting"] * 3,
    *["edit_during_a_run", "interrupt"] * 2,
    *["rerun", "record_again", "run_short_of_space"],
]


@pytest.mark.slow
@pytest.mark.usefixtures("quick_workers")
@pytest.mark.parametrize("seed", range(2))
def test_a_run_gives_what_an_empty_cache_gives(seed, tmp_path, monkeypatch):
    researcher = Researcher(tmp_path, seed, monkeypatch)
    history = researcher.random.sample(ACTIONS, len(ACTIONS))
    for step, action in enumerate(history):
        getattr(researcher, action)()
        if step % 2 == 0:
            continue
        results = researcher.run()
        assert digits_seen(results) == researcher.expected(), history[: step + 1]
        with monkeypatch.context() as patch:
            patch.setenv("BCIDA_CACHE_DIR", str(tmp_path / f"empty{step}"))
            afresh = researcher.run()
        pd.testing.assert_frame_equal(results.predictions, afresh.predictions, check_exact=True)
        assert results.run["methods"] == afresh.run["methods"]
