# `mkdocs build` writes the manual and the leaderboard to site/. It needs the extra `docs`.
site_name: bcida-bench
site_description: Leak-proof benchmarks and a leaderboard for domain adaptation in EEG decoding
strict: true
use_directory_urls: false
hooks: [docs/_site/hooks.py]
exclude_docs: |
  /_site/*
  !/_site/*.css
extra_css: [_site/tables.css]
validation:
  links:
    anchors: warn

theme:
  name: material
  font: false
  icon:
    logo: material/sine-wave
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: white
      accent: indigo
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: black
      accent: indigo

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            # fit and a decoder's methods describe keywords that they take through **.
            docstring_options: {warn_unknown_params: false}
            docstring_section_style: list
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            filters: ["!^_"]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # The anchors that GitHub gives, so that one link works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

# The hooks make index.md and contributing.md from the checkout's own pages, and link the
# leaderboard. A page that is not listed here goes to the end of Guide, or of Methods.
nav:
  - Home: index.md
  - tutorial.md
  - glossary.md
  - results.md
  - Guide:
      - compare.md
      - protocols.md
      - reports.md
      - audit.md
      - paper.md
      - your-data.md
      - decoder.md
      - moabb.md
      - chains.md
      - networks.md
      - writing-a-method.md
      - suites.md
      - leaderboard.md
      - cache.md
      - clusters.md
  - Methods:
      - methods/auto.md
      - methods/baselines.md
  - Reference:
      - api.md
      - manifest.md
      - writing-a-dataset.md
      - statistics.md
      - simulator.md
      - performance.md
      - upgrading.md
      - architecture.md
      - contributing.md
