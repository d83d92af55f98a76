site_name: frontal-h
site_description: Approximate multifrontal factorization of large sparse matrices, as a SciPy LinearOperator
use_directory_urls: false # so that site/index.html works without a server

theme:
  name: readthedocs
  highlightjs: false # it would be fetched from the network
extra_css: [style.css]

nav: [index.md, choosing.md, guide.md, mpi.md, guarantees.md, performance.md, engine.md, method.md, reference.md]

validation:
  omitted_files: warn
  anchors: warn

hooks: [scripts/mkdocs_hook.py]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            allow_inspection: false
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 2
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - pymdownx.highlight: { noclasses: true, pygments_style: default }
  - pymdownx.superfences
  - toc: { permalink: true }
