"""Dividing featurization into shards, each named for all that it depends on.

A shard that exists under its name is therefore whole and current. New recordings and an interrupted
run both cost only the shards that are missing.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from pcgflow.common.compiling import expect_much_work
from pcgflow.common.errors import AudioError, PcgflowError
from pcgflow.common.hashing import digest, file_digest, unit_hash
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.features.custom import FeatureError
from pcgflow.features.frontend import extract
from pcgflow.features.params import CYCLES, FrontEnd
from pcgflow.features.segmentation.methods import load_segmenter
from pcgflow.features.segmentation.segmenter import Segmenter
from pcgflow.features.store import write_shard

_USUAL_RECORDINGS = 200
_MOST_SECONDS = 5400


@dataclass(frozen=True)
class Shard:
    """Some recordings, and the file that holds their frames in each store."""

    ids: list[str]
    audio: list[Path]
    files: dict[str, Path]
    """By store."""
    stores: Mapping[str, FrontEnd]
    segmenter: Path | None

    @property
    def name(self) -> str:
        """What its task is called: the corpus, and the start of a digest."""
        return next(iter(self.files.values())).stem[:-12]

    def missing(self) -> list[str]:
        """Return the stores whose file is still to be written."""
        return [store for store, file in self.files.items() if not file.exists()]


def plan_shards(
    recordings: pd.DataFrame,
    root: Path,
    folder: Path,
    stores: Mapping[str, FrontEnd],
    segmenter: Path | None,
    code: str,
) -> list[Shard]:
    """Divide the recordings into shards.

    `code` is the fingerprint of the extracting code. With a segmenter, cycles are stored too.
    """
    weights = file_digest(segmenter) if segmenter else None
    settings: dict[str, list] = {
        name: [
            front_end.model_dump(),
            weights if front_end.needs_segmenter else front_end.code and front_end.code.digest,
        ]
        for name, front_end in stores.items()
    }
    if segmenter:
        settings[CYCLES] = [weights]
    shards = []
    for corpus, rows in _batches(recordings):
        content = [rows["id"].tolist(), rows["audio_digest"].tolist(), code]
        files = {
            name: folder / name / f"{corpus}-{digest([content, setting])[:20]}.parquet"
            for name, setting in settings.items()
        }
        shards.append(Shard(rows["id"].tolist(), [root / path for path in rows["path"]], files, stores, segmenter))
    return shards


def _batches(recordings: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """A shard ends at a recording chosen by its name, so that a new recording disturbs one shard only."""
    for corpus, rows in recordings.sort_values("id").groupby("corpus"):
        start, seconds = 0, 0.0
        for end, (name, length) in enumerate(zip(rows["id"], rows["seconds"], strict=True), 1):
            seconds += length
            if end == len(rows) or seconds > _MOST_SECONDS or unit_hash(name) < 1 / _USUAL_RECORDINGS:
                yield str(corpus), rows.iloc[start:end]
                start, seconds = end, 0.0


def featurize_shard(shard: Shard) -> None:
    """Decode each recording once, and write the shard's missing files."""
    missing = shard.missing()
    if not missing:
        return
    stores = {name: front_end for name, front_end in shard.stores.items() if name in missing}
    needs_cycles = CYCLES in missing or any(front_end.needs_segmenter for front_end in stores.values())
    segmenter = load_segmenter(shard.segmenter) if shard.segmenter and needs_cycles else None
    expect_much_work()
    extracted = [extract_file(name, path, stores, segmenter) for name, path in zip(shard.ids, shard.audio, strict=True)]
    for name in missing:
        columns = {"columns": ["s1_s", "systole_s", "s2_s", "diastole_s", "end_s"]}
        parameters = columns if name == CYCLES else stores[name].model_dump()
        write_shard(shard.files[name], shard.ids, [recording[name] for recording in extracted], parameters)


def extract_file(
    name: str, path: Path, stores: Mapping[str, FrontEnd], segmenter: Segmenter | None = None
) -> dict[str, np.ndarray]:
    """Return the frames of the manifest's recording `name`, which lies at `path`."""
    try:
        return extract(read_audio(path).samples, stores, segmenter)
    except FeatureError as error:
        raise PcgflowError(f"For {name}, {error}") from None
    except AudioError as error:
        raise PcgflowError(f"{path}: {error}; restore it with `dvc checkout` or `dvc pull`.") from None


def prune(folder: Path, shards: list[Shard]) -> None:
    """Remove what no shard of the plan owns."""
    planned = {file for shard in shards for file in shard.files.values()}
    for store in filter(Path.is_dir, folder.iterdir()):
        for file in set(store.iterdir()) - planned:
            file.unlink()
        if not any(store.iterdir()):
            store.rmdir()
