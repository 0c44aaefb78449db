"""A failure comes with its traceback, whose short form starts in the user's code."""

import pytest

from bcida_bench._contract.tracebacks import is_users_file, short_traceback
from synthetic import run, synthetic_dataset

IDEA = """
from sklearn.dummy import DummyClassifier

def look_up(settings):
    return settings["rate"]

class Broken(DummyClassifier):
    def __init__(self, stage="fit", other=0):
        super().__init__()
        self.stage, self.other = stage, other

    def fit(self, X, y):
        if self.stage == "fit":
            look_up({})
        return super().fit(X, y)

    def adapt(self, X):
        if self.stage == "adapt":
            look_up({})

    def predict(self, X):
        look_up({})
"""


@pytest.mark.parametrize("stage", ["fit", "adapt", "predict", "predict,other=1|2"])
def test_the_run_keeps_where_a_method_raised(stage, tmp_path):
    (tmp_path / "idea.py").write_text(IDEA)
    results = run(synthetic_dataset(), f"{tmp_path / 'idea.py'}:Broken:stage={stage}")
    (whole,) = {item["text"] for item in results.run["tracebacks"]}
    assert "fitting.py" in whole
    frames = [line for line in short_traceback(whole).splitlines() if line.startswith("  File")]
    assert [line.split()[-1] for line in frames] == [stage.partition(",")[0], "look_up"]
    assert "idea.py" in frames[0]
    assert "KeyError: 'rate'" in short_traceback(whole)


def frames(*paths):
    lines = [f'  File "{path}", line 1, in f\n    code()' for path in paths]
    return "\n".join(["Traceback (most recent call last):", *lines, "ValueError: no", ""])


def test_libraries_are_left_out_but_for_the_frame_that_raised():
    library = "/env/lib/python3.12/site-packages/sklearn/base.py"
    plugin = "/env/lib/python3.12/site-packages/mine/model.py"
    whole = frames("/src/bcida_bench/_engine/fitting.py", library, plugin, library, library)
    assert short_traceback(whole) == frames(plugin, library).strip()
    assert short_traceback(frames(library, library)) == frames(library).strip()
    assert len(short_traceback(frames(*[plugin] * 50)).splitlines()) < 15
    assert short_traceback("") == ""


@pytest.mark.parametrize(
    ("path", "is_theirs"),
    [
        (r"C:\Python312\Lib\site-packages\numpy\core.py", False),
        (r"C:\Python312\Lib\copy.py", False),
        (r"C:\work\idea.py", True),
        ("/usr/lib/python3.11/copy.py", False),
        ("<frozen importlib._bootstrap>", False),
        ("/home/me/bcida_bench/experiments/idea.py", True),
        ("/tmp/ipykernel_1/23.py", True),
        ("<ipython-input-3-abc>", True),
    ],
)
def test_whose_a_file_is(path, is_theirs):
    assert is_users_file(path) == is_theirs
