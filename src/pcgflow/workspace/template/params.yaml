# The pipeline's parameters; docs/reference/parameters.md describes each one.
format: 5

corpora:
  use: [physionet2016, pascal, michigan, own]  # also: circor, simulated, and any further folder below
  physionet2016: {path: null}  # a path names a copy on disk, and nothing is downloaded
  pascal: {path: null}
  michigan: {path: null}
  circor: {path: null}
  simulated: {patients: 120, seed: 0}
  own:  # docs/own-recordings.md
    path: data/own
    task: abnormal  # or murmur, a yes/no column, or a label word
    encoding: null
    table: null
    ill: []
    healthy: []
    skip: []
    columns: {}  # such as {patient: Study no}, in place of the guess
    more_tasks: {}

promote:
  mode: auto  # or approve: the gate decides, and a person runs `pcgflow promote`
  min_sensitivity: 0.6
  min_specificity: 0.6
  confidence: 0.9
  max_macc_loss: 0.02
  margin: 0.02  # the loss of AUROC that still counts as no worse
  resamples: 2000
  seed: 0

registry:  # two teams that share an MLflow server differ in both
  experiment: pcgflow
  prefix: pcgflow  # the registered models are called <prefix>-<task>

retention:
  on_schedule: false  # true: each scheduled run does `pcgflow clean`
  days: 30
  versions: 5  # so many of each task's newest stay, however old
  min_free_gb: 0.05  # beyond what a run is expected to write

train:
  seed: 0
  device: auto  # or cpu, mps, cuda, cuda:1
  precision: auto  # or float32
  threads: 1  # of each training
  jobs: auto  # trainings at once; auto runs as many as the cards' memory, the cores and the memory allow
  budget: cpu  # or paper (meant for a GPU), or demo
  sensitivity: null  # such as 0.95: the threshold finds this share of the positive people
  models:  # any architecture below can train on any task
    abnormal-pcgnet: {task: abnormal, architecture: pcgnet}
    abnormal-pcgnet_finetuned: {task: abnormal, architecture: pcgnet_finetuned}
    abnormal-mfcc_cnn_lstm: {task: abnormal, architecture: mfcc_cnn_lstm}
    abnormal-raw_cnn_lstm: {task: abnormal, architecture: raw_cnn_lstm}
    abnormal-raw_cnn: {task: abnormal, architecture: raw_cnn}
    abnormal-framed_lstm: {task: abnormal, architecture: framed_lstm}
    abnormal-framed_cnn_lstm: {task: abnormal, architecture: framed_cnn_lstm}
    abnormal-psd_cnn: {task: abnormal, architecture: psd_cnn}
    abnormal-psd_logistic: {task: abnormal, architecture: psd_logistic}
    abnormal-psd_svm: {task: abnormal, architecture: psd_svm}
    abnormal-psd_forest: {task: abnormal, architecture: psd_forest}
    abnormal-dual_stream: {task: abnormal, architecture: dual_stream}
    abnormal-band_cnn_boost: {task: abnormal, architecture: band_cnn_boost}
    murmur-pcgnet: {task: murmur, architecture: pcgnet}
    murmur-pcgnet_finetuned: {task: murmur, architecture: pcgnet_finetuned}
    murmur-parallel_cnn_bilstm: {task: murmur, architecture: parallel_cnn_bilstm}
    murmur-spectrogram_cnn: {task: murmur, architecture: spectrogram_cnn}
    murmur-mfcc_bilstm: {task: murmur, architecture: mfcc_bilstm}

extra: {}  # yours, for the stages that you add to dvc.yaml

# Most users need nothing below this line.

index: {seed: 0, val: 0.15, test: 0.15, max_unreadable: 0.1}
segment: {method: springer, seed: 0, recordings_per_source: 200}
evaluate:
  unheard: {abnormal: [pascal-b], murmur: [pascal-b]}  # no candidate trains on these; they decide until own recordings do
  min_people: 5  # of each class; fewer are too few to tell
  folds_below: 20  # own people are judged in folds until their val and test splits have this many of each class
  folds: 3
  max_public_loss: 0.15
  by: []  # your columns that the report divides by, such as [age, sex]
  prevalence: null  # that of PPV and NPV in the report
  resamples: 1000
  seed: 0

