"""The screening and both segmenters on held-out people, and on real sounds of kinds that never trained.

Usage: python benchmarks/screening.py WORKSPACE SOUNDS SETS, with the workspace and the sounds of `make weights`. SETS
has the folders `digits`, `librispeech` (test-other), `crying`, `music`, `ecg` and `pulse`.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from pcgflow import Classifier
from pcgflow.corpora.audio.decoding import find_audio, read_audio
from pcgflow.corpora.audio.samples import RATE_HZ, Audio
from pcgflow.corpora.manifest import read_manifest
from pcgflow.corpora.raw import read_states
from pcgflow.corpora.simulated.traces import trace
from pcgflow.features.segmentation.methods import shipped_segmenter
from pcgflow.features.segmentation.scoring import count_matches, f1
from pcgflow.models.inference.screening import Analysis
from pcgflow.models.training.augmentation.recorded_sounds import kind_of, sound_files
from pcgflow.workspace.paths import Workspace

SPEECH_CLIPS = 120
WORDS = 10
CLIP = 10 * RATE_HZ


def hearts(workspace: Workspace) -> None:
    rows = read_manifest(workspace.manifest).query("split == 'test'")
    states = read_states(workspace.raw("physionet2016")) | read_states(workspace.raw("circor"))
    refused, counts = [], []
    for row in rows.itertuples():
        sound = Analysis(read_audio(workspace.root / row.path).samples)
        refused.append(sound.screening.reason is not None)
        if row.id in states and not row.poor_quality:
            for method, beats in (("network", sound.beats), ("springer", shipped_segmenter("springer")(sound.samples))):
                found = count_matches(states[row.id], beats.spans)
                counts += [(method, over, *found) for over in {row.corpus, row.source}]
    print(rows.assign(refused=refused).groupby(["poor_quality", "corpus"])["refused"].agg(["size", "mean"]).round(3))
    sums = pd.DataFrame(counts).groupby([0, 1]).sum()
    print(sums.apply(lambda row: round(f1(row.to_numpy()), 3), axis=1).unstack().to_string())


def speech(folder: Path) -> list[np.ndarray]:
    """Words of one speaker, with pauses from none to half a second."""
    files, rng, clips = find_audio(folder), np.random.default_rng(0), []
    speakers = sorted({file.stem.split("_")[1] for file in files})
    for number in range(SPEECH_CLIPS):
        own = [file for file in files if file.stem.split("_")[1] == speakers[number % len(speakers)]]
        pause = round(rng.uniform(0, 0.5) * RATE_HZ)
        clips.append(np.concatenate([np.pad(read_audio(file).samples, (0, pause)) for file in rng.choice(own, WORDS)]))
    return clips


def other_sounds(sounds: Path, sets: Path) -> None:
    clips = [(kind_of(file), read_audio(file).samples) for file in sound_files(sounds, "test")]
    clips += [("digits", samples) for samples in speech(sets / "digits")]
    for kind in ("librispeech", "crying", "music", "ecg", "pulse"):
        for samples in (read_audio(file).samples for file in find_audio(sets / kind)):
            clips += [(kind, clip) for clip in np.array_split(samples, max(1, len(samples) // CLIP))]
    rng = np.random.default_rng(0)
    clips += [("simulated accelerometer", trace("accelerometer", 10, rng)) for _ in range(200)]
    seen = [(kind, Analysis(samples)) for kind, samples in clips]
    model = Classifier.load("murmur", "shipped")
    table = pd.DataFrame(
        [
            (
                kind,
                1,
                model.assess_audio(Audio(sound.samples), analysis=sound).label != "unsure",
                sound.beats.confidence >= 0.5,
            )
            for kind, sound in seen
        ],
        columns=["kind", "clips", "verdicts", "segmented"],
    )
    print(pd.concat([table, table.assign(kind="all")]).groupby("kind").sum())


if __name__ == "__main__":
    hearts(Workspace.at(Path(sys.argv[1])))
    other_sounds(Path(sys.argv[2]), Path(sys.argv[3]))
