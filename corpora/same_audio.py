"""Which recordings of a workspace's imports are one recording, also at another level, rate or codec."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

from pcgflow.common.errors import AudioError, PcgflowError
from pcgflow.common.resources import cores
from pcgflow.corpora.audio.copies import find_copies, fingerprint
from pcgflow.corpora.audio.decoding import read_audio


def map_copies_to_originals(root: Path, listings: Sequence[pd.DataFrame]) -> dict[str, str]:
    """Return for each audio digest that of the first recording which is the same, and which may be its own."""

    def read_fingerprint(path: str) -> str:
        try:
            return fingerprint(read_audio(root / path).samples)
        except AudioError as error:
            raise PcgflowError(f"{path}: {error}; get it back with `dvc checkout` or `dvc pull`.") from None

    rows = pd.concat([rows[["audio_digest", "path"]] for rows in listings]).dropna().drop_duplicates("audio_digest")
    with ThreadPoolExecutor(cores()) as pool:
        firsts = find_copies(list(pool.map(read_fingerprint, rows["path"])))
    return dict(zip(rows["audio_digest"], rows["audio_digest"].iloc[firsts], strict=True))
