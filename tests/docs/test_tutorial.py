"""The tutorial, word for word, on the real recordings."""

import re
import shlex
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "docs" / "tutorial.md"

NUMBER = re.compile(r"[+-]?\d+\.\d\b")


def parts(line):
    """Another processor may tip a trial or two, so the figures are compared apart."""
    return NUMBER.sub("", line).split(), [float(number) for number in NUMBER.findall(line)]


@pytest.mark.slow
def test_its_commands_print_what_it_shows(cli, real_data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("BCIDA_DATA_DIR", str(real_data))
    monkeypatch.setenv("COLUMNS", "80")
    printed = []
    for language, block in re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL):
        if file := re.match(r"# (\w+\.py)\n", block):
            Path(file[1]).write_text(block)
        elif language == "python":
            exec(block, {})
            assert "ea+log-power" in capsys.readouterr().out
        elif language == "sh":
            done = cli(*shlex.split(block.replace("\\\n", " "))[1:])
            assert done.returncode == 0, done.stdout + done.stderr
            printed.append(done.stdout)
        elif language == "text":
            lines = [parts(line) for line in printed[-1].splitlines()]
            for words, numbers in map(parts, block.splitlines()):
                assert (words, pytest.approx(numbers, abs=0.35)) in lines
        elif language == "latex":
            assert Path(re.search(r"\{(.*)\}", block)[1] + ".tex").is_file()
    assert len(list(Path("leaderboard/submissions/bci-iv-2a").glob("*.json"))) == 1
    assert any("--band 8,32 --window 0.5,3" in " ".join(text.split()) for text in printed)
    assert all(Path(name).is_file() for name in ("paper/methods.tex", "paper/references.bib"))
    assert len(Path("predictions.csv").read_text().splitlines()) == 1 + 45
