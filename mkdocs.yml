site_name: Cortirig
site_description: Run, record and analyse EEG-EMG studies of arm movement after stroke
strict: true
hooks: [docs/site_pages.py]
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

plugins:
  - search
  # Lab computers are often offline, so the site also works when it is opened as files.
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            preload_modules: [analysis, mocks, rig]
            heading_level: 3
            members_order: source
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start: index.md
  - Tutorials:
      - installing.md
      - first-study.md
      - old-recordings.md
      - python.md
      - Example studies: examples/index.md
  - How-to guides:
      - Set up a rig:
          - sensors.md
          - checking.md
          - verify.md
          - outputs.md
      - Run a visit:
          - plan.md
          - console.md
          - running.md
          - simulation.md
      - Write your own task:
          - own-protocol.md
          - own-cues.md
          - live-features.md
          - extending.md
      - Get results:
          - analyses.md
          - review.md
          - study.md
          - questions.md
          - import-export.md
          - export.md
      - upgrading.md
  - Reference:
      - commands.md
      - api.md
      - rig.md
      - amplifiers.md
      - delsys.md
      - protocols.md
      - cues.md
      - neurofeedback.md
      - evoked-responses.md
      - Methods:
          - analyses/coherence.md
          - analyses/coupling.md
          - analyses/mplv.md
          - analyses/overlap.md
          - analyses/ar-coherence.md
          - analyses/erd.md
          - analyses/multitaper.md
          - analyses/mep.md
          - analyses/behaviour.md
          - analyses/resting.md
      - format.md
      - tables.md
  - Explanation:
      - guarantees.md
      - alignment.md
      - cleaning.md
      - statistics.md
      - benchmarks.md
      - limits.md
