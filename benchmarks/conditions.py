"""What a real room does to the verdicts, in both directions, on two bright stethoscopes and a dull one.

Each recording of people who never trained is judged as it is and with each sound added. Training has none of these
voices, lungs or noises.

Usage: python benchmarks/conditions.py WORKSPACE SETS PASCAL [TASK [MODEL]], with the workspace of `make weights`.
SETS has the folders `adults` (BMD-HS), `librispeech` (test-other), `cafe`, `crying` and `kauh`. PASCAL is that
corpus's folder.
"""

import re
import sys
from collections.abc import Callable, Mapping, Sequence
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
from pcgflow.workspace.paths import Workspace

Condition = Callable[[np.ndarray, np.random.Generator], np.ndarray]
PAUSE = 5 * RATE_HZ
STETHOSCOPES = {"bright": None, "dull": (2, 30), "duller": (3, 30)}
"""The order and the corner of a low-pass. CirCor and PASCAL B are bright as they are."""
SHORTEST_S = 4
"""Of the recordings that get a noise behind them."""
NAMES = {"voices": "speech|café|crying", "breathing": "lungs", "a hiss": "hiss|gate", "a rumble": "rumble"}
"""The noises that a note may name, and the conditions for which each is right."""


def low_passed(samples: np.ndarray, order: int, corner_hz: float) -> np.ndarray:
    """Return the samples through a low-pass, and stored in 16 bits."""
    dull = signal.sosfilt(signal.butter(order, corner_hz, fs=RATE_HZ, output="sos"), samples)
    return np.round(dull / np.abs(dull).max() * 2**14)


def through(stethoscope: str, heart: np.ndarray) -> np.ndarray:
    """Return the heart as that stethoscope would store it."""
    low_pass = STETHOSCOPES[stethoscope]
    return low_passed(heart - heart.mean(), *low_pass) if low_pass else heart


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


