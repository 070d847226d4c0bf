site_name: pcgflow
site_dir: build/site
exclude_docs: "*.py\n__pycache__/"
theme: {name: readthedocs, highlightjs: false}
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
nav:
  - index.md
  - tutorial.md
  - Guides: [judge.md, own-recordings.md, python.md, own-network.md, own-features.md, pipeline.md, unattended.md, team.md, audit.md, serving.md]
  - Evidence: [comparing.md, results.md, model-card.md, papers.md]
  - Reference:
      - reference/commands.md
      - reference/parameters.md
      - reference/api.md
      - reference/metrics.md
      - reference/architectures.md
      - reference/folders.md
      - reference/data.md
      - reference/formats.md
      - reference/services.md
      - reference/audit.md
      - reference/serving.md
      - reference/machines.md
      - reference/upgrading.md
  - development.md
