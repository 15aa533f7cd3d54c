site_name: sae-stan
site_description: Hierarchical Bayes small area estimation on Stan
strict: true
use_directory_urls: false  # so that the pages open straight from a folder

theme:
  name: readthedocs
  highlightjs: false  # it would come from the network; Pygments colours the code instead
  navigation_depth: 3
extra_css: [theme/manual.css]
exclude_docs: |
  theme/*.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks: [docs/theme/hooks.py]

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            extensions: [docs/theme/parameters.py]
            heading_level: 3
            members: false  # a member is public only if the reference lists it
            members_order: source
            inherited_members: [cell_moments]
            merge_init_into_class: true
            separate_signature: true
            show_attribute_values: false
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Start here:
      - Overview: index.md
      - Tutorial: tutorial.md
      - Choosing a model: choosing.md
      - Coming from R: from-r.md
      - Case studies: case-studies.md
  - Your data:
      - Reading tables: reading.md
      - Direct estimates: survey.md
      - Survey designs: designs.md
      - Population tables: populations.md
  - Models:
      - Area-level models: area-level.md
      - Rates: rates.md
      - Yes/no answers: binary.md
      - Counts: counts.md
      - Amounts: continuous.md
      - Poverty maps: poverty-maps.md
      - Classes: classes.md
      - More effects: effects.md
      - Time: time.md
      - Your own Stan program: custom.md
  - Judging a fit:
      - The verdict: guards.md
      - Convergence: convergence.md
      - Checks and plots: checking.md
      - Validation: validation.md
      - Leaving areas out: cross-validation.md
      - ArviZ: arviz.md
  - Results:
      - Publishing: publishing.md
      - The report: report.md
      - Files and the command line: files.md
  - Background:
      - Accuracy: accuracy.md
      - Speed: speed.md
      - Engines: engines.md
      - Departures from the papers: departures.md
  - Reference:
      - Interface: reference.md
      - Upgrading from 0.1.0: upgrading.md
      - Contributing: contributing.md
