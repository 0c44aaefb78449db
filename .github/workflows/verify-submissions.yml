name: Verify submissions

on:
  pull_request:
    paths: ["leaderboard/submissions/**"]

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  verify:
    runs-on: ${{ vars.BCIDA_RUNNER || 'ubuntu-latest' }}
    timeout-minutes: 120
    env:
      BCIDA_DATA_DIR: ${{ vars.BCIDA_DATA_DIR }}
    steps:
      # This is the pull request merged into its base, and HEAD^ is the base.
      - uses: actions/checkout@v6
        with:
          fetch-depth: 2
          persist-credentials: false
      # First, so that the code and the suites that judge a submission are the base's own.
      - name: Refuse changes outside the submissions
        run: git diff --exit-code --stat HEAD^ HEAD -- . ':!leaderboard/submissions'
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - name: Install
        run: python -m pip install --constraint constraints.txt .
      - name: Recompute the scores of new and changed submissions
        run: |
          git diff -z --name-only --no-renames --diff-filter=d HEAD^ HEAD -- leaderboard/submissions |
            xargs -0 --no-run-if-empty bcida-bench leaderboard verify
