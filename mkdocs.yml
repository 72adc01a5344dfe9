site_name: dfo-tune
site_description: Derivative-free tuning of machine-learning systems
use_directory_urls: false  # So that the site also works from a disk.
hooks: [docs/site_hooks.py]
exclude_docs: |
  /site_hooks.py
  __pycache__/
not_in_nav: source/

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., integrations]
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            docstring_section_style: list
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/scikit-learn.md
      - tutorials/optuna.md
      - tutorials/policy-search.md
      - tutorials/agents.md
      - tutorials/robustness.md
  - Guides:
      - The four jobs:
          - scikit-learn.md
          - tables.md
          - validation.md
          - reading.md
          - optuna.md
          - policy-search.md
          - robustness.md
      - Any function:
          - minimize.md
          - trainings.md
          - scripts.md
          - noise.md
          - constraints.md
          - structure.md
          - global.md
      - Running a search:
          - methods.md
          - command-line.md
          - workers.md
          - checkpoints.md
          - warm-start.md
          - plots.md
  - Reference:
      - reference.md
      - API:
          - api/scikit-learn.md
          - api/optuna.md
          - api/policy-search.md
          - api/agents.md
          - api/robustness.md
          - api/minimize.md
          - api/problems.md
          - api/plots.md
          - api/methods.md
          - api/base.md
  - Benchmarks: benchmarks.md
  - Checks: checks.md
  - Development:
      - contributing.md
      - writing-methods.md
      - architecture.md
      - changelog.md
