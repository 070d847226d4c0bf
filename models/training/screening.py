"""Training the screening model: a pcgnet that tells heart sounds from all other sound."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pcgflow.common.hashing import digest
from pcgflow.features.frontend import extract
from pcgflow.features.segmentation.segmenter import shipped_segmenter
from pcgflow.features.store import write_shard
from pcgflow.models.inference.heard import Heard
from pcgflow.models.inference.model import Model
from pcgflow.models.params import Plan
from pcgflow.models.training.screening_clips import Clip, make_clips
from pcgflow.models.training.trainer import TrainingContext, train_model

REFUSED_HEARTS = 0.01
"""The threshold refuses this share of the validation clips of good quality."""
_TRAIN_CLIPS_PER_VAL_CLIP = 8
_DIGESTED_SAMPLES = 200


def train_screening(
    plan: Plan, manifest: pd.DataFrame, root: Path, context: TrainingContext, per_source: int = 1200
) -> Model:
    """Return a screening model, trained on clips of the manifest's recordings and of generated sounds.

    The clips' stores go to `context.features`. No label of illness is read.
    """
    tables = {}
    recordings_per_source = {"train": per_source, "val": per_source // _TRAIN_CLIPS_PER_VAL_CLIP}
    for number, (split, most) in enumerate(recordings_per_source.items()):
        recordings = _good_recordings(manifest, split, most, plan.seed)
        clips = make_clips(recordings, root, split, most, np.random.default_rng([plan.seed, number]))
        tables[split] = _store_clips(plan, clips, split, context.features)

    model, val_scores = train_model(plan, tables["train"], tables["val"], context)
    is_heart = tables["val"]["label"].to_numpy()
    threshold = float(val_scores["probability"][is_heart].quantile(REFUSED_HEARTS))
    corpora = sorted(set(manifest["corpus"]))
    card = model.card.model_copy(update={"threshold": threshold, "corpora": corpora})
    heard = Heard.of(manifest[manifest["split"] == "train"], manifest[manifest["split"] == "val"])
    return replace(model, card=card, heard=heard)


def _good_recordings(manifest: pd.DataFrame, split: str, per_source: int, seed: int) -> pd.DataFrame:
    rows = manifest[manifest["split"] == split]
    poor_quality = rows["poor_quality"]
    if split == "train":
        # CirCor's quality flag is its label Unknown, which a screening model that is scored on it must not learn.
        poor_quality = poor_quality & (rows["corpus"] != "circor")
    shuffled = rows[~poor_quality].sample(frac=1, random_state=seed)
    return shuffled.groupby("source").head(per_source)


def _store_clips(plan: Plan, clips: list[Clip], split: str, folder: Path) -> pd.DataFrame:
    """Write the clips' frames to each store, and return the rows that `train_model` takes."""
    ids = [f"{split}/{i}" for i in range(len(clips))]
    frames_by_clip = [_clip_frames(plan, clip) for clip in clips]
    for store, front_end in plan.front_ends.items():
        frames = [by_store[store] for by_store in frames_by_clip]
        write_shard(folder / store / f"{split}.parquet", ids, frames, front_end.model_dump())
    table = pd.DataFrame([(clip.source, clip.is_heart) for clip in clips], columns=["source", "label"])
    digests = [digest(clip.samples[:_DIGESTED_SAMPLES].round(5).tolist()) for clip in clips]
    return table.assign(id=ids, group=ids, audio_digest=digests, corpus="clips")


def _clip_frames(plan: Plan, clip: Clip) -> dict[str, np.ndarray]:
    """Return the frames of each store. What is no heart is not segmented, and its phase is unknown throughout."""
    samples = clip.samples.astype(np.float32)
    if clip.is_heart:
        return extract(samples, plan.front_ends, shipped_segmenter())
    frames = extract(samples, dict(plan.stores), None)
    frame_count = len(frames[plan.recipe.stores[0]])
    unknown_phase = np.full((frame_count, 1), -1, np.float16)
    return {store: frames.get(store, unknown_phase) for store in plan.front_ends}
