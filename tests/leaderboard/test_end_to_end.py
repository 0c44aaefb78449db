"""A stranger's plugin reaches the site, by the commands of the manual and of the workflows."""

import os
import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import yaml

from bcida_bench._cli import build_parser
from browser import chromium, offline_page
from fresh_install import ROOT, SCRIPTS, install

WORKFLOWS = ROOT / ".github" / "workflows"
#: Installed beside the shipped suites: `simulated` would add a minute, and show no more.
SUITE = """
format = 1
version = 1
official = true
simulated = true

[[experiments]]
dataset = "simulated:n_subjects=3,n_sessions=1,n_trials=24,n_channels=6"
evaluation = "cross-subject"
access = "unlabeled"
band = [8, 32]
metric = "balanced_accuracy"
"""

pytestmark = pytest.mark.slow


def git(folder, *arguments):
    line = ["git", "-c", "user.name=Maintainer", "-c", "user.email=m@example.org", *arguments]
    return subprocess.run(line, cwd=folder, check=True, capture_output=True, text=True).stdout


@pytest.fixture(scope="module")
def stranger(tmp_path_factory):
    """An environment with a plugin, whose run was pushed to the repository board.git."""
    env = install(tmp_path_factory)
    (shipped,) = env.folder.glob("venv/[Ll]ib/**/site-packages/bcida_suites/simulated.toml")
    shipped.with_name("small.toml").write_text(SUITE)
    env.run("bcida-bench", "new", "method", "my-idea")
    env.pip_install("--no-deps", "./my-idea")
    git(env.folder, "init", "--bare", "--initial-branch=main", "board.git")
    git(env.folder, "clone", "board.git", "start")
    start = env.folder / "start"
    (start / "leaderboard" / "submissions").mkdir(parents=True)
    (start / "leaderboard" / "submissions" / ".gitkeep").touch()
    shutil.copy(ROOT / "mkdocs.yml", start)
    shutil.copytree(ROOT / "docs" / "_site", start / "docs" / "_site")
    (start / "README.md").write_text("# Home\n\nSee [the settings](mkdocs.yml).")
    git(start, "add", ".")
    git(start, "commit", "-m", "Start")
    git(start, "push", "origin", "HEAD:main")
    compare = "compare --suite small --method my-idea --jobs 0 --out run"
    env.run("bcida-bench", *compare.split())
    env.run(
        "bcida-bench", "submit", "run", "--author", "Zoë Stranger", "--leaderboard", "board.git"
    )
    return env


def merged(env, checkout, change=None):
    """What a pull request's workflow checks out: the branch merged into main."""
    (branch,) = git(env.folder / "board.git", "branch", "--list", "submit/*").split()
    git(env.folder, "clone", "--branch", branch, "board.git", str(checkout))
    if change:
        change(checkout)
        git(checkout, "add", ".")
        git(checkout, "commit", "-m", "Change")
    git(checkout, "checkout", "main")
    git(checkout, "merge", "--no-ff", "--no-edit", branch)
    return checkout


def run_workflow(name, job, env, checkout, **inputs):
    """Run a job's commands as GitHub does, but for the installation, which ``env`` stands for."""
    steps = yaml.safe_load((WORKFLOWS / name).read_text())["jobs"][job]["steps"]
    path = f"{env.folder / 'venv' / SCRIPTS}{os.pathsep}{os.environ['PATH']}"
    said = ""
    for step in steps:
        if "run" in step and step["name"] != "Install":
            done = subprocess.run(
                [shutil.which("bash"), "-eo", "pipefail", "-c", step["run"]],
                cwd=checkout,
                env=os.environ | {"PATH": path} | inputs,
                capture_output=True,
                text=True,
            )
            said += done.stdout + done.stderr
            if done.returncode and not step.get("continue-on-error"):
                return step["name"], said
    return None, said