featurize:
  # Your own features go here; see docs/own-features.md.
  #   encoder: {frames: "my_features.py:encode", hop: 40, files: [weights/encoder.safetensors]}
  stores:  # only those that a model in train.models reads are written
    pcgnet_mel: {frames: logmel, band_hz: [25, 1000], dehum: true, taper: hann, window: 100, hop: 40, fft: 128, mels: 32, mel_hz: [20, 800]}
    pcgnet_phase: {frames: phase, window: 100, hop: 40}
    megalmani_mfcc: {frames: mfcc, band_hz: [20, 500], window: 50, hop: 20, fft: 64}
    megalmani_raw: {frames: waveform, band_hz: [20, 500]}
    electronics_raw: {frames: waveform, band_hz: [20, 800], scale: range}
    alam_spectrogram: {frames: spectrogram, rate_hz: 1000, band_hz: [25, 500], despike: true, window: 128, hop: 64}
    alam_mfcc: {frames: mfcc, band_hz: [25, 500], despike: true, window: 50, hop: 20, fft: 128, mel_hz: [70, 500]}
    nilanon_psd: {frames: spectrogram, window: 200, hop: 100}
    rashid_raw: {frames: waveform, rate_hz: 1000, band_hz: [25, 400], despike: true, scale: peak}
    rashid_mfcc: {frames: mfcc, rate_hz: 1000, band_hz: [25, 400], despike: true, window: 25, hop: 10, fft: 64}
    potes_raw: {frames: waveform, rate_hz: 1000, band_hz: [25, 400], despike: true}
    potes_statistics: {frames: beat_statistics, rate_hz: 1000, band_hz: [25, 400], despike: true}

defaults:  # parts of recipes that several architectures share; what an architecture states itself wins
  pcgnet:
    stores: [pcgnet_mel]
    auxiliary_target: pcgnet_phase
    cut: {by: chunks, seconds: 6, hop_seconds: 4, remainder_seconds: 3, random_start: true, pad: repeat}
    augment: {seconds: 4, stretch: 1.5, stethoscopes: true, noise: true, codecs: true, rhythms: true, bells: 0.25, murmurs: 0.15, moved_murmurs: 0.08, rumbles: 0.05, rooms: 0.3, generated_hearts: 0.15}
    borrow_murmurs: true
    murmur_sources: [physionet2016-a, physionet2016-c]
    balance: sources
    batch_size: 64
    schedule: cosine
    weight_decay: 0.05
    keep: last
    calibrate: true
  megalmani: {balance: batches, batch_size: 64, decay: 0.004, combine: vote, unsure_below: 0}
  electronics:
    stores: [electronics_raw]
    cut: {by: chunks, seconds: 5}
    balance: none
    batch_size: 32
    budgets: {demo: {examples: 640, checks: 2}, cpu: {examples: 50000}, paper: {epochs: 500, patience: 15}}
  alam:  # the paper gives no number of epochs
    cut: {by: chunks, seconds: 4, remainder_seconds: 2}
    balance: batches
    batch_size: 128
    budgets: {demo: {examples: 256, checks: 2}, cpu: {examples: 10000}, paper: {epochs: 50, patience: 10}}
  nilanon:  # the classic models fit once, with class weights of 1 to 4
    stores: [nilanon_psd]
    cut: {by: chunks, seconds: 5, hop_seconds: 1}
    budgets: {demo: {examples: 300}, cpu: {examples: 8000}, paper: {epochs: 1}}
  rashid:
    cut: {by: cycles, seconds: 2.5}
    balance: batches
    batch_size: 128
    combine: vote
    budgets: {demo: {examples: 512, checks: 2}, cpu: {examples: 40000}, paper: {epochs: 50, patience: 10}}

