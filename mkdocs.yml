site_name: qpfexplore
site_description: Error bars for precipitation forecasts
use_directory_urls: false  # so that the site also opens from a folder
theme:
  name: material
  font: false  # it would come from another host
  features: [navigation.sections, navigation.footer, content.code.copy]
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}
hooks: [scripts/manual_hooks.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            docstring_section_style: list
            force_inspection: true  # shared parts of the docstrings are filled in on import
            heading_level: 3
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - Start: [tour.md, install.md]
  - How to:
      [own-files.md, archives.md, stores.md, notebooks.md, strata.md, heavy-rain.md, scenarios.md, own-methods.md,
       teaching.md, live-contest.md]
  - Reference:
      [findings.md, methods.md, verification.md, dashboard.md, cache.md, data.md, ledger.md, formats.md, commands.md,
       api.md, performance.md, references.md]
  - Contribute: [extending.md, testing.md]
