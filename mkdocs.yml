site_name: roaf
site_dir: build/site
use_directory_urls: false  # so that the site also opens from the disk
strict: true
hooks: [docs/site/hooks.py]
exclude_docs: site/

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/packages]
          options:
            show_source: false
            show_bases: false
            show_root_toc_entry: false
            heading_level: 2
            filters: ["!^_", "!^check", "!^SAVED$", "!^COVARIANCE$"]
            # The types stand in the descriptions, with the shapes.
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            docstring_section_style: list

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-estimate.md
      - tutorials/first-filter.md
      - tutorials/sweep.md
      - tutorials/own-data.md
      - tutorials/own-model.md
      - tutorials/model-error.md
      - peers.md
  - Background:
      - method.md
      - homogeneous.md
      - local-filter.md
      - errata.md
  - Guides:
      - estimator.md
      - filters.md
      - baselines.md
      - experiments.md
      - twins.md
      - sweeps.md
      - tune.md
      - loading.md
      - ocean.md
      - analyse.md
      - assimilate.md
      - files.md
      - own-model.md
      - own-filter.md
      - program.md
  - Results:
      - results.md
      - figures.md
      - cost.md
      - speed.md
  - Reference:
      - roaf.estimator: api/estimator.md
      - roaf.estimator.filters: api/filters.md
      - roaf.models: api/models.md
      - roaf.experiments: api/experiments.md
      - roaf.experiments.analyse: api/analyse.md
  - The project:
      - CHANGELOG.md
      - CONTRIBUTING.md
      - architecture.md
