# PyPI must list this workflow, with the environment `pypi`, as a trusted publisher.
name: Publish to PyPI

on:
  release:
    types: [published]

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  build:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - name: Build
        run: python -m pip install build twine && python -m build && twine check --strict dist/*
      - name: Try the wheel outside the checkout, without torch
        run: |
          python -m pip install dist/*.whl
          cd "$RUNNER_TEMP"
          test "$(bcida-bench --version)" = "bcida-bench ${GITHUB_REF_NAME#v}"
          bcida-bench compare --dataset simulated --method ea+csp-lda
      - uses: actions/upload-artifact@v6
        with:
          name: dist
          path: dist

  publish:
    needs: build
    runs-on: ubuntu-latest
    environment: pypi
    permissions:
      id-token: write
    steps:
      - uses: actions/download-artifact@v7
        with:
          name: dist
          path: dist
      - uses: pypa/gh-action-pypi-publish@release/v1
