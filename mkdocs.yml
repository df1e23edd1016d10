site_name: bayesmort
site_description: Bayesian life tables, smoothing and mortality forecasts.
# Pages then open from a folder, without a server.
use_directory_urls: false

theme:
  name: material
  font: false
  icon:
    logo: material/chart-bell-curve-cumulative
  features: [content.code.copy, navigation.footer, navigation.sections]

nav:
  - Home: index.md
  - Start:
      - Tutorial: tutorial.md
      - Which model?: choosing.md
      - Glossary: glossary.md
      - Reading data: data.md
      - Commands: commands.md
      - Coming from R: from-r.md
      - Limits: limits.md
      - Evidence: evidence.md
      - Upgrading: upgrading.md
  - Notebooks:
      - Life tables: notebooks/1-life-tables.md
      - Small populations: notebooks/2-small-populations.md
      - Forecasting: notebooks/3-forecasting.md
      - Old ages and targets: notebooks/4-old-ages-and-targets.md
      - Projection and annuities: notebooks/5-projection-and-annuities.md
      - Extending in PyMC: notebooks/6-extending-in-pymc.md
      - Small areas: notebooks/7-small-areas.md
  - Demography:
      - Life tables: life-tables.md
      - Decomposition: decomposition.md
      - Healthy life expectancy: health.md
      - Excess deaths: excess.md
      - Graduation and laws: graduation.md
      - Population projection: projection.md
      - Annuities and insurances: actuarial.md
      - Pension schemes: pensions.md
  - Models:
      - Dynamic Lee-Carter: dynamic-lee-carter.md
      - Lee-Carter: lee-carter.md
      - Cohort models: cohort-models.md
      - Stacking and comparing: stacking.md
      - Classical Lee-Carter: classical-lee-carter.md
      - Smoothing: smoothing.md
      - Small areas: small-areas.md
      - Old ages: old-ages.md
      - Calibration to targets: calibration.md
      - Your own model: terms.md
      - Working in PyMC: pymc.md
  - Fitting:
      - Inference: inference.md
      - The Laplace scheme: laplace.md
      - Saving: saving.md
      - Backtesting: backtesting.md
      - Many populations: many-populations.md
  - Results:
      - Figures: figures.md
      - The report and tables: report.md
      - Recipes: recipes.md
  - API reference:
      - Data and errors: api/data.md
      - Demography: api/demography.md
      - Models: api/models.md
      - Terms: api/terms.md
      - Results: api/results.md
      - Small areas: api/areas.md
      - Evaluation: api/evaluation.md
      - Figures and reports: api/output.md
  - Development:
      - Architecture: architecture.md
      - Algorithms: algorithms.md

extra_css: [style.css]
hooks: [docs/hooks.py]
exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - attr_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_unknown_params: false
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
            line_length: 80
