site_name: tte_jax
docs_dir: build/pages # which docs/site.py writes
site_dir: build/site
use_directory_urls: false
theme:
  font: false
  features: [navigation.sections, content.code.copy, search.highlight]
markdown_extensions:
  - admonition
  - tables
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            line_length: 90
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options: {warnings: false}
nav:
  - Start: index.md
  - Choosing a method: choosing.md
  - Tutorials:
      - Lifetimes: tutorials/lifetimes.md
      - An intervention: tutorials/intervention.md
      - Growth: tutorials/growth.md
      - Cohorts: tutorials/cohorts.md
      - Warranty: tutorials/warranty.md
      - A trial's size: tutorials/trial.md
      - Your own estimator: tutorials/research.md
  - Methods: [lifetimes.md, models.md, hybrid.md, fleets.md, decisions.md, accelerated.md, regression.md, competing.md, scoring.md, own-model.md, derivatives.md, growth.md, cohorts.md, drift.md, outbreaks.md, intervals.md, coverage.md, papers.md]
  - Working with it: [cli.md, files.md, api.md, migrating.md, studies.md, trials.md, jax.md, scale.md, performance.md, architecture.md]
  - Reference: [reference/lifetimes.md, reference/fleets.md, reference/regression.md, reference/growth.md, reference/cohorts.md, reference/studies.md]
