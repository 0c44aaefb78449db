"""Plugins are found by entry point, and a broken one harms no other."""

import json
import subprocess
import sys

import pytest

from bcida_bench import InputError
from plugin_files import add_plugin, method_plugin
from synthetic import run, synthetic_dataset


def listed(cli, kind):
    done = cli("list", kind, "--json")
    assert done.returncode == 0
    return {row["name"]: row for row in json.loads(done.stdout)}, done.stderr


def test_list_shows_needs_and_origin_and_every_built_in_loads(cli, tmp_path, monkeypatch):
    add_plugin(tmp_path, "theirs", method_plugin("mine"), monkeypatch)
    methods, complaints = listed(cli, "methods")
    assert not complaints
    assert (methods["mine"]["package"], methods["mine"]["version"]) == ("theirs", "2.5")
    assert methods["ea-csp-lda"]["access"] == ["unlabeled", "source-free", "online"]
    assert all(row["twin"] in (None, *methods) for row in methods.values())
    text = " ".join(cli("list").stdout.split())
    assert "mine (access none; time series; from theirs 2.5)" in text
    assert all(name in text for name in ("BNCI2014_001", "simulated-errp", "bci-iv-2b"))


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import not_installed", "No module named 'not_installed'"),
        ("raise SystemExit('bye')", "SystemExit: bye"),
        (method_plugin("x").replace("bcida_methods", "bcida_method"), "Did you mean bcida_methods"),
        (method_plugin("x").replace("@hookimpl\n", ""), "lacks the @bcida_bench.hookimpl"),
        (method_plugin("x") + "BCIDA_API = 99", "needs plugin API 99"),
        (method_plugin("x").replace("return [", "return ['text', "), "must return MethodSpecs"),
        (method_plugin("x").replace("')]", "', access='all')]"), "unknown access 'all'"),
        ("", "has no hook"),
    ],
)
def test_a_broken_plugin_is_named_and_the_rest_work(source, cause, cli, tmp_path, monkeypatch):
    add_plugin(tmp_path, "broken", source, monkeypatch)
    methods, complaints = listed(cli, "methods")
    assert "csp-lda" in methods
    assert "plugin broken (broken 2.5) is not loaded" in complaints
    assert cause in complaints
    assert "plugin broken" in cli("compare", "--method", "x").stderr


def test_two_plugins_with_one_name_are_never_resolved_silently(cli, tmp_path, monkeypatch):
    add_plugin(tmp_path, "rival", method_plugin("mdm"), monkeypatch)
    assert "more than one plugin" in listed(cli, "methods")[1]
    with pytest.raises(InputError, match=r"rival/mdm or bcida-bench/mdm"):
        run(synthetic_dataset(), "mdm")
    scores = run(synthetic_dataset(), ["rival/mdm", "bcida-bench/mdm"]).scores
    means = scores.groupby("method").accuracy.mean()
    assert (means["rival/mdm"], means["bcida-bench/mdm"]) == (0.5, 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--method", "csp-ldaa"], "Did you mean csp-lda"),
        (["--dataset", "bnci2014001"], "Did you mean BNCI2014_001"),
        (["--dataset", "./nowhere"], "there is no folder ./nowhere"),
        (["--dataset", "simulated:n_subject=3"], "Did you mean n_subjects"),
        (["--method", "ts-lr:c=1"], "unknown parameter 'c'. Did you mean C"),
        (["--method", "ts-lr:C=1,2"], "expected key=value"),
        (["--method", "missing.py:Thing"], "there is no file missing.py"),
        (["--calibration", "five"], "expected whole numbers"),
        (["--band", "30,8"], "from a lower to a higher"),
        (["--label-map", "a"], "--label-map"),
    ],
)
def test_bad_input_is_one_line_and_status_2(arguments, message, cli):
    done = cli("compare", *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    (line,) = done.stderr.splitlines()
    assert message in line


@pytest.mark.parametrize("arguments", [["--help"], ["list"], ["compare", "--help"], ["cache"]])
def test_help_and_list_import_no_numerical_library(arguments):
    line = [sys.executable, "-X", "importtime", "-m", "bcida_bench", *arguments]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    imported = {row.rpartition("|")[2].strip() for row in done.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"numpy", "pandas", "scipy", "sklearn", "mne", "moabb", "torch"}
