"""A feature store: a folder of Parquet shards with one row per recording."""

import mmap
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pcgflow.common.errors import PcgflowError
from pcgflow.common.tables import read_about, write_parquet
from pcgflow.features.examples import Examples
from pcgflow.features.frames import Frames
from pcgflow.features.params import CYCLES, Cut, FrontEnd

FORMAT = 1
IN_MEMORY_BYTES = 2**29
_ROWS_PER_GROUP = 8
"""So few that the writer's buffers stay in the processor's cache."""


def write_shard(path: Path, ids: Sequence[str], recordings: Sequence[np.ndarray], parameters: Any) -> None:
    """Write one row per recording with its frames flattened, and `parameters` in the metadata."""
    frames = Frames.of(recordings)
    width = frames.data.shape[1]
    offsets = np.append(frames.starts, len(frames.data)) * width
    values = pa.list_(pa.field("element", pa.from_numpy_dtype(frames.data.dtype), nullable=False))
    table = pa.table({
        "id": pa.array(ids, pa.string()),
        "frames": pa.array(frames.counts, pa.int32()),
        "width": pa.array([width] * len(ids), pa.int32()),
        "data": pa.ListArray.from_arrays(pa.array(offsets, pa.int32()), frames.data.ravel(), values),
    })  # fmt: skip
    about = {"format": FORMAT, "parameters": parameters}
    # Features are noise to a compressor, and statistics of their values help no query.
    options = {"compression": "none", "use_dictionary": False, "write_statistics": ["id"], "write_batch_size": 2**16}
    write_parquet(path, table, about, row_group_size=_ROWS_PER_GROUP, **options)


def _rows(folder: Path, wanted: set[str]) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the id and the frames of each wanted recording, in the order of the shards."""
    for shard in sorted(folder.glob("[!.]*.parquet")):
        read_about(shard, FORMAT)
        with pq.ParquetFile(shard) as file:
            ids = iter(file.read(["id"], use_threads=False)["id"].to_pylist())
            for group in range(file.num_row_groups):  # One at a time, they decode four times as fast as a whole file.
                names = list(islice(ids, file.metadata.row_group(group).num_rows))
                if wanted.isdisjoint(names):
                    continue
                table = file.read_row_group(group, ["width", "data"], use_threads=False)
                for name, width, data in zip(names, table["width"], table["data"], strict=True):
                    if name in wanted:
                        yield name, data.values.to_numpy().reshape(-1, width.as_py())


def read_store(folder: Path, ids: Sequence[str], replaced: Mapping[str, np.ndarray] | None = None) -> Frames:
    """Return the frames of `ids`, in that order. A large selection is spilled to a temporary file and mapped.

    `replaced` has frames that take the place of the stored ones, by id.
    """
    start_and_count = {}
    total = 0
    dtype: np.dtype = np.dtype(np.float16)
    width = 1
    with tempfile.TemporaryFile(dir=folder.parent if folder.is_dir() else None) as file:
        for name, stored in _rows(folder, set(ids)):
            frames = (replaced or {}).get(name, stored)
            start_and_count[name] = (total, len(frames))
            total += len(frames)
            dtype = frames.dtype
            width = frames.shape[1]
            file.write(frames.tobytes())
        missing = [name for name in ids if name not in start_and_count]
        if missing:
            raise PcgflowError(f"The store {folder} lacks {missing[0]}; run `dvc repro featurize` or `dvc pull`.")
        size = file.tell()
        file.seek(0)
        mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if size > IN_MEMORY_BYTES else None
        content = file.read() if mapping is None else mapping
        data = np.frombuffer(content, dtype).reshape(total, width)
    starts, counts = np.array([start_and_count[name] for name in ids], np.int64).reshape(-1, 2).T
    return Frames(data, starts, counts, mapping)


def stored_examples(
    folder: Path,
    ids: Sequence[str],
    stores: Sequence[tuple[str, FrontEnd]],
    cut: Cut,
    replaced: Mapping[str, Mapping[str, np.ndarray]] | None = None,
) -> Examples:
    """Return the examples that `cut` makes of the recordings `ids`, from the stores under `folder`.

    `replaced` has other frames for some of them, by id and then by store.
    """
    frames = {}
    for store in {name for name, _ in stores} | ({CYCLES} if cut.by == "cycles" else set()):
        others = {name: by_store[store] for name, by_store in (replaced or {}).items()}
        frames[store] = read_store(folder / store, ids, others)
    return Examples(frames, stores, cut)
