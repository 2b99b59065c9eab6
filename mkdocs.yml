site_name: emo
site_description: Find the Pareto front of an expensive simulator in few evaluations
use_directory_urls: false  # so that the built site also works from a folder
strict: true
exclude_docs: "*.py"

theme:
  name: material
  font: false  # or the pages would ask another host for it
  features: [content.code.copy, navigation.footer, navigation.sections, toc.follow]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false }
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

nav:
  - Welcome: index.md
  - The ideas: ideas.md
  - Tutorials:
      - A Python function: tutorials/function.md
      - A solver on a queue: tutorials/solver.md
      - Experiments by spreadsheet: tutorials/spreadsheet.md
      - A fit and a mask: tutorials/curves.md
  - Asking the question:
      - Studies in Python: studies.md
      - Variables and constraints: variables.md
      - Curves and calibration: curves.md
      - Changing the question: changing.md
      - Cheap levels: fidelity.md
      - Accurate models: learning.md
      - Tolerances: tolerances.md
      - Random inputs and reliability: reliability.md
      - Surrogates: surrogates.md
  - Getting results:
      - Connecting a solver: solvers.md
      - Cases, stages and functions: stages.md
      - Clusters: clusters.md
      - Windows: windows.md
      - Results by hand: tables.md
      - Failures and resuming: failures.md
      - Optuna, Xopt and pymoo: adapters.md
  - Deciding:
      - How sure the models are: uncertainty.md
      - The report: report.md
      - The dashboard: dashboard.md
  - Other tools:
      - Designs of experiments: designs.md
      - Sensors: sensors.md
      - Networks: networks.md
      - Comparing solvers: comparing.md
  - Reference:
      - Commands and the study file: reference.md
      - Studies: api/studies.md
      - Variables: api/variables.md
      - Strategies and models: api/strategies.md
      - Figures and the report: api/figures.md
      - Designs of experiments: api/designs.md
      - Sensors and networks: api/sensors.md
      - Fronts and criteria: api/fronts.md
      - Problems and benchmarks: api/problems.md
      - Adapters: api/adapters.md
  - Background:
      - Methods: methods.md
      - Benchmarks: benchmarks.md
      - The stored format: format.md
      - Architecture: architecture.md
