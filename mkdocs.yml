site_name: dendrobayes
site_description: Does a real neuron compute a Bayesian posterior, and where does it stop?
site_dir: build/manual
use_directory_urls: false  # so that the pages open from disk
strict: true
validation:
  anchors: warn
  omitted_files: warn
theme:
  name: readthedocs
  highlightjs: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true  # The keywords' documentation is added as the package is imported.
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            show_signature: false
            docstring_section_style: list
            heading_level: 3
            merge_init_into_class: true
            filters: ["!^_"]
nav:
  - index.md
  - How to:
      - check-my-cell.md
      - fit-parameters.md
      - networks.md
      - other-simulators.md
      - own-input.md
      - synapses.md
  - glossary.md
  - Results:
      - results/index.md
      - results/pooling.md
      - results/efficiency.md
      - results/certainty.md
      - results/apical.md
      - results/spikes.md
      - results/claims.md
      - results/atlas.md
      - results/published-models.md
  - Methods:
      - model.md
      - estimation.md
      - apical.md
      - checks.md
      - tasks-on-cells.md
      - spikes.md
      - reduction.md
      - engine.md
      - budget.md
  - Reference:
      - cells.md
      - models.md
      - collections.md
      - python.md
      - reference.md
      - performance.md
      - extending.md
