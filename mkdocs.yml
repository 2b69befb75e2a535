site_name: bayeshrv
strict: true
use_directory_urls: false
theme:
  name: material
  font: false
hooks:
  - scripts/site_hooks.py
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            filters: ["!^_"]
not_in_nav: |
  /models/*
nav:
  - index.md
  - Guides: [tutorial.md, cohorts.md, reading-results.md]
  - Papers:
      - studies/index.md
      - studies/sassi.md
      - studies/hagiwara.md
      - studies/hennig.md
      - studies/costa.md
      - analyses.md
  - Methods:
      - signals.md
      - fitting.md
      - dependence.md
      - checks-and-comparison.md
      - group-model.md
      - windows.md
      - atrial-fibrillation.md
      - simulation.md
      - distributions.md
  - Reference:
      - inputs.md
      - text-files.md
      - cli.md
      - api.md
      - report.md
      - stored-formats.md
      - performance.md
      - architecture.md
