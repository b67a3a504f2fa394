site_name: navfilter
site_dir: out/manual
strict: true
use_directory_urls: false # so that the built pages open from disk
hooks: [manual/hooks.py]
watch: [README.md, navfilter]

theme:
  name: readthedocs
  highlightjs: false # it would be fetched; Pygments colours the code instead
  navigation_depth: 2
extra_css: [manual.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.betterem # or two T* in a paragraph would be emphasis
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search

nav:
  - index.md
  - Guides:
      - guides/phone.md
      - guides/sensors.md
      - guides/raw.md
      - guides/live.md
      - guides/fleet.md
      - guides/simulate.md
      - guides/trust.md
  - Reference:
      - reference/commands.md
      - reference/python.md
      - reference/settings.md
      - reference/formats.md
      - reference/readers.md
      - reference/track.md
      - reference/summary.md
      - reference/report.md
      - reference/live.md
      - reference/batch.md
      - reference/scenarios.md
      - reference/tracking.md
      - reference/development.md
  - Method:
      - method/adaptive.md
      - method/sensors.md
      - method/raw.md
      - method/rtk.md
      - method/window.md
      - method/guarantees.md
      - method/solvers.md
      - method/papers.md
      - method/results.md
      - method/speed.md
      - method/drives.md
      - method/fitting.md
