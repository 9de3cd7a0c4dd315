# mkdocs build -f tools/site/mkdocs.yml; or serve, in place of build.
site_name: streamecg
docs_dir: ../../docs
site_dir: ../../build/site
strict: true
hooks: [front_page.py]
theme:
  name: readthedocs
  highlightjs: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - How to:
      - how-to/monitor.md
      - how-to/windows.md
      - how-to/record.md
      - how-to/control.md
      - how-to/study.md
      - how-to/review.md
      - how-to/stimuli.md
      - how-to/pipe.md
      - how-to/replay.md
      - how-to/people.md
      - how-to/eeg.md
      - how-to/canceller.md
      - how-to/spectra.md
  - Python: [api.md, tutorial.md, reference.md, plugins.md]
  - Reference: [devices.md, commands.md, control.md, windows.md, measures.md, studies.md, outlets-and-files.md, glossary.md, upgrading.md]
  - Papers: [papers/jani-islam.md, papers/al-shoshan.md, papers/mousa-saleem.md, papers/mihandoost-amirani.md]
  - Background: [methods.md, accuracy.md, speed.md, references.md, replay_data/README.md]
  - Development: [contributing.md, architecture.md, training.md]
