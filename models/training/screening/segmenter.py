"""Training the learnt segmenter."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from scipy import signal

from pcgflow.common.forked_map import forked_map
from pcgflow.common.graphs import Graph
from pcgflow.common.hashing import name_hash
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.features.conditioning import first_sound_s
from pcgflow.features.examples import Examples
from pcgflow.features.mel import mel_bank
from pcgflow.features.params import Cut, FrontEnd
from pcgflow.features.segmentation.network import NetworkSegmenter, log_mel
from pcgflow.features.segmentation.segmenter import phases_at
from pcgflow.features.segmentation.timing import FRAME_HZ
from pcgflow.features.segmentation.training import fit_confidence
from pcgflow.models.architectures.export import export_graph
from pcgflow.models.architectures.network import Labelled
from pcgflow.models.params import Augment, Budget, Plan, Recipe
from pcgflow.models.training.augmentation.recorded_sounds import KEPT_HZ, LUNGS, Sounds, no_heart
from pcgflow.models.training.loop import run_loop
from pcgflow.models.training.screening.clips import Clip, make_clips
from pcgflow.models.training.screening.judge import fit_judge
from pcgflow.models.training.screening.mixtures import Mixture, mixture
from pcgflow.models.training.screening.screener import Screener
from pcgflow.models.training.screening.statenet import NO_HEART, Statenet

RECIPE = Recipe(
    like="pcgnet",  # It takes phases as that does.
    stores=["mel"],
    auxiliary_target="phase",
    cut=Cut(seconds=7, hop_seconds=5, remainder_seconds=4, random_start=True, pad="repeat"),
    augment=Augment(
        seconds=5,
        stretch=1.4,
        stethoscopes=True,
        noise=True,
        rhythms=True,
        bells=0.15,
        murmurs=0.2,
        rumbles=0.05,
        rooms=0.4,
    ),
    balance="none",
    batch_size=32,
    learning_rate=0.004,
    schedule="cosine",
    weight_decay=0.05,
    keep="last",
)
_LUNGS_FROM_HZ = 170
_CONFIDENCE_SECONDS = (1, 10)
_CALLED_POOR = 0.005
"""The share of the good recordings that fall under the limit of quality."""
_EXAMPLES_PER_MIXTURE, _FEWEST_MIXTURES = 15, 1000


def train_statenet(
    manifest: pd.DataFrame,
    states: Mapping[str, np.ndarray],
    root: Path,
    sounds: Mapping[str, Sounds],
    plan: Plan,
    checkpoint: Path | None = None,
) -> Statenet:
    """Return the network, trained on the train split and on the other `sounds` of that split. No diagnosis is read."""
    rng = np.random.default_rng(0)
    train, val = (manifest[manifest["split"] == split] for split in ("train", "val"))
    train_sounds = _without_hearts(sounds["train"])
    train_data = labelled(make_clips(train, states, root, train_sounds, rng), plan, plan.recipe.training_stores)
    val_data = labelled(make_clips(val[::4], states, root, sounds["val"], rng), plan, plan.recipe.stores)
    torch.manual_seed(plan.seed)
    network = Statenet(plan.shapes)
    run_loop(network, plan, train_data, val_data, "auto", checkpoint, sounds=train_sounds)
    return network.eval()


def fit_segmenter(
    statenet: Statenet, plan: Plan, manifest: pd.DataFrame, states: Mapping[str, np.ndarray], root: Path, sounds: Sounds
) -> NetworkSegmenter:
    """Return a segmenter that does not screen yet. Its confidence is fitted on `val`, and on that split's `sounds`."""
    front_end, rng = plan.front_ends["mel"], np.random.default_rng(0)
    seen = frozenset(map(name_hash, manifest["group"][manifest["split"] != "test"]))
    bare = NetworkSegmenter(
        Graph(export_graph(statenet, {})), front_end, mel_bank(*front_end.mel_layout), np.zeros(0), seen
    )

    def other_sound(_: int) -> np.ndarray:
        return no_heart(sounds, rng.uniform(*_CONFIDENCE_SECONDS), rng)

    recordings = _good_recordings(manifest, "val", root)
    annotated = [(samples, states[name]) for name, samples in recordings.items() if name in states]
    return replace(bare, confidence_weights=fit_confidence(bare, annotated, other_sound, rng))


