"""The screening of a workspace's recordings, which is computed once for each and kept by its audio's digest."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from pcgflow.common.errors import AudioError, PcgflowError
from pcgflow.common.forked_map import forked_map
from pcgflow.common.memo import Memo
from pcgflow.common.progress import progress
from pcgflow.corpora.audio.copies import find_copies, fingerprint
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.manifest import are_own
from pcgflow.features.segmentation.network import NetworkSegmenter
from pcgflow.models.inference.screening import Analysis, Screening


class Request(NamedTuple):
    """Something to know of recordings. It is kept in the file `name`, under each key of `paths`."""

    name: str
    paths: Mapping[str, str]
    compute: Callable[[str, Analysis], Any]


def request_fingerprints(rows: pd.DataFrame) -> Request:
    """Return the request for the fingerprints of the team's own among these rows."""
    own = rows[are_own(rows)]
    paths = dict(zip(own["audio_digest"], own["path"], strict=True))
    return Request("fingerprints", paths, lambda _, analysis: fingerprint(analysis.samples))


@dataclass(frozen=True)
class ScreeningCache:
    """Screens rows of the manifest, whose paths start at `root`, and keeps the results in `folder`."""

    root: Path
    folder: Path
    segmenter: NetworkSegmenter | None = None
    """By default the shipped one."""

    def of(self, rows: pd.DataFrame, *others: Request) -> list[Screening]:
        """Return each row's screening. `others` are met from the same analysis of each recording."""
        paths = dict(zip(rows["audio_digest"], rows["path"], strict=True))
        kept, *_ = self.results(Request("screening", paths, lambda _, analysis: asdict(analysis.screening)), *others)
        return [Screening(**kept[audio]) for audio in rows["audio_digest"]]

    def added_to(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the rows with the screening's columns. Only a recording that is partly usable has `stretches`."""
        screenings = self.of(rows)
        return rows.assign(
            refused=pd.Series([each.reason is not None for each in screenings], rows.index, bool),
            refusal=pd.Series([each.reason for each in screenings], rows.index, object),
            noise=pd.Series([each.noise for each in screenings], rows.index, object),
            has_heartbeat=pd.Series([each.has_heartbeat for each in screenings], rows.index, bool),
            masking=pd.Series([each.masking for each in screenings], rows.index, float),
            quality=pd.Series([each.quality for each in screenings], rows.index, float),
            stretches=pd.Series(
                [each.stretches if each.is_partial else None for each in screenings], rows.index, object
            ),
        )

    def find_originals(self, rows: pd.DataFrame) -> pd.Series:
        """Return the column `original`. Only the team's recordings are searched for copies that are not identical."""
        request = request_fingerprints(rows)
        digests, (kept,) = list(request.paths), self.results(request)
        firsts = find_copies([kept[audio] for audio in digests])
        originals = {audio: digests[first] for audio, first in zip(digests, firsts, strict=True)}
        return rows["audio_digest"].map(lambda audio: originals.get(audio, audio))

    def results(self, *requests: Request) -> list[dict[str, Any]]:
        """Return each request's results by key. A recording is analysed once, and only for what the files lack."""
        memos = [Memo(self.folder / f"{request.name}.json") for request in requests]
        missing: dict[str, list[tuple[int, str]]] = {}
        for place, request in enumerate(requests):
            for key, path in request.paths.items():
                if key not in memos[place].values:
                    missing.setdefault(path, []).append((place, key))

        def analyse(path: str) -> list[tuple[int, str, Any]]:
            analysis = self._analysis(path)
            return [(place, key, requests[place].compute(key, analysis)) for place, key in missing[path]]

        analysed = progress("analysing", forked_map(analyse, list(missing)), total=len(missing), delay=2)
        found = [result for results in analysed for result in results]
        for place, memo in enumerate(memos):
            memo.add({key: result for asked_at, key, result in found if asked_at == place})
        return [memo.values for memo in memos]

    def _analysis(self, path: str) -> Analysis:
        try:
            return Analysis(read_audio(self.root / path).samples, self.segmenter)
        except AudioError as error:
            raise PcgflowError(f"{self.root / path}: {error}; restore it with `dvc checkout` or `dvc pull`.") from None
