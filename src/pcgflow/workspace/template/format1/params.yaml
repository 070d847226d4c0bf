# The pipeline's parameters; docs/pipeline.md describes each one.
format: 1

corpora:
  use: [physionet2016, pascal, michigan, own]  # also: circor, simulated
  physionet2016: {path: null}  # a path names a copy on disk, and nothing is downloaded
  pascal: {path: null}
  michigan: {path: null}
  circor: {path: null}
  simulated: {patients: 120, seed: 0}
  own: {path: data/own, task: abnormal, encoding: null}

index: {seed: 0, val: 0.15, test: 0.15, max_unreadable: 0.1}

segment: {seed: 0, recordings_per_source: 200}

featurize:
  stores:  # only those that a model in train.models reads are written
    pcgnet_mel: {frames: logmel, band_hz: [25, 1000], taper: hann, window: 100, hop: 40, fft: 128, mels: 32, mel_hz: [20, 800]}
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

train:
  seed: 0
  device: auto  # or cpu, mps, cuda, cuda:1
  precision: auto  # or float32
  budget: cpu  # or paper (meant for a GPU), or demo
  models:  # any architecture below can train on either task
    abnormal-pcgnet: {task: abnormal, architecture: pcgnet}
    abnormal-mfcc_cnn_lstm: {task: abnormal, architecture: mfcc_cnn_lstm}
    abnormal-raw_cnn_lstm: {task: abnormal, architecture: raw_cnn_lstm}
    abnormal-raw_cnn: {task: abnormal, architecture: raw_cnn}
    abnormal-raw_lstm: {task: abnormal, architecture: raw_lstm}
    abnormal-framed_cnn_lstm: {task: abnormal, architecture: framed_cnn_lstm}
    abnormal-psd_cnn: {task: abnormal, architecture: psd_cnn}
    abnormal-psd_logistic: {task: abnormal, architecture: psd_logistic}
    abnormal-psd_svm: {task: abnormal, architecture: psd_svm}
    abnormal-psd_forest: {task: abnormal, architecture: psd_forest}
    abnormal-dual_stream: {task: abnormal, architecture: dual_stream}
    abnormal-band_cnn_boost: {task: abnormal, architecture: band_cnn_boost}
    murmur-pcgnet: {task: murmur, architecture: pcgnet}
    murmur-parallel_cnn_bilstm: {task: murmur, architecture: parallel_cnn_bilstm}
    murmur-spectrogram_cnn: {task: murmur, architecture: spectrogram_cnn}
    murmur-mfcc_bilstm: {task: murmur, architecture: mfcc_bilstm}

evaluate: {seed: 0, resamples: 1000}

promote:
  mode: auto  # or approve: the gate decides, and a person runs `pcgflow promote`
  min_sensitivity: 0.6
  min_specificity: 0.6
  confidence: 0.9
  max_macc_loss: 0.02
  resamples: 2000
  seed: 0

