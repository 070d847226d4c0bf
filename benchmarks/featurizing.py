"""Writing the spectral stores, beside the usual loop of librosa.load, a SciPy filter and librosa's features per chunk.

pcgflow is timed on one core, and with a new process for each core as in its stage. The loop loads each file once,
writes nothing, and borrows pcgflow's filter design, trimming, and removal of hum and spikes.
Usage: python benchmarks/featurizing.py [FOLDER]
"""

import multiprocessing
import shutil
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import librosa
import numpy as np
import pandas as pd
from measuring import SIMULATED_SECONDS, recordings_to_time
from scipy import signal
from threadpoolctl import threadpool_limits

from pcgflow.common.compiling import expect_much_work
from pcgflow.common.processes import keep_freed_memory, single_threaded
from pcgflow.common.resources import cores
from pcgflow.corpora.audio.decoding import find_audio, read_audio
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.features.conditioning import butterworth, remove_spikes, trim_silence
from pcgflow.features.frontend import extract
from pcgflow.features.hum import remove_hum
from pcgflow.features.params import Cut, FrontEnd
from pcgflow.features.shards import featurize_shard, plan_shards
from pcgflow.features.spectra import FLOOR
from pcgflow.features.store import read_store
from pcgflow.workspace.params import load_params

PARAMS = load_params(Path(__file__).parents[1] / "params.yaml")
READERS = ("pcgnet", "mfcc_cnn_lstm", "spectrogram_cnn", "mfcc_bilstm", "psd_cnn")
CUTS = {PARAMS.architectures[name].stores[0]: PARAMS.architectures[name].cut for name in READERS}
STORES = {name: PARAMS.featurize.stores[name] for name in CUTS}
TOLERANCE = 0.1
"""In natural-log units, 0.4 dB. The stores' float16 alone accounts for up to 0.03."""
FILTER_ORDER = 2


def usual_features(chunk: np.ndarray, front_end: FrontEnd) -> np.ndarray:
    window = signal.get_window(front_end.taper, front_end.window)
    padded = np.pad(chunk, (front_end.fft_size - front_end.window) // 2)  # librosa centres the window in the FFT.
    options = {"n_fft": front_end.fft_size, "hop_length": front_end.hop, "win_length": front_end.window}
    power = np.abs(librosa.stft(padded, window=window / np.linalg.norm(window), center=False, **options)) ** 2
    if front_end.frames != "spectrogram":
        rate, _, mels, low, high = front_end.mel_layout
        power = librosa.feature.melspectrogram(S=power, sr=rate, n_mels=mels, fmin=low, fmax=high, htk=True, norm=None)
    levels = np.log(power + FLOOR)
    if front_end.frames == "mfcc":
        return librosa.feature.mfcc(S=levels, n_mfcc=front_end.coefficients).T
    return levels.T


def usual_chunks(loaded: np.ndarray, front_end: FrontEnd, cut: Cut) -> dict[int, np.ndarray]:
    """Return the features of each chunk, by the number of its first frame."""
    rate = front_end.rate_hz
    if front_end.dehum:
        loaded = remove_hum(loaded)
    sound = librosa.resample(loaded - loaded.mean(), orig_sr=RATE_HZ, target_sr=rate)
    if front_end.band_hz:
        sections = butterworth(FILTER_ORDER, *front_end.band_hz, rate)
        sound = signal.sosfiltfilt(sections, sound, padtype="even", padlen=rate // 4)
    if front_end.despike:
        sound = remove_spikes(sound, rate)
    sound = (sound / sound.std()).astype(np.float32)
    starts_s = np.arange(0, max(0, len(sound) / rate - cut.seconds) + 1e-6, cut.hop)
    return {
        first: usual_features(sound[first * front_end.hop :][: round(cut.seconds * rate)], front_end)
        for first in np.round(starts_s * front_end.frame_hz).astype(int)
    }


def usual_loop(file: Path) -> dict[str, dict[int, np.ndarray]]:
    loaded = trim_silence(librosa.load(file, sr=RATE_HZ)[0])
    return {name: usual_chunks(loaded, front_end, CUTS[name]) for name, front_end in STORES.items()}


def main(folder: Path, kind: str, features: Path) -> None:
    threadpool_limits(1)
    keep_freed_memory()  # As the stage's workers do. The loop gains from it too.
    files = find_audio(folder)
    ids = list(map(str, files))
    rows = pd.DataFrame(
        {"id": ids, "audio_digest": ids, "path": files, "corpus": "timed", "seconds": SIMULATED_SECONDS}
    )
    usual_loop(files[0])  # librosa compiles on its first call.
    expect_much_work()
    extract(read_audio(files[0]).samples, STORES, None)  # So does pcgflow.
    shards = plan_shards(rows, folder, features, STORES, None, "code")
    started = time.perf_counter()
    for shard in shards:
        featurize_shard(shard)
    ours = {"one core": time.perf_counter() - started}
    shutil.rmtree(features)
    started = time.perf_counter()
    with ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn"), keep_freed_memory) as pool:
        largest_first = sorted(shards, key=lambda shard: len(shard.ids), reverse=True)
        list(pool.map(partial(single_threaded, featurize_shard), largest_first))
    ours[f"{cores()} cores"] = time.perf_counter() - started
    theirs = 0.0
    differences = []
    stored = {name: read_store(features / name, ids) for name in STORES}
    for i, file in enumerate(files):
        started = time.perf_counter()
        found = usual_loop(file)
        theirs += time.perf_counter() - started
        for name, chunks in found.items():
            store = stored[name]
            for first, chunk in chunks.items():
                frames = store.starts[i] + first + np.arange(len(chunk))
                differences.append(np.abs(store.take(frames) - chunk).max())
    print(f"the usual loop on {len(files)} {kind} recordings: {theirs:.1f} s")
    for name, elapsed in ours.items():
        print(f"pcgflow on {name}: {elapsed:.1f} s, {theirs / elapsed:.1f} times as fast")
    print(
        f"{np.mean(np.array(differences) <= TOLERANCE):.2%} of {len(differences):,} chunks agree within {TOLERANCE} "
        f"in every value; the largest difference is {max(differences):.3f}"
    )


if __name__ == "__main__":
    with recordings_to_time() as (folder, kind), tempfile.TemporaryDirectory() as scratch:
        main(folder, kind, Path(scratch, "features"))
