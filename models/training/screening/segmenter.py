"""Training the learnt segmenter."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from pcgflow.common.graphs import Graph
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
from pcgflow.models.inference.seen import name_hash
from pcgflow.models.params import Augment, Budget, Plan, Recipe
from pcgflow.models.training.loop import run_loop
from pcgflow.models.training.screening.clips import Clip, make_clips, no_heart
from pcgflow.models.training.screening.recorded_sounds import read_sounds
from pcgflow.models.training.screening.statenet import Statenet

RECIPE = Recipe(
    stores=["mel"],
    auxiliary_target="phase",
    cut=Cut(seconds=7, hop_seconds=5, remainder_seconds=4, random_start=True, pad="repeat"),
    augment=Augment(
        seconds=5, stretch=1.4, stethoscopes=True, noise=True, rhythms=True, bells=0.15, murmurs=0.2, rumbles=0.04
    ),
    balance="none",
    batch_size=32,
    learning_rate=0.004,
    schedule="cosine",
    weight_decay=0.05,
    keep="last",
)
_CONFIDENCE_SECONDS = (1, 10)


def train_segmenter(
    manifest: pd.DataFrame,
    states: Mapping[str, np.ndarray],
    root: Path,
    sounds: Path | None,
    front_end: FrontEnd,
    examples: int,
    checkpoint: Path | None = None,
) -> NetworkSegmenter:
    """Return the segmenter, trained on the train split and on the other sounds in the folder `sounds`.

    Its confidence is fitted on `val`. No label of illness is read.
    """
    rng = np.random.default_rng(0)
    plan = segmenter_plan(front_end, examples)
    # A recording that its publisher calls poor may hold no heartbeat, unless someone has marked some.
    rows = manifest[~manifest["poor_quality"] | manifest["id"].isin(states)]
    train, val = (rows[rows["split"] == split] for split in ("train", "val"))
    train_sounds, val_sounds = (read_sounds(sounds, split) if sounds else {} for split in ("train", "val"))
    train_data = labelled(make_clips(train, states, root, train_sounds, rng), plan, plan.recipe.training_stores)
    val_data = labelled(make_clips(val[::4], states, root, val_sounds, rng), plan, plan.recipe.stores)

    torch.manual_seed(plan.seed)
    network = Statenet(plan.shapes)
    run_loop(network, plan, train_data, val_data, "auto", checkpoint)
    seen = frozenset(map(name_hash, manifest["group"][manifest["split"] != "test"]))
    graph = Graph(export_graph(network, {}))
    segmenter = NetworkSegmenter(graph, front_end, mel_bank(*front_end.mel_layout), np.zeros(0), seen)

    val = val[val["id"].isin(states)]
    annotated = [(read_audio(root / row.path).samples, states[row.id]) for row in val.itertuples()]

    def other_sound(_: int) -> np.ndarray:
        return no_heart(val_sounds, rng.uniform(*_CONFIDENCE_SECONDS), rng)

    return replace(segmenter, confidence_weights=fit_confidence(segmenter, annotated, other_sound, rng))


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
        phase = phases_at(clip.spans, times).astype(np.float16)
        frames.append({"mel": mel, "phase": phase[:, None]})
        labels.append(clip.is_heart)
    examples = Examples.of(frames, [(name, plan.front_ends[name]) for name in stores], plan.recipe.cut)
    return Labelled(examples, np.array(labels), np.full(len(labels), "clips"))
