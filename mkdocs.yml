site_name: opendss-harness
strict: true
use_directory_urls: false  # so that the built site opens from a folder, with no server
hooks: [tools/mkdocs_hooks.py]
watch: [README.md, harness]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Using it:
      - Commands: commands.md
      - Planning studies: planning.md
      - Load growth and stages: growth.md
      - New connections: connections.md
      - Your own plan: your-plan.md
      - Hosting capacity: hosting.md
      - The year: year.md
      - Metered load: metered.md
      - How OpenDSS checks a year: checking.md
      - Real feeders and their services: services.md
      - Measures: measures.md
      - Prices: prices.md
      - Results: results.md
      - The map and GeoJSON: map.md
      - The work order: work-order.md
      - Feeders: feeders.md
      - Python API: python-api.md
  - Reference:
      - Study file: study-file.md
      - Arguments: reference.md
      - Devices and metrics: devices.md
      - Glossary: glossary.md
  - Methods:
      - Search: search.md
      - Engines: engines.md
      - The paper: paper.md
      - Benchmarks: benchmarks.md
  - Development: development.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the reader's own fonts, so that no page asks another host for anything
  features: [navigation.sections, content.code.copy]

markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_signature: false
            members: false
            unwrap_annotated: true
            docstring_section_style: list