# Your own recipes and networks go here, and into train.models; see docs/own-network.md.
#   slow_finetune: {like: pcgnet_finetuned, learning_rate: 0.0001}
#   mine: {like: psd_cnn, network: "my_nets.py:Small", options: {width: 16}}
#   tuned: {like: pcgnet_finetuned, seeds: 3, search: {trials: 20, space: {learning_rate: {low: 0.0001, high: 0.003, log: true}}}}
architectures:
  pcgnet:
    defaults: pcgnet
    learning_rate: 0.005
    min_specificity: {abnormal: 0.95}  # many of its positives are inaudible, which would pull the threshold down
    budgets:
      demo: {examples: 4000, checks: 2}
      cpu: {examples: 64000}
      paper: {examples: 800000}  # that of the shipped weights
  pcgnet_finetuned:
    defaults: pcgnet
    start_from: shipped  # or the folder of a saved model
    train_layers: all  # or head
    own_share: 0.5
    learning_rate: 0.0005
    budgets:
      demo: {examples: 1000, checks: 1}
      few: {examples: 3000, checks: 1, members: 3}  # that of `pcgflow init --own`
      cpu: {examples: 6000, checks: 2, members: 3}
      paper: {examples: 30000, members: 3}
  pcgnet_linear:  # what `pcgflow adapt` calls a new head; it is fitted at once
    start_from: shipped
    train_layers: linear
    stores: [pcgnet_mel]
    cut: {by: chunks, seconds: 6, hop_seconds: 4, remainder_seconds: 3, pad: repeat}
    calibrate: true
    budgets:
      demo: {epochs: 1}
      few: {epochs: 1}
      cpu: {epochs: 1}
      paper: {epochs: 1}
  mfcc_cnn_lstm:
    defaults: megalmani
    stores: [megalmani_mfcc]
    cut: {by: chunks, seconds: 8.005, hop_seconds: 2, random_start: true}  # the paper's 799 frames
    learning_rate: 0.001
    budgets: {demo: {examples: 2000, checks: 2}, cpu: {examples: 120000, patience: 5}, paper: {examples: 1500000, checks: 50, patience: 5}}
  raw_cnn_lstm:
    defaults: megalmani
    stores: [megalmani_raw]
    cut: {by: chunks, seconds: 10, hop_seconds: 3, random_start: true}
    learning_rate: 0.001
    budgets: {demo: {examples: 256, checks: 2}, cpu: {examples: 25000, patience: 5}, paper: {examples: 1500000, checks: 50, patience: 5}}
  raw_cnn_lstm_tuned:  # not the paper's training, but it comes nearer to the paper's accuracy
    like: raw_cnn_lstm
    schedule: cosine
    decay: 0
    keep: last
    refit_norms: true
    budgets: {cpu: {examples: 80000, checks: 6}, paper: {examples: 80000, checks: 6}}
  raw_cnn: {defaults: electronics, learning_rate: 0.0006, budgets: {demo: {examples: 32, checks: 1}, cpu: {examples: 3200, checks: 5}}}
  raw_lstm: {defaults: electronics, learning_rate: 0.0006, budgets: {demo: {examples: 256, checks: 2}, cpu: {examples: 24000, patience: 4}}}
  framed_lstm: {defaults: electronics, learning_rate: 0.0006, budgets: {demo: {examples: 64, checks: 1}, cpu: {examples: 16000, checks: 8}}}
  framed_cnn_lstm: {defaults: electronics, learning_rate: 0.0006, balance: weights}
  framed_cnn_lstm_unweighted: {defaults: electronics, learning_rate: 0.0006}
  parallel_cnn_bilstm: {defaults: alam, stores: [alam_spectrogram, alam_mfcc], learning_rate: 0.001}
  spectrogram_cnn:
    defaults: alam
    stores: [alam_spectrogram]
    learning_rate: 0.001
    budgets: {demo: {examples: 8000, checks: 2}, cpu: {examples: 60000, checks: 20}}
  mfcc_bilstm: {defaults: alam, stores: [alam_mfcc], learning_rate: 0.001}
  psd_cnn:  # the paper gives no number of epochs
    defaults: nilanon
    balance: weights
    batch_size: 64
    learning_rate: 0.001
    combine: mean
    budgets: {demo: {examples: 6000, checks: 2}, cpu: {examples: 300000, checks: 20}, paper: {epochs: 50, patience: 10}}
  psd_logistic: {defaults: nilanon}
  psd_svm: {defaults: nilanon}
  psd_svm_linear: {defaults: nilanon}
  psd_svm_poly: {defaults: nilanon}
  psd_forest: {defaults: nilanon, budgets: {cpu: {examples: 4000}}}
  energy_logistic: {defaults: nilanon}
  energy_svm: {defaults: nilanon, budgets: {demo: {examples: 300}}}
  energy_svm_linear: {defaults: nilanon}
  energy_svm_poly: {defaults: nilanon}
  energy_forest: {defaults: nilanon}
  dual_stream: {defaults: rashid, stores: [rashid_raw, rashid_mfcc], learning_rate: 0.001}
  dual_stream_no_attention: {defaults: rashid, stores: [rashid_raw, rashid_mfcc], learning_rate: 0.001}
  conv_stream: {defaults: rashid, stores: [rashid_raw], learning_rate: 0.001}
  gru_stream_mfcc: {defaults: rashid, stores: [rashid_mfcc], learning_rate: 0.001}
  gru_stream_raw: {defaults: rashid, stores: [rashid_raw], learning_rate: 0.001}
  band_cnn_boost:  # Potes et al., the baseline of Megalmani and Rashid
    stores: [potes_raw, potes_statistics]
    cut: {by: cycles, seconds: 2.5}
    balance: batches
    batch_size: 128
    learning_rate: 0.0007
    combine: vote
    budgets: {demo: {examples: 2000, checks: 2}, cpu: {examples: 100000}, paper: {epochs: 200, patience: 20}}