def with_screening(
    segmenter: NetworkSegmenter, statenet: Statenet, plan: Plan, manifest: pd.DataFrame, root: Path, sounds: Sounds
) -> NetworkSegmenter:
    """Return the segmenter of `statenet` with a judge that is fitted on `train`, and a limit of quality from `val`."""
    graph = Graph(export_graph(Screener(statenet), {}))

    def screen(samples: np.ndarray) -> dict[str, np.ndarray]:
        return graph(log_mel(samples.astype(np.float32), segmenter.front_end, segmenter.bank)[None])

    train, val = (_good_recordings(manifest, split, root) for split in ("train", "val"))
    hearts, sources = list(train.values()), manifest.set_index("id")["source"][list(train)]
    # The small sources, whose stethoscopes are the dull ones, would otherwise hardly be drawn.
    weights = sources.map(sources.value_counts()).to_numpy(float) ** -0.5

    def summarised(number: int) -> Mixture:
        rng = np.random.default_rng([1, number])
        mixed = mixture(hearts[rng.choice(len(hearts), p=weights / weights.sum())], sounds, segmenter, rng)
        return mixed._replace(samples=screen(mixed.samples)["summary"][0])

    count = max(plan.budget.total(0) // _EXAMPLES_PER_MIXTURE, _FEWEST_MIXTURES)
    judge = fit_judge(list(forked_map(summarised, range(count))))
    logits = [outputs["quality_logit"] for outputs in map(screen, val.values()) if outputs["has_heart"]]
    screener = Screener(statenet, judge, float(np.quantile(logits, _CALLED_POOR)))
    return replace(segmenter, graph=Graph(export_graph(screener, {})))


def _good_recordings(manifest: pd.DataFrame, split: str, root: Path) -> dict[str, np.ndarray]:
    rows = manifest[~manifest["poor_quality"] & (manifest["split"] == split)]
    return {row.id: read_audio(root / row.path).samples for row in rows.itertuples()}


def _without_hearts(sounds: Sounds) -> Sounds:
    """A heart is audible in many recordings of lungs, mostly below the breath."""
    above = signal.butter(6, _LUNGS_FROM_HZ, "highpass", fs=KEPT_HZ, output="sos")
    return sounds | {LUNGS: [signal.sosfilt(above, sound) for sound in sounds[LUNGS]]} if LUNGS in sounds else sounds


def segmenter_plan(front_end: FrontEnd, examples: int) -> Plan:
    """Return the plan that the training loop follows."""
    phase = FrontEnd(frames="phase", window=front_end.window, hop=front_end.hop)
    return Plan(
        task="heartbeat",
        architecture="statenet",
        revision=1,
        recipe=RECIPE,
        front_ends={"mel": front_end, "phase": phase},
        budget_name="shipped",
        budget=Budget(examples=examples),
        seed=0,
    )


def labelled(clips: Iterable[Clip], plan: Plan, stores: list[str]) -> Labelled:
    """Return the clips' examples, labelled by whether they are a heart."""
    front_end = plan.front_ends["mel"]
    bank = mel_bank(*front_end.mel_layout)
    frames, labels = [], []
    for clip in clips:
        samples = clip.samples.astype(np.float32)
        mel = log_mel(samples, front_end, bank)
        # These are the middles of the decoder's frames, a little ahead of those of the windows.
        times = first_sound_s(samples) + (np.arange(len(mel)) + 0.5) / FRAME_HZ
        phase = phases_at(clip.spans, times)
        phase[phase < 0] = clip.mark
        for start_s, end_s in clip.pauses:
            phase[(start_s <= times) & (times < end_s)] = NO_HEART
        frames.append({"mel": mel, "phase": phase[:, None].astype(np.float16)})
        labels.append(clip.mark != NO_HEART)
    examples = Examples.of(frames, [(name, plan.front_ends[name]) for name in stores], plan.recipe.cut)
    return Labelled(examples, np.array(labels), np.full(len(labels), "clips"))
