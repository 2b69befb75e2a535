site_name: bayeshrv
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [site.css]
hooks:
  - scripts/site_hooks.py
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            # A PyMC distribution takes its parameters through `dist`, not `__init__`.
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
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
  /studies/*-rows.md
nav:
  - index.md
  - Tutorial:
      - install.md
      - tutorial.md
  - How-to guides:
      - indices.md
      - from-other-tools.md
      - beats.md
      - ecg.md
      - review.md
      - clock.md
      - cohorts.md
      - before-and-after.md
      - day-and-night.md
      - regression.md
      - one-person.md
      - planning.md
      - paper.md
      - windows.md
      - atrial-fibrillation.md
      - simulation.md
      - analyses.md
      - own-model.md
      - pymc-and-arviz.md
      - own-family.md
  - Explanation:
      - reading-results.md
      - glossary.md
      - dependence.md
      - dynamic.md
      - checks-and-comparison.md
      - group-model.md
      - regression-model.md
      - studies/index.md
      - studies/sassi.md
      - studies/hagiwara.md
      - studies/hennig.md
      - studies/costa.md
  - Reference:
      - inputs.md
      - text-files.md
      - signals.md
      - fitting.md
      - distributions.md
      - report.md
      - reference-ranges.md
      - cli.md
      - api.md
      - stored-formats.md
      - corrections.md
      - performance.md
      - architecture.md