def broad_rumble(count: int, rng: np.random.Generator) -> np.ndarray:
    """Its skirt reaches into the band of murmurs."""
    return signal.sosfilt(signal.butter(2, [20, 100], "bandpass", fs=RATE_HZ, output="sos"), white(count, rng))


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
            start = rng.integers(max(1, len(clip) - count))
            parts.append(
                np.pad((clip[start : start + count] - clip.mean()) / clip.std(), (0, rng.integers(RATE_HZ // 4)))
            )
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


ENDS = {"faint noise at the ends": around(white, -30), "handling at the ends": around(handling, 6)}


def conditions(recorded: Mapping[str, Sequence[np.ndarray]]) -> dict[str, Condition]:
    """Return the noises behind the heart: the `recorded` ones, and hiss and rumble. Decibels are over the heart."""
    sounds = {name: played(clips) for name, clips in recorded.items()}
    sounds |= {"hiss": white, "rumble": rumble, "broad rumble": broad_rumble}
    levels = {"speech": (-20, -10), "hiss": (-20, -10), "rumble": (0,), "broad rumble": (0,)}
    suite = {
        f"{name} at {level} dB": behind(sound, level)
        for name, sound in sounds.items()
        for level in levels.get(name, (-10,))
    }
    return suite | {"rumble and a noise gate": gated}


def verdicts(model: Classifier, hearts: Sequence[np.ndarray], condition: Condition | None = None) -> pd.DataFrame:
    """Return the row of each recording under a condition."""

    def row(place: int) -> dict:
        heart = hearts[place]
        samples = condition(heart, np.random.default_rng(place)) if condition else heart
        return vars(model.predict_audio(Audio(samples.astype(np.float32))))

    return pd.DataFrame(forked_map(row, range(len(hearts))))


def changes(clean: pd.DataFrame, changed: pd.DataFrame, truth: np.ndarray) -> dict[str, float]:
    """Return the shares of the true positives that are `hidden` and of the true negatives that turn `false alarm`."""
    task, before, after = clean["task"][0], clean["label"], changed["label"]
    return {
        "hidden": (after == "normal")[truth & (before == task)].mean(),
        "false alarm": (after == task)[~truth & (before == "normal")].mean(),
        "unsure": (after == "unsure").mean(),
        "unsure healthy": (after == "unsure")[~truth].mean(),
        "no heart": changed["probability"].isna().mean(),
        "changed": (after != before)[before != "unsure"].mean(),
    }


def named(condition: str, rows: pd.DataFrame) -> dict[str, float]:
    """Return the shares of the recordings whose note names the noise that was added, and whose note names another."""
    shares = {"named": 0.0, "misnamed": 0.0}
    for noise, right_for in NAMES.items():
        is_named = rows["note"].fillna("").str.contains(f"{noise} could hide")
        shares["named" if re.search(right_for, condition) else "misnamed"] += is_named.mean()
    return shares


def measure(
    model: Classifier, hearts: Sequence[np.ndarray], truth: np.ndarray, suite: Mapping[str, Condition]
) -> pd.DataFrame:
    """Return a row of `changes` for the hearts as they are, and one for each condition."""
    clean = verdicts(model, hearts)
    changed = {"as recorded": clean} | {name: verdicts(model, hearts, condition) for name, condition in suite.items()}
    return pd.DataFrame({name: changes(clean, rows, truth) | named(name, rows) for name, rows in changed.items()}).T


def report(name: str, model: Classifier, hearts: list[np.ndarray], truth: np.ndarray, suite: dict) -> None:
    print(f"\n{name}, {len(hearts)} recordings\n{(100 * measure(model, hearts, truth, ENDS)).round(1).to_string()}")
    long = [place for place, heart in enumerate(hearts) if len(heart) >= SHORTEST_S * RATE_HZ]
    hearts, truth = [hearts[place] for place in long], truth[long]
    band_db = [20 * np.log10(filtered(x, [110, 400], "bandpass").std() / filtered(x, 25, "high").std()) for x in hearts]
    print(f"\n{len(long)} long ones with {truth.sum()} positives; 110-400 Hz: {np.median(band_db):.0f} dB")
    print((100 * measure(model, hearts, truth, suite)).round(1).to_string(), flush=True)


def adults(sets: Path) -> pd.DataFrame:
    """Return each recording of BMD-HS with its person as `group`. A valve's disease labels all of their recordings."""
    files = find_audio(sets / "adults")  # Named like N_089_sit_Aor.wav, where N is healthy.
    diagnoses, people = zip(*(file.stem.split("_")[:2] for file in files), strict=True)
    return pd.DataFrame({"group": people, "label": np.array(diagnoses) != "N", "file": files})


def samples_of(files: Sequence[Path]) -> list[np.ndarray]:
    return [read_audio(file).samples for file in files]


def recorded_sounds(sets: Path) -> dict[str, list[np.ndarray]]:
    from pcgflow.models.training.augmentation.recorded_sounds import sound_files

    folders = {"speech": "librispeech", "café": "cafe", "crying": "crying"}
    files = {name: find_audio(sets / folder) for name, folder in folders.items()}
    files["lungs"] = sound_files(sets / "kauh", "test")
    return {name: samples_of(found) for name, found in files.items()}


def main(root: str, sets: str, corpus: str, task: str = "murmur", name: str = "shipped") -> None:
    suite = conditions(recorded_sounds(Path(sets)))
    model = Classifier.load(task, name)
    rows = task_rows(read_manifest(Workspace.at(Path(root)).manifest), "murmur")
    rows = rows.query("corpus == 'circor' and split == 'test'")
    report(
        "CirCor", model, samples_of([Path(root, path) for path in rows["path"]]), rows["label"].to_numpy(bool), suite
    )
    clinic = [found for found in pascal.read(Path(corpus)) if found.source == "pascal-b"]
    truth = np.array([found.labels["murmur"] for found in clinic], bool)
    report("PASCAL B", model, samples_of([found.file for found in clinic]), truth, suite)
    rows = adults(Path(sets))
    report("BMD-HS", model, samples_of(rows["file"]), rows["label"].to_numpy(), suite)


if __name__ == "__main__":
    main(*sys.argv[1:])
