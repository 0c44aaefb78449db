name: Publish the manual and the leaderboard

on:
  push:
    branches: [main]
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: pages

defaults:
  run:
    shell: bash

jobs:
  build:
    runs-on: ${{ vars.BCIDA_RUNNER || 'ubuntu-latest' }}
    env:
      BCIDA_DATA_DIR: ${{ vars.BCIDA_DATA_DIR }}
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      # Only the methods installed here are run again. Add a plugin once you have read its code.
      - name: Install
        run: python -m pip install --constraint constraints.txt ".[deep,docs]"
      # The marks of earlier builds. A pull request cannot write to the main branch's caches.
      - uses: actions/cache@v5
        with:
          path: ~/.cache/bcida-bench/*/verdicts
          key: verdicts-${{ github.run_id }}
          restore-keys: verdicts-
      # An entry that cannot be checked or reproduced stops nothing: the site says so of it.
      - name: Recompute all scores and rerun new entries
        run: bcida-bench leaderboard verify leaderboard --rerun --new-only --timeout 1800
        continue-on-error: true
        timeout-minutes: 300
      - name: Build the site
        run: python -m mkdocs build
      - uses: actions/upload-pages-artifact@v5
        with:
          path: site

  deploy:
    needs: build
    runs-on: ubuntu-latest
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.deploy.outputs.page_url }}
    steps:
      - id: deploy
        uses: actions/deploy-pages@v5
