site_name: scr_models
theme:
  name: readthedocs
  highlightjs: false
extra_css:
  - tables.css
strict: true
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Start:
      - Start: index.md
      - The ideas, in pictures: ideas.md
      - Your data: data.md
  - The main models:
      - Choosing a model: choosing.md
      - The models: models.md
      - Distance sampling: distance.md
      - Checking and comparing: checking.md
      - Maps and saved fits: maps.md
      - From a fit to a decision: decisions.md
      - Planning a survey: planning.md
  - Further models:
      - Open populations: open.md
      - Ages, states, emigration, deaths and density: lives.md
      - Searches and telemetry: searches.md
      - Unmarked animals and uncertain identity: identity.md
      - Several surveys: integrated.md
      - Simulation and many fits: simulation.md
      - Your own model: custom.md
  - Files and other programs:
      - Other programs' files: formats.md
      - From other programs: migrating.md
      - From R: r.md
  - Reference:
      - Glossary: glossary.md
      - Limits: limits.md
      - References: references.md
      - Validation and speed: validation.md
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
