import duckdb
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.features import shards, store
from pcgflow.features.examples import Examples
from pcgflow.features.frontend import extract
from pcgflow.features.params import Cut, FrontEnd
from pcgflow.features.segmentation.springer import SHIPPED
from support.sounds import write_heart

STORES = {"wave": FrontEnd(frames="waveform", rate_hz=1000), "mfcc": FrontEnd(frames="mfcc", fft=64)}
WAVE = [("wave", STORES["wave"])]


def featurize(root, names, stores=STORES):
    rows = pd.DataFrame({"id": names, "audio_digest": names, "path": names, "seconds": 4})
    rows["corpus"] = rows["id"].str.split("/").str[0]
    for name in names:
        write_heart(root / name, seed=len(name))
    plan = shards.plan_shards(rows, root, root / "features", stores, SHIPPED, "code")
    for shard in plan:
        shards.featurize_shard(shard)
    shards.prune(root / "features", plan)


@pytest.mark.parametrize("in_memory", [0, 2**29])
def test_a_store_gives_back_what_was_extracted(tmp_path, monkeypatch, in_memory):
    monkeypatch.setattr(store, "IN_MEMORY_BYTES", in_memory)
    featurize(tmp_path, ["a/1", "a/22", "b/333"])
    frames = store.read_store(tmp_path / "features/mfcc", ["b/333", "a/22"])
    expected = extract(read_audio(tmp_path / "a/22").samples, STORES, None)["mfcc"]
    assert np.array_equal(frames.take(frames.starts[1] + np.arange(frames.counts[1])), expected)


def test_pandas_and_duckdb_read_a_store_as_it_is(tmp_path):
    featurize(tmp_path, ["a/1", "b/22"])
    for name, width in (("mfcc", 13), ("cycles", 5)):
        table = pd.read_parquet(tmp_path / "features" / name)
        query = "SELECT id, width, len(data), data[1] FROM read_parquet(?) ORDER BY id"
        rows = duckdb.execute(query, [f"{tmp_path}/features/{name}/*.parquet"]).fetchall()
        assert rows == [(row.id, width, row.frames * width, float(row.data[0])) for row in table.itertuples()]


def test_each_recording_is_decoded_once_and_new_ones_cost_only_their_shard(tmp_path, monkeypatch):
    decoded = []

    def noting_read(path):
        decoded.append(path.name)
        return read_audio(path)

    monkeypatch.setattr(shards, "read_audio", noting_read)
    featurize(tmp_path, ["public/1", "public/2"])
    featurize(tmp_path, ["public/1", "public/2", "own/3"])
    assert decoded == ["1", "2", "3"]
    featurize(tmp_path, ["own/3"], {"wave": STORES["wave"]})
    assert sorted(file.parent.name for file in (tmp_path / "features").glob("*/*")) == ["cycles", "wave"]


def test_a_store_of_a_later_release_or_without_a_recording_is_refused(tmp_path, monkeypatch):
    featurize(tmp_path, ["a/1"])
    with pytest.raises(PcgflowError, match="lacks a/2"):
        store.read_store(tmp_path / "features/mfcc", ["a/2"])
    monkeypatch.setattr(store, "FORMAT", 0)
    with pytest.raises(PcgflowError, match=r"mfcc.* has format version 1"):
        store.read_store(tmp_path / "features/mfcc", ["a/1"])


@given(st.lists(st.integers(1, 2000), min_size=1, max_size=4), st.sampled_from([0.1, 0.25, 0.5]), st.booleans())
def test_chunks_are_slices_of_their_own_recording(lengths, hop, random_start):
    recordings = [
        {"wave": np.stack([np.arange(n), np.full(n, i)], 1).astype(np.float16)} for i, n in enumerate(lengths)
    ]
    examples = Examples.of(recordings, WAVE, Cut(seconds=0.5, hop_seconds=hop, random_start=random_start))
    ((frames, real),) = examples.batch(np.arange(len(examples)), np.random.default_rng(0))
    assert np.bincount(examples.recording).tolist() == [max(1, (n - 500) // int(hop * 1000) + 1) for n in lengths]
    assert (frames[..., 1] == examples.recording[:, None]).all()
    assert real.tolist() == [min(500, lengths[i]) for i in examples.recording]
    assert all((np.diff(chunk[:count, 0]) == 1).all() for chunk, count in zip(frames, real, strict=True))


@pytest.mark.parametrize(("length", "real"), [(9900, [4000, 4000]), (10_000, [4000, 4000, 2000])])
def test_a_remainder_is_padded_from_its_least_length(length, real):
    examples = Examples.of([{"wave": np.ones((length, 1), np.float16)}], WAVE, Cut(seconds=4, remainder_seconds=2))
    assert examples.batch(np.arange(len(examples)))[0][1].tolist() == real


def test_cycles_start_at_s1_and_a_recording_without_any_still_gives_an_example():
    wave = np.arange(2000, dtype=np.float16)[:, None]
    cycles = np.array([[0.2, 0.3, 0.5, 0.6, 1.0], [1.0, 1.1, 1.3, 1.4, 1.7]], np.float32)
    recordings = [{"wave": wave, "cycles": cycles}, {"wave": wave, "cycles": cycles[:0]}]
    ((frames, real),) = Examples.of(recordings, WAVE, Cut(by="cycles", seconds=2.5)).batch(np.arange(3))
    assert (frames[:, 0, 0].tolist(), real.tolist()) == ([200, 1000, 0], [800, 700, 2000])
