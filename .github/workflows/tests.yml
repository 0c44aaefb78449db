name: Tests

on:
  push:
    branches: [main]
  pull_request:
    paths-ignore: ["leaderboard/submissions/**"]

permissions:
  contents: read

concurrency:
  group: tests-${{ github.ref }}
  cancel-in-progress: true

defaults:
  run:
    shell: bash

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 90
    env:
      PYTHONUTF8: "1"
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
          cache-dependency-path: constraints.txt
      - name: Install
        run: python -m pip install --constraint constraints.txt --editable ".[deep,cluster,dev,docs]"
      - name: Lint
        if: runner.os == 'Linux'
        run: ruff check . && ruff format --check . && mypy && lint-imports
      # With CI set, a test fails if it lacks the maintainers' recordings or a browser.
      - name: Test
        run: CI='' python -m pytest -n auto --dist loadfile
      - name: Build the site
        run: python -m mkdocs build

  # The quick tests again, as a user with today's Python and libraries and no PyTorch meets them.
  newest:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.x"
      - name: Install
        run: python -m pip install --editable ".[dev]"
      - name: Test
        run: CI='' python -m pytest -m "not slow" --deprecations-are-errors
