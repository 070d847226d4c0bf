"""Training the listener: a pcgnet that tells heart sounds from all other sound."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import soxr

from pcgflow.common.hashing import digest
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.recording import Span
from pcgflow.corpora.simulated.hearts import STETHOSCOPES, Heart, simulate
from pcgflow.corpora.simulated.other_sounds import KINDS, other_sound
from pcgflow.features.conditioning import band_pass
from pcgflow.features.frontend import extract
from pcgflow.features.segmentation.segmenter import shipped_segmenter
from pcgflow.features.store import write_shard
from pcgflow.models.inference.model import Model
from pcgflow.models.params import Plan
from pcgflow.models.training.trainer import TrainingContext, train_model

REFUSED_HEARTS = 0.01
"""The threshold refuses this share of the validation clips of good quality."""
_SECONDS = {"train": (8.0, 10.0), "val": (2.0, 10.0)}

Clip = tuple[str, bool, np.ndarray]
"""Its source, whether it is a heart, and its samples."""


def train_screening(
    plan: Plan, manifest: pd.DataFrame, root: Path, context: TrainingContext, per_source: int = 1200
) -> Model:
    """The generated stores go to `context.features`. No label of illness is read."""
    tables = []
    for number, (split, most) in enumerate((("train", per_source), ("val", per_source // 8))):
        rng, rows = np.random.default_rng([plan.seed, number]), manifest[manifest["split"] == split]
        # CirCor's mark of quality is its label Unknown, which a listener that is scored on it must not learn.
        if split == "train":
            rows = rows.assign(poor_quality=rows["poor_quality"] & (rows["corpus"] != "circor"))
        rows = rows[~rows["poor_quality"]].sample(frac=1, random_state=plan.seed).groupby("source").head(most)
        clips = [*_recorded(rows, root, split, rng), *_generated(most, split, rng)]
        tables.append(_store(plan, clips, split, context.features))
    train, val = tables
    model, scores = train_model(plan, train, val, context)
    threshold = float(scores["probability"][val["label"].to_numpy()].quantile(REFUSED_HEARTS))
    corpora = sorted(set(manifest["corpus"]))
    return replace(model, card=model.card.model_copy(update={"threshold": threshold, "corpora": corpora}))


def _recorded(rows: pd.DataFrame, root: Path, split: str, rng: np.random.Generator) -> Iterator[Clip]:
    """Hearts, some with another sound behind them; and, lest the stethoscope give them away, their noise alone."""
    for source, path in zip(rows["source"], rows["path"], strict=True):
        samples, size = read_audio(root / path).samples, round(rng.uniform(*_SECONDS[split]) * RATE_HZ)
        start = rng.integers(max(1, len(samples) - size))
        heart = samples[start : start + size] - samples.mean()
        other = other_sound(rng.choice(list(KINDS)), len(heart) / RATE_HZ, int(rng.integers(2**32)))
        other *= heart.std() / other.std()
        spectrum = np.fft.rfft(heart)
        rhythmless = np.fft.irfft(spectrum * np.exp(2j * np.pi * rng.random(len(spectrum))), len(heart))
        choice = rng.random()
        yield source, True, heart + other * (split == "train" and choice < 0.25) * rng.uniform(0.05, 0.5)
        if 0.25 < choice < 0.5 and split == "train":
            yield source, True, heart + _loud_murmur(heart, rng)
        if choice > 0.8:
            yield "background", False, rhythmless + other * rng.choice([0, 0.5, 1, 3])


def _loud_murmur(heart: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One that drowns S1 and S2. Such hearts are rare in the corpora, and the last that should be refused."""
    phases = shipped_segmenter()(heart).phases(np.arange(len(heart)) / RATE_HZ)
    start = rng.uniform(0, 1.2) + rng.choice([0, 0, 0, 2])
    passed = (phases - start) % 4 / rng.uniform(1.2, 2.6)
    swell = np.sin(np.pi * np.minimum(passed, 1)).clip(0) ** rng.uniform(0.2, 1.5) * (phases >= 0)
    low_hz = rng.uniform(30, 130)
    noise = band_pass(rng.normal(size=len(heart)), low_hz, low_hz * rng.uniform(1.5, 4), RATE_HZ, order=1)
    return swell * noise * (heart.std() / noise.std() * 10 ** rng.uniform(0, 0.8))


