site_name: scr_models
theme:
  name: readthedocs
  highlightjs: false
strict: true
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Start: index.md
  - Your data: data.md
  - Other programs' files: formats.md
  - Choosing a model: choosing.md
  - The models: models.md
  - Open populations: open.md
  - Ages, states, emigration, deaths and density: lives.md
  - Searches and telemetry: searches.md
  - Unmarked animals and uncertain identity: identity.md
  - Several surveys: integrated.md
  - Distance sampling: distance.md
  - Checking and comparing: checking.md
  - Maps and saved fits: maps.md
  - From a fit to a decision: decisions.md
  - Simulation and many fits: simulation.md
  - Your own model: custom.md
  - From other programs: migrating.md
  - From R: r.md
  - Glossary: glossary.md
  - References: references.md
  - Validation and speed: validation.md
  - Limits: limits.md
  - Architecture: architecture.md
  - The kernel and the samplers: kernel.md
  - API: api.md
hooks:
  - notebooks/pages.py
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            members_order: alphabetical
