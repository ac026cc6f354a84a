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
  - Start:
      - Your data: docs/your-data.md
      - Worked examples: docs/examples.md
      - Command line: docs/command-line.md
      - Library: docs/library.md
      - Reference: docs/reference.md
  - Inputs:
      - Files: docs/inputs.md
      - Layouts: docs/layouts.md
      - Tariffs: docs/tariffs.md
      - Systems: docs/systems.md
      - Synthetic population: docs/synthetic.md
  - Studies:
      - Model: docs/model.md
      - Control: docs/control.md
      - Rules: docs/rules.md
      - Grid impact: docs/impact.md
      - Lifetime and backup: docs/lifetime.md
      - Rates: docs/rates.md
      - Adoption: docs/adoption.md
      - Sizing: docs/sizing.md
      - Sharing: docs/sharing.md
  - Project:
      - Large runs: docs/scaling.md
      - Performance: docs/performance.md
      - Design: docs/design.md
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