architectures:
  pcgnet:
    stores: [pcgnet_mel]
    teacher: pcgnet_phase
    cut: {by: chunks, seconds: 6, hop_seconds: 4, remainder_seconds: 3, random_start: true, pad: repeat}
    augment: {seconds: 4, stretch: 1.5, stethoscopes: true, noise: true, codecs: true, murmurs: 0.15}
    borrow_murmurs: true
    balance: sources
    batch_size: 64
    learning_rate: 0.003
    schedule: cosine
    weight_decay: 0.05
    keep: last
    calibrate: true
    budgets:
      demo: {examples: 4000, checks: 2}
      cpu: {examples: 100000}
      paper: {examples: 100000, members: 3}  # that of the shipped weights
  # Megalmani et al.; 8.005 s are the paper's 799 frames
  mfcc_cnn_lstm:
    stores: [megalmani_mfcc]
    cut: {by: chunks, seconds: 8.005, hop_seconds: 2, random_start: true}
    balance: batches
    batch_size: 64
    learning_rate: 0.001
    decay: 0.004
    combine: vote
    unsure_below: 0
    budgets:
      demo: {examples: 2000, checks: 2}
      cpu: {examples: 120000, patience: 5}
      paper: {examples: 1500000, checks: 50, patience: 5}
  raw_cnn_lstm:
    stores: [megalmani_raw]
    cut: {by: chunks, seconds: 10, hop_seconds: 3, random_start: true}
    balance: batches
    batch_size: 64
    learning_rate: 0.001
    decay: 0.004
    combine: vote
    unsure_below: 0
    budgets:
      demo: {examples: 256, checks: 2}
      cpu: {examples: 25000, patience: 5}
      paper: {examples: 1500000, checks: 50, patience: 5}
  # Electronics 2022, 11, 1246
  raw_cnn:
    stores: [electronics_raw]
    cut: {by: chunks, seconds: 5}
    balance: none
    batch_size: 32
    learning_rate: 0.0006
    budgets:
      demo: {examples: 32, checks: 1}
      cpu: {examples: 3200, checks: 5}
      paper: {epochs: 500}
  raw_lstm:
    stores: [electronics_raw]
    cut: {by: chunks, seconds: 5}
    balance: none
    batch_size: 32
    learning_rate: 0.0006
    budgets:
      demo: {examples: 256, checks: 2}
      cpu: {examples: 24000, patience: 4}
      paper: {epochs: 500}
  framed_cnn_lstm:
    stores: [electronics_raw]
    cut: {by: chunks, seconds: 5}
    balance: weights
    batch_size: 32
    learning_rate: 0.0006
    budgets:
      demo: {examples: 640, checks: 2}
      cpu: {examples: 50000}
      paper: {epochs: 500}
  framed_cnn_lstm_unweighted:
    stores: [electronics_raw]
    cut: {by: chunks, seconds: 5}
    balance: none
    batch_size: 32
    learning_rate: 0.0006
    budgets:
      demo: {examples: 640, checks: 2}
      cpu: {examples: 50000}
      paper: {epochs: 500}
  # Alam et al., who give no number of epochs
  parallel_cnn_bilstm:
    stores: [alam_spectrogram, alam_mfcc]
    cut: {by: chunks, seconds: 4, remainder_seconds: 2}
    balance: batches
    batch_size: 128
    learning_rate: 0.001
    budgets:
      demo: {examples: 256, checks: 2}
      cpu: {examples: 10000}
      paper: {epochs: 50, patience: 10}
  spectrogram_cnn:
    stores: [alam_spectrogram]
    cut: {by: chunks, seconds: 4, remainder_seconds: 2}
    balance: batches
    batch_size: 128
    learning_rate: 0.001
    budgets:
      demo: {examples: 8000, checks: 2}
      cpu: {examples: 60000, checks: 20}
      paper: {epochs: 50, patience: 10}
  mfcc_bilstm:
    stores: [alam_mfcc]
    cut: {by: chunks, seconds: 4, remainder_seconds: 2}
    balance: batches
    batch_size: 128
    learning_rate: 0.001
    budgets:
      demo: {examples: 256, checks: 2}
      cpu: {examples: 10000}
      paper: {epochs: 50, patience: 10}
  # Nilanon et al., who give no number of epochs; the classic models fit once, with class weights of 1 to 4
  psd_cnn:
    stores: [nilanon_psd]
    cut: {by: chunks, seconds: 5, hop_seconds: 1}
    balance: weights
    batch_size: 64
    learning_rate: 0.001
    combine: mean
    budgets:
      demo: {examples: 6000, checks: 2}
      cpu: {examples: 300000, checks: 20}
      paper: {epochs: 50, patience: 10}
  psd_logistic:
    stores: [nilanon_psd]
    cut: {by: chunks, seconds: 5, hop_seconds: 1}
    budgets: {demo: {examples: 300}, cpu: {examples: 8000}, paper: {epochs: 1}}
  psd_svm:
    stores: [nilanon_psd]
    cut: {by: chunks, seconds: 5, hop_seconds: 1}
    budgets: {demo: {examples: 300}, cpu: {examples: 8000}, paper: {epochs: 1}}
  psd_svm_linear:
    stores: [nilanon_psd]
    cut: {by: chunks, seconds: 5, hop_seconds: 1}
    budgets: {demo: {examples: 300}, cpu: {examples: 8000}, paper: {epochs: 1}}
  psd_svm_poly:
    stores: [nilanon_psd]
    cut: {by: chunks, seconds: 5, hop_seconds: 1}
    budgets: {demo: {examples: 300}, cpu: {examples: 8000}, paper: {epochs: 1}}
  psd_forest:
    stores: [nilanon_psd]
    cut: {by: chunks, seconds: 5, hop_seconds: 1}
    budgets: {demo: {examples: 300}, cpu: {examples: 4000}, paper: {epochs: 1}}
  energy_logistic:
    stores: [nilanon_psd]
    cut: {by: chunks, seconds: 5, hop_seconds: 1}
    budgets: {demo: {examples: 300}, cpu: {examples: 8000}, paper: {epochs: 1}}
  energy_svm:
    stores: [nilanon_psd]
    cut: {by: chunks, seconds: 5, hop_seconds: 1}
    budgets: {demo: {examples: 300}, cpu: {examples: 8000}, paper: {epochs: 1}}
  energy_svm_linear:
    stores: [nilanon_psd]
    cut: {by: chunks, seconds: 5, hop_seconds: 1}
    budgets: {demo: {examples: 300}, cpu: {examples: 8000}, paper: {epochs: 1}}
  energy_svm_poly:
    stores: [nilanon_psd]
    cut: {by: chunks, seconds: 5, hop_seconds: 1}
    budgets: {demo: {examples: 300}, cpu: {examples: 8000}, paper: {epochs: 1}}
  energy_forest:
    stores: [nilanon_psd]
    cut: {by: chunks, seconds: 5, hop_seconds: 1}
    budgets: {demo: {examples: 300}, cpu: {examples: 8000}, paper: {epochs: 1}}
  # Rashid et al., and their four ablations
  dual_stream:
    stores: [rashid_raw, rashid_mfcc]
    cut: {by: cycles, seconds: 2.5}
    balance: batches
    batch_size: 128
    learning_rate: 0.001
    combine: vote
    budgets:
      demo: {examples: 512, checks: 2}
      cpu: {examples: 40000}
      paper: {epochs: 50}
  dual_stream_no_attention:
    stores: [rashid_raw, rashid_mfcc]
    cut: {by: cycles, seconds: 2.5}
    balance: batches
    batch_size: 128
    learning_rate: 0.001
    combine: vote
    budgets:
      demo: {examples: 512, checks: 2}
      cpu: {examples: 40000}
      paper: {epochs: 50}
  conv_stream:
    stores: [rashid_raw]
    cut: {by: cycles, seconds: 2.5}
    balance: batches
    batch_size: 128
    learning_rate: 0.001
    combine: vote
    budgets:
      demo: {examples: 512, checks: 2}
      cpu: {examples: 40000}
      paper: {epochs: 50}
  gru_stream_mfcc:
    stores: [rashid_mfcc]
    cut: {by: cycles, seconds: 2.5}
    balance: batches
    batch_size: 128
    learning_rate: 0.001
    combine: vote
    budgets:
      demo: {examples: 512, checks: 2}
      cpu: {examples: 40000}
      paper: {epochs: 50}
  gru_stream_raw:
    stores: [rashid_raw]
    cut: {by: cycles, seconds: 2.5}
    balance: batches
    batch_size: 128
    learning_rate: 0.001
    combine: vote
    budgets:
      demo: {examples: 512, checks: 2}
      cpu: {examples: 40000}
      paper: {epochs: 50}
  # Potes et al., the baseline of Megalmani and Rashid
  band_cnn_boost:
    stores: [potes_raw, potes_statistics]
    cut: {by: cycles, seconds: 2.5}
    balance: batches
    batch_size: 128
    learning_rate: 0.0007
    combine: vote
    budgets:
      demo: {examples: 2000, checks: 2}
      cpu: {examples: 100000}
      paper: {epochs: 200, patience: 20}
