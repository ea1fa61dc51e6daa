# The manual as a site. From the top of the repository, `mkdocs build -f scripts/manual/mkdocs.yml` writes it to site/,
# and `mkdocs serve` with the same flag shows it. pages.py adds the pages that are not in docs/.
site_name: jaxreset
docs_dir: ../../docs
site_dir: ../../site
use_directory_urls: false  # so that links also work in a folder, with no server
hooks: [pages.py]
watch: [../../README.md, ../../jaxreset]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Overview: index.md
  - getting-started.md
  - Pricing:
      - contracts.md
      - term-sheets.md
      - models.md
      - greeks-and-policy.md
      - inverse.md
      - guarantees.md
      - projections.md
  - Files and reports:
      - books.md
      - reading.md
      - tables.md
      - chains.md
      - risk.md
  - Background:
      - method.md
      - performance.md
      - gpu.md
      - glossary.md
      - notebooks/index.md
  - For developers:
      - development.md
      - extending.md
  # pages.py appends the API reference.

theme:
  name: material
  font: false  # the site loads nothing from the network
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    scheme: default
    primary: indigo
extra_css: [manual.css]

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [../..]
          options:
            docstring_style: google
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            line_length: 88
            show_bases: false  # they are private
            show_overloads: false
            show_root_heading: true
            show_source: false