def _generated(count: int, split: str, rng: np.random.Generator) -> Iterator[Clip]:
    """Other sounds; and simulated hearts, lest all that is generated count as no heart."""
    for kind in [*KINDS] * (count // 3):
        yield kind, False, other_sound(kind, rng.uniform(*_SECONDS[split]), int(rng.integers(2**32)))
    for _ in range(count // 2 if split == "train" else 0):
        heart = Heart(
            rate_bpm=rng.uniform(40, 180),
            irregularity=rng.choice([0, 0.03, 0.2]),
            murmur=(None, None, "systolic", "diastolic")[rng.integers(4)],
            murmur_level=10 ** rng.uniform(-1, 0.3),
            third_sound=rng.random() < 0.15,
            pitch_hz=rng.uniform(30, 100),
            s2_level=rng.uniform(0.3, 1.3),
        )
        stethoscope = replace(STETHOSCOPES[rng.choice(list(STETHOSCOPES))], noise_level=10 ** rng.uniform(-3, -0.8))
        samples, states = simulate(8, heart, stethoscope, int(rng.integers(2**32)))
        if rng.random() < 0.4:
            samples = _tone_bursts(len(samples), states, heart, rng) + samples * 10 ** rng.uniform(-3.5, -0.5)
        yield "simulated", True, soxr.resample(samples, RATE_HZ * rng.uniform(0.9, 1.3), RATE_HZ)


def _tone_bursts(count: int, states: list[Span], heart: Heart, rng: np.random.Generator) -> np.ndarray:
    """S1 and S2 as manikins and teaching recordings make them: a tone with overtones, and silence between."""
    times, sound = np.arange(count) / RATE_HZ, np.zeros(count)
    overtones = rng.random(6) * (rng.random(6) < 0.5) * 10 ** rng.uniform(-1.5, -0.3)
    rise_s, fall_s = rng.uniform(0.005, 0.02), rng.uniform(0.01, 0.03, 3)
    for start, _, state in (span for span in states if span[2] in (0, 2)):
        since = times - start - 0.04
        turns = 2 * np.pi * heart.pitch_hz * (1 + 0.1 * state) * since
        tone = np.sin(turns) + overtones @ np.sin(np.arange(2, 8)[:, None] * turns)
        shape = np.exp(-0.5 * (since / np.where(since < 0, rise_s, fall_s[state])) ** 2)
        sound += tone * shape * (heart.s2_level if state else 1)
    return sound


def _store(plan: Plan, clips: list[Clip], split: str, folder: Path) -> pd.DataFrame:
    ids, found = [f"{split}/{i}" for i in range(len(clips))], []
    for _, is_heart, samples in clips:
        stores = plan.front_ends if is_heart else dict(plan.stores)
        frames = extract(samples.astype(np.float32), stores, shipped_segmenter() if is_heart else None)
        no_phase = np.full((len(frames[plan.recipe.stores[0]]), 1), -1, np.float16)
        found.append({name: frames.get(name, no_phase) for name in plan.front_ends})
    for name, front_end in plan.front_ends.items():
        write_shard(folder / name / f"{split}.parquet", ids, [frames[name] for frames in found], front_end.model_dump())
    table = pd.DataFrame([clip[:2] for clip in clips], columns=["source", "label"])
    digests = [digest(samples[:200].round(5).tolist()) for *_, samples in clips]
    return table.assign(id=ids, group=ids, audio_digest=digests, corpus="clips")
