"""`data/raw/<corpus>/`: audio files as they came, beside one listing that is the same for every corpus."""

import json
import logging
import re
import shutil
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import scipy.io.wavfile

from pcgflow.common.errors import AudioError
from pcgflow.common.files import remove, replacing
from pcgflow.common.hashing import digest, name_hash
from pcgflow.common.progress import progress
from pcgflow.common.tables import read_frame, write_frame
from pcgflow.corpora.audio.decoding import SUFFIXES, is_record
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.label_tables import LABELS_FROM, USER_COLUMN, read_labelled, write_labelled
from pcgflow.corpora.listed_audio import read_recording
from pcgflow.corpora.names import ALONE, is_own, names_own, shown_name
from pcgflow.corpora.own.withdrawals import Withdrawn
from pcgflow.corpora.recording import Recording
from pcgflow.corpora.splits import FIXED_SPLIT
from pcgflow.corpora.tasks import BUILT_IN, label_column

log = logging.getLogger(__name__)

_STATES_FORMAT = 1
LISTING = "listing.parquet"
_READING_THREADS = 4
_STATES = "states.parquet"
_LISTING_SCHEMA = pa.schema(
    {
        **dict.fromkeys(["id", "corpus", "source", "group", "file", "audio_digest", "error"], pa.string()),
        "seconds": pa.float64(),
        **dict.fromkeys(["poor_quality", *BUILT_IN], pa.bool_()),
    }
)
_STATES_SCHEMA = pa.schema({"id": pa.string(), "start_s": pa.float64(), "end_s": pa.float64(), "state": pa.int8()})


def ingest(
    corpus: str, recordings: Sequence[Recording], folder: Path, origin: str | None = None, id_scope: str | None = None
) -> None:
    """Copy and decode each recording, and list it; one that cannot be decoded is listed with its error.

    `origin` is the fingerprint of the folder that the recordings come from. `id_scope` is the corpus whose
    people they are of, if that is another.
    """
    with replacing(folder) as draft:
        (draft / "audio").mkdir(parents=True)
        with ThreadPoolExecutor(_READING_THREADS) as pool:
            copies = pool.map(lambda recording: _copy(corpus, id_scope or corpus, recording, draft), recordings)
            rows = list(progress(f"reading {corpus}", copies, total=len(recordings), disable=not recordings))
        write_labelled(draft / LISTING, pd.DataFrame(rows), _LISTING_SCHEMA)
        if origin:
            (draft / "origin.txt").write_text(origin, encoding="utf-8")
        spans = [(f"{corpus}/{recording.name}", *span) for recording in recordings for span in recording.states]
        states = pd.DataFrame(spans, columns=_STATES_SCHEMA.names)
        write_frame(draft / _STATES, states, _STATES_SCHEMA, {"format": _STATES_FORMAT})


def _copy(corpus: str, id_scope: str, recording: Recording, folder: Path) -> dict[str, Any]:
    """Copy a recording into `folder` if it can be decoded, and return its row of the listing."""
    row = {
        "id": f"{corpus}/{recording.name}",
        "corpus": corpus,
        "source": recording.source,
        "group": f"{id_scope}/{recording.group}" if recording.group else recording.group,
        "poor_quality": recording.poor_quality,
        **{label_column(task): label for task, label in recording.labels.items()},
        **{
            USER_COLUMN + name: cell
            for name, cell in ({"site": recording.site} | dict(recording.columns)).items()
            if cell
        },
    }
    if labels_from := sorted(recording.label_columns.intersection(recording.columns)):
        row[LABELS_FROM] = json.dumps(labels_from)
    if recording.split:
        row[FIXED_SPLIT] = recording.split
    try:
        audio = read_recording(recording)
    except AudioError as error:
        return {**row, "error": str(error)}
    if recording.stands_alone and not recording.group:
        row["group"] = f"{ALONE}{audio.digest}"
    stem = recording.name
    if is_own(corpus):  # A team's names may be anything, and must not clash on a file system that ignores case.
        stem = (
            re.sub(r"[^A-Za-z0-9]+", "_", recording.file.stem)[:60]
            + "-"
            + digest(shown_name(f"{corpus}/{recording.name}"))[:12]
        )
    suffix = recording.file.suffix.lower()
    file = f"audio/{stem}{suffix if suffix in SUFFIXES else ''}"
    if is_record(recording.file):  # It may be several files, and is known only by their names.
        file += ".wav"
        scipy.io.wavfile.write(folder / file, RATE_HZ, audio.samples)
    else:
        shutil.copyfile(recording.file, folder / file)
    return {**row, "file": file, "seconds": audio.seconds, "audio_digest": audio.digest}


def are_withdrawn(rows: pd.DataFrame, withdrawn: Withdrawn) -> np.ndarray:
    """Return which rows of a listing or manifest are own recordings of those who withdrew, under whatever name."""
    if not withdrawn.people:
        return np.zeros(len(rows), bool)
    withdrawn, audio = withdrawn.with_recordings(set(rows["audio_digest"].dropna())), withdrawn.audio
    cells = rows[["id", "group", "audio_digest"]].astype(object).fillna("").to_numpy()
    return np.array(
        [names_own(name) and (withdrawn.has(group, name) or name_hash(each) in audio) for name, group, each in cells],
        bool,
    )


def drop_withdrawn(folder: Path, withdrawn: Withdrawn) -> None:
    """Take those who withdrew out of an import of own recordings."""
    rows = read_listing(folder)
    if (is_theirs := are_withdrawn(rows, withdrawn)).any():
        for file in rows["file"][is_theirs].dropna():
            remove(folder / file)
        write_labelled(folder / LISTING, rows[~is_theirs], _LISTING_SCHEMA)


def read_listing(folder: Path) -> pd.DataFrame:
    """Return one row per recording of an imported corpus, the unreadable ones included."""
    return read_labelled(folder / LISTING)


def read_states(folder: Path) -> dict[str, np.ndarray]:
    """Return the reference spans by recording, as rows of start, end and state."""
    table = read_frame(folder / _STATES, _STATES_FORMAT)
    spans = table[["start_s", "end_s", "state"]].to_numpy(float)
    return {str(name): spans[rows] for name, rows in table.groupby("id").indices.items()}