def test_a_plugins_submission_is_verified_published_and_found_in_a_browser(stranger, tmp_path):
    checkout = merged(stranger, tmp_path / "checkout")
    failed, said = run_workflow("verify-submissions.yml", "verify", stranger, checkout)
    assert failed is None and "1 submission: 1 recomputed" in said, said
    failed, said = run_workflow("publish-leaderboard.yml", "build", stranger, checkout)
    assert failed is None and "1 entry: 1 reproduced" in said, said

    with chromium() as browser, offline_page(browser) as page:
        assert 'href="leaderboard/index.html"' in (checkout / "site" / "index.html").read_text(
            "utf-8"
        )
        page.goto((checkout / "site" / "leaderboard" / "index.html").as_uri())
        assert page.get_by_role("link", name="Manual").get_attribute("href") == "../index.html"
        page.locator("#entered").get_by_text("cross-subject, access unlabeled").click()
        row = page.locator("#board").get_by_role("row").filter(has_text="my-idea")
        assert "Zoë Stranger" in row.inner_text()
        assert row.locator(".mark").inner_text() == "reproduced"
        assert row.locator("b").inner_text() == f"{100 * mean_score(stranger.folder / 'run'):.1f}"
        row.get_by_role("link").click()
        command = page.locator("pre").first.inner_text()
        assert command == "bcida-bench compare --suite small --method my-idea"
        assert page.locator(".subjects section").first.locator("tbody tr").count() == 3


def test_the_workflow_that_fills_a_suite_goes_on_from_its_earlier_entries(stranger, tmp_path):
    for method in ("mdm", "csp-lda"):
        git(stranger.folder, "clone", "board.git", str(tmp_path / method))
        inputs = {"SUITE": "small", "OPTIONS": f"--method {method} --jobs 0"}
        failed, said = run_workflow(
            "enter-methods.yml", "enter", stranger, tmp_path / method, **inputs
        )
        assert failed is None, said
    added = git(stranger.folder / "board.git", "diff", "--name-only", "main", "entries/small")
    assert [name.rpartition("-")[0] for name in added.split()] == [
        "leaderboard/submissions/small/csp-lda",
        "leaderboard/submissions/small/mdm",
    ]


def mean_score(run):
    scores = pd.read_csv(run / "scores.csv").query("method == 'my-idea'")
    return scores.groupby("subject").balanced_accuracy.mean().mean()


def edit_a_score(checkout):
    (path,) = checkout.glob("leaderboard/submissions/*/*.json")
    path.write_text(path.read_text().replace('"score":0.', '"score":0.9', 1))


def add_code(checkout):
    Path(checkout, "sitecustomize.py").write_text("")


@pytest.mark.parametrize(
    ("change", "step", "cause"),
    [(edit_a_score, "Recompute", "edited score"), (add_code, "Refuse", "sitecustomize.py")],
)
def test_a_bad_pull_request_fails_its_workflow(stranger, tmp_path, change, step, cause):
    checkout = merged(stranger, tmp_path / "checkout", change)
    failed, said = run_workflow("verify-submissions.yml", "verify", stranger, checkout)
    assert failed.startswith(step)
    assert cause in said


@pytest.mark.parametrize("path", sorted(WORKFLOWS.iterdir()), ids=lambda path: path.name)
def test_the_workflows_name_files_extras_and_flags_that_exist(path):
    jobs = yaml.safe_load(path.read_text())["jobs"].values()
    script = "\n".join(step.get("run", "") for job in jobs for step in job["steps"])
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"][
        "optional-dependencies"
    ]
    assert "pip install" in script
    assert all((ROOT / name).is_file() for name in re.findall(r"--constraint (\S+)", script))
    assert all(set(own.split(",")) <= extras.keys() for own in re.findall(r"\.\[(.*)\]", script))
    for line in re.findall(r"^bcida-bench (.*)", script, re.MULTILINE):
        build_parser().parse_args(line.replace('"${options[@]}"', "").split())
