# Every stage is a Prefect flow. DVC decides what reruns, from data, parameters and code.
stages:
  check:
    desc: Validate params.yaml, and fingerprint the installed code and the folder of own recordings.
    cmd: pcgflow stage check
    always_changed: true
    outs:
      - data/fingerprints.json: {persist: true}

  download:
    foreach: ${corpora.use}
    do:
      cmd: pcgflow stage download ${item}
      params:
        - data/fingerprints.json: ["download.${item}"]
        - corpora.${item}
      outs:
        # The stage swaps the whole folder in when it is complete, so a failure keeps the last copy.
        - data/raw/${item}: {persist: true}

  index:
    cmd: pcgflow stage index
    deps: [data/raw]
    params:
      - data/fingerprints.json: [index]
      - corpora.use
      - index
    outs:
      - data/recordings.parquet
      - reports/left_out.csv

  segment:
    cmd: pcgflow stage segment
    deps: [data/raw, data/recordings.parquet]
    params:
      - data/fingerprints.json: [segment]
      - segment
    outs: [data/segmenter.json]
    metrics:
      - reports/segmenter.json: {cache: false}

  featurize:
    desc: Write the shards that are missing, and to data/inputs.json one digest of all that each model reads.
    cmd: pcgflow stage featurize
    deps: [data/recordings.parquet, data/segmenter.json]
    params:
      - data/fingerprints.json: [featurize, stores]
      - featurize
    outs:
      - data/features: {persist: true}
      - data/inputs.json

  train:
    foreach: ${train.models}
    do:
      cmd: pcgflow stage train ${key}
      params:
        - data/fingerprints.json: ["train.${key}"]
        - data/inputs.json: ["${key}"]
        - train.seed
        - train.precision
        - train.budget
        - architectures.${item.architecture}
      outs:
        - data/models/${item.task}/${item.architecture}
        - data/scores/${key}.parquet

  evaluate:
    cmd: pcgflow stage evaluate
    deps: [data/recordings.parquet, data/models, data/scores]
    params:
      - data/fingerprints.json: [evaluate]
      - train.models
      - evaluate
    outs:
      - reports/leaderboard.csv: {cache: false}
      - reports/per_source.csv: {cache: false}
      - reports/report.html
      - reports/predictions
      - reports/plots
      - reports/search
    metrics:
      - reports/metrics.json: {cache: false}

  register:
    desc: Make each task's best model the challenger. The registry is outside DVC, so this always runs.
    cmd: pcgflow stage register
    always_changed: true
    deps: [reports/leaderboard.csv]

plots:
  - ROC of each task's best model on test:
      x: false_positive_rate
      y: {reports/plots/roc.csv: sensitivity}
      template: scatter
  - Within-source AUROC on test:
      x: within_source_auroc
      y: {reports/plots/ranking.csv: model}
      template: bar_horizontal_sorted
  - Validation loss:
      x: examples
      y: {reports/plots/training.csv: val_loss}
      template: scatter
