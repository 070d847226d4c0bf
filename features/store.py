"""A feature store: a folder of Parquet shards with one row per recording."""

import mmap
import tempfile
from collections.abc import Iterator, Sequence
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


def write_shard(path: Path, ids: Sequence[str], recordings: Sequence[np.ndarray], parameters: Any) -> None:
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
    write_parquet(path, table, about, **options)


def _rows(folder: Path, wanted: set[str]) -> Iterator[tuple[str, np.ndarray]]:
    for shard in sorted(folder.glob("[!.]*.parquet")):
        read_about(shard, FORMAT)
        with pq.ParquetFile(shard) as file:
            ids = file.read(["id"])["id"].to_pylist()
            if wanted.isdisjoint(ids):
                continue
            table = file.read(["width", "data"])
        data, width = table["data"].combine_chunks(), table["width"][0].as_py()
        parts = np.split(data.values.to_numpy().reshape(-1, width), data.offsets.to_numpy()[1:-1] // width)
        yield from ((name, part) for name, part in zip(ids, parts, strict=True) if name in wanted)


def read_store(folder: Path, ids: Sequence[str]) -> Frames:
    """The frames of `ids`, in that order. A large selection is spilled to a temporary file and mapped."""
    where, total, last = {}, 0, np.zeros((0, 1), np.float16)
    with tempfile.TemporaryFile(dir=folder.parent if folder.is_dir() else None) as file:
        for name, last in _rows(folder, set(ids)):
            where[name] = (total, len(last))
            total += len(last)
            file.write(last.tobytes())
        if missing := [name for name in ids if name not in where]:
            raise PcgflowError(f"The store {folder} lacks {missing[0]}; run `dvc repro featurize` or `dvc pull`.")
        size = file.tell()
        file.seek(0)
        mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) if size > IN_MEMORY_BYTES else None
        data = np.frombuffer(mapping or file.read(), last.dtype).reshape(total, last.shape[1])
    starts, counts = np.array([where[name] for name in ids], np.int64).reshape(-1, 2).T
    return Frames(data, starts, counts, mapping)


def stored_examples(folder: Path, ids: Sequence[str], stores: Sequence[tuple[str, FrontEnd]], cut: Cut) -> Examples:
    names = {name for name, _ in stores} | ({CYCLES} if cut.by == "cycles" else set())
    return Examples({name: read_store(folder / name, ids) for name in names}, stores, cut)
