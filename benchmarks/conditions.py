"""What a real room does to the verdicts: named conditions at several strengths, on people who never trained.

Each recording is judged as it is and under each condition. The voices are the Free Spoken Digit Dataset, the lungs
those of KAUH's held-out people, and the noises are made here. Training has none of them.

Usage: python benchmarks/conditions.py WORKSPACE SOUNDS DIGITS PASCAL [TASK [MODEL]], with the workspace and the sounds
of `make weights`. PASCAL is that corpus's folder.
"""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage, signal

from pcgflow import Classifier
from pcgflow.common.forked_map import forked_map
from pcgflow.corpora.audio.decoding import find_audio, read_audio
from pcgflow.corpora.audio.samples import RATE_HZ, Audio
from pcgflow.corpora.manifest import read_manifest, task_rows
from pcgflow.corpora.public import pascal
from pcgflow.flows.workspace.paths import Workspace

Condition = Callable[[np.ndarray, np.random.Generator], np.ndarray]
PAUSE = 5 * RATE_HZ


def filtered(samples: np.ndarray, hertz: float | list[float], kind: str) -> np.ndarray:
    return signal.sosfiltfilt(signal.butter(4, hertz, kind, fs=RATE_HZ, output="sos"), samples)


def at_level(sound: np.ndarray, heart: np.ndarray, decibels: float) -> np.ndarray:
    """Levels compare the power above 25 Hz, since what lies below is chest movement that nobody hears."""
    spreads = [filtered(part, 25, "highpass").std() for part in (heart, sound)]
    return sound * (10 ** (decibels / 20) * spreads[0] / spreads[1])


def white(count: int, rng: np.random.Generator) -> np.ndarray:
    return rng.normal(size=count)


def rumble(count: int, rng: np.random.Generator) -> np.ndarray:
    return filtered(white(count, rng), [35, 75], "bandpass")


def handling(count: int, rng: np.random.Generator) -> np.ndarray:
    """Scrapes and bumps of a chest piece that is being placed."""
    bumps = (rng.random(count) < 3 / RATE_HZ) * rng.lognormal(0, 0.8, count)
    envelope = signal.lfilter([1], [1, -0.993], bumps) + 0.05
    return filtered(white(count, rng), rng.uniform(120, 600), "lowpass") * envelope


def played(clips: Sequence[np.ndarray]) -> Callable[[int, np.random.Generator], np.ndarray]:
    """Random clips one after another, with short pauses."""

    def play(count: int, rng: np.random.Generator) -> np.ndarray:
        parts: list[np.ndarray] = []
        while sum(map(len, parts)) < count:
            clip = clips[rng.integers(len(clips))]
            parts.append(np.pad((clip - clip.mean()) / clip.std(), (0, rng.integers(RATE_HZ // 4))))
        return np.concatenate(parts)[:count]

    return play


def behind(sound: Callable[[int, np.random.Generator], np.ndarray], decibels: float) -> Condition:
    return lambda heart, rng: heart + at_level(sound(len(heart), rng), heart, decibels)


def around(sound: Callable[[int, np.random.Generator], np.ndarray], decibels: float) -> Condition:
    def change(heart: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        before, after = (at_level(sound(PAUSE, rng), heart, decibels) for _ in range(2))
        return np.concatenate([before, heart - heart.mean(), after])

    return change


def gated(heart: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Half the rumble, and a hiss that follows the beats."""
    envelope = ndimage.uniform_filter1d(np.abs(filtered(heart, 25, "highpass")), RATE_HZ // 20)
    return behind(rumble, -6)(heart, rng) + at_level(envelope * white(len(heart), rng), heart, -15)


def conditions(voices: Sequence[np.ndarray], lungs: Sequence[np.ndarray] = ()) -> dict[str, Condition]:
    """Return the suite. Decibels are over the heart."""
    return {
        "5 s of faint noise at each end": around(white, -30),
        "5 s of handling at each end": around(handling, 6),
        **{f"speech at {level} dB": behind(played(voices), level) for level in (-20, -10, -3)},
        **{f"lungs at {level} dB": behind(played(lungs), level) for level in (-10, -3) if lungs},
        **{f"white noise at {level} dB": behind(white, level) for level in (-30, -20, -10)},
        **{f"rumble at {level} dB": behind(rumble, level) for level in (-6, 0)},
        "rumble and a noise gate": gated,
    }


def verdicts(model: Classifier, hearts: Sequence[np.ndarray], condition: Condition | None = None) -> pd.DataFrame:
    """Return the row of each recording under a condition."""

    def row(place: int) -> dict:
        heart = hearts[place]
        samples = condition(heart, np.random.default_rng(place)) if condition else heart
        return vars(model.of_audio(Audio(samples.astype(np.float32))))

    return pd.DataFrame(forked_map(row, range(len(hearts))))


def changes(clean: pd.DataFrame, changed: pd.DataFrame, truth: np.ndarray) -> dict[str, float]:
    """Return the shares of the clean verdicts that turn, and of each true class that is `unsure`."""
    task, before, after = clean["task"][0], clean["label"], changed["label"]
    return {
        "changed": (after != before)[before != "unsure"].mean(),
        "normal to positive": (after == task)[before == "normal"].mean(),
        "positive to normal": (after == "normal")[before == task].mean(),
        "unsure of normals": (after == "unsure")[~truth].mean(),
        "unsure of murmurs": (after == "unsure")[truth].mean(),
        "no heart": changed["probability"].isna().mean(),
    }


def report(name: str, model: Classifier, hearts: list[np.ndarray], truth: np.ndarray, suite: dict) -> None:
    clean = verdicts(model, hearts)
    header = list(changes(clean, clean, truth))
    print(f"\n| {name}, {len(hearts)} recordings | {' | '.join(header)} |\n{'|---' * (len(header) + 1)}|")
    for label, condition in {"as recorded": None, **suite}.items():
        shares = changes(clean, verdicts(model, hearts, condition) if condition else clean, truth)
        print(f"| {label} | {' | '.join(f'{share:.1%}' for share in shares.values())} |", flush=True)


def samples_of(files: Sequence[Path]) -> list[np.ndarray]:
    return [read_audio(file).samples for file in files]


def main(root: str, sounds: str, digits: str, corpus: str, task: str = "murmur", name: str = "shipped") -> None:
    from pcgflow.models.training.augmentation.recorded_sounds import LUNGS, kind_of, sound_files

    lungs = [file for file in sound_files(Path(sounds), "test") if kind_of(file) == LUNGS]
    suite = conditions(samples_of(find_audio(Path(digits))[::5]), samples_of(lungs))
    model = Classifier.load(task, name)
    rows = task_rows(read_manifest(Workspace.at(Path(root)).manifest), "murmur")
    rows = rows.query("corpus == 'circor' and split == 'test'")
    report("CirCor", model, samples_of([Path(root, path) for path in rows["path"]]), rows["label"].to_numpy(), suite)
    clinic = [found for found in pascal.read(Path(corpus)) if found.source == "pascal-b"]
    truth = np.array([found.labels["murmur"] for found in clinic], bool)
    report("PASCAL B", model, samples_of([found.file for found in clinic]), truth, suite)


if __name__ == "__main__":
    main(*sys.argv[1:])
