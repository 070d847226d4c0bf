"""Which recordings `find_copies` joins, how many copies it misses, and how its time grows.

Each pair that it joins is checked apart from the fingerprints, by the correlation of the waveforms at their best lag.
Usage: python benchmarks/copies.py FOLDER...
"""

import sys
import time
from pathlib import Path

import numpy as np
from scipy import signal

from pcgflow.corpora.audio.copies import find_copies, fingerprint
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.audio.samples import RATE_HZ

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.copies import COPIES

COPIED = 100
SIZES = (1000, 10_000, 100_000)


def correlation(one: Path, other: Path) -> float:
    band = signal.butter(2, [25, 400], "bandpass", fs=RATE_HZ, output="sos")
    first, second = (signal.sosfiltfilt(band, read_audio(file).samples) for file in (one, other))
    return np.abs(signal.correlate(first, second)).max() / np.linalg.norm(first) / np.linalg.norm(second)


def main(folders: list[Path]) -> None:
    files = [file for folder in folders for file in sorted(folder.rglob("*")) if file.suffix in (".wav", ".mp3")]
    originals, seconds = [], 0.0
    for file in files:
        samples, start = read_audio(file).samples, time.process_time()
        originals.append(fingerprint(samples))
        seconds += time.process_time() - start
    print(f"{len(files)} recordings, {1000 * seconds / len(files):.2f} ms for a fingerprint")
    for file, first in zip(files, find_copies(originals), strict=True):
        if files[first] != file:
            print(f"joined {files[first].name} and {file.name}: waveforms {correlation(files[first], file):.3f}")

    rng = np.random.default_rng(0)
    chosen = rng.choice(len(files), COPIED, replace=False)
    for kind, make in COPIES.items():
        made = [fingerprint(read_audio(make(read_audio(files[place]).samples)).samples) for place in chosen]
        firsts = np.array(find_copies([*originals, *made]))
        is_right, is_joined = firsts[len(files) :] == firsts[chosen], firsts[len(files) :] < len(files)
        print(f"{kind}: {is_right.sum()} of {COPIED} found, {(is_joined & ~is_right).sum()} joined to another")

    noises = [fingerprint(rng.normal(size=4096)) for _ in range(max(SIZES))]
    for size in SIZES:
        start = time.process_time()
        find_copies(noises[:size])
        print(f"{size:,} noises of one length: {time.process_time() - start:.2f} s of one core")


if __name__ == "__main__":
    main([Path(folder) for folder in sys.argv[1:]])
