# Fills a suite's boards and pushes the branch entries/SUITE. If it runs out of time, start it again:
# the branch keeps the finished entries, and the cache the folds of the unfinished ones.
name: Enter the built-in methods

on:
  workflow_dispatch:
    inputs:
      suite:
        description: An official suite, such as bnci2014-004
        required: true
      options:
        description: More options of `bcida-bench leaderboard enter`
        default: --no-networks

permissions:
  contents: write

concurrency:
  group: enter-${{ inputs.suite }}

defaults:
  run:
    shell: bash

jobs:
  enter:
    runs-on: ${{ vars.BCIDA_RUNNER || 'ubuntu-latest' }}
    env:
      SUITE: ${{ inputs.suite }}
      OPTIONS: ${{ inputs.options }}
    steps:
      - uses: actions/checkout@v6
        with:
          fetch-depth: 0
      - name: Go on from the entries of earlier runs
        run: |
          git config user.name github-actions
          git config user.email github-actions@users.noreply.github.com
          if git show-ref --quiet --verify "refs/remotes/origin/entries/$SUITE"; then
            git merge --no-edit "origin/entries/$SUITE"
          fi
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - name: Install
        run: python -m pip install --constraint constraints.txt ".[deep]"
      - uses: actions/cache/restore@v5
        with:
          path: ~/.cache/bcida-bench/*/folds
          key: folds-${{ inputs.suite }}/${{ github.run_id }}-${{ github.run_attempt }}
          restore-keys: folds-${{ inputs.suite }}/
      - name: Enter
        run: |
          read -r -a options <<< "$OPTIONS"
          bcida-bench leaderboard enter leaderboard --suite "$SUITE" "${options[@]}"
        timeout-minutes: 330
      - uses: actions/cache/save@v5
        if: always()
        with:
          path: ~/.cache/bcida-bench/*/folds
          key: folds-${{ inputs.suite }}/${{ github.run_id }}-${{ github.run_attempt }}
      - name: Push what is finished
        if: always()
        run: |
          git add --all leaderboard/submissions
          git diff --cached --quiet && exit 0
          git commit --message "Enter the built-in methods on $SUITE"
          git push origin "HEAD:refs/heads/entries/$SUITE"
