# `make docs` gathers the pages in docs_dir, laid out as here, so that links work in both places.
site_name: dervec
docs_dir: build/docs/source
site_dir: build/docs/html
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: README.md
  - Questions:
      - Is my quote worth it?: docs/quote.md
      - What does a new rate do?: docs/rates.md
      - Who adopts, and when?: docs/adoption.md
      - What does it do to the feeder?: docs/feeder.md
      - How do I reproduce the paper?: docs/paper.md
      - How do I use it from JAX?: docs/jax.md
      - Using your own data: docs/your-data.md
  - Reference:
      - Command line: docs/reference/command-line.md
      - Results: docs/reference/results.md
      - Inputs: docs/reference/inputs.md
      - Layouts: docs/reference/layouts.md
      - Tariffs: docs/reference/tariffs.md
      - Systems: docs/reference/systems.md
      - Control: docs/reference/control.md
      - Model: docs/reference/model.md
      - Sizing: docs/reference/sizing.md
      - Sharing: docs/reference/sharing.md
      - Large runs: docs/reference/scaling.md
      - Python API: docs/reference/api.md
  - Project:
      - Performance: docs/performance.md
      - Design: docs/reference/design.md
      - Changelog: CHANGELOG.md

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
extra_css: [docs/wide.css]

hooks: [docs/show_scripts.py]
exclude_docs: |
  show_scripts.py
  __pycache__/

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            docstring_section_style: list
            heading_level: 3
            members: false
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_source: false
