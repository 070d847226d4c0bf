"""The screening of a workspace's recordings, which is computed once for each and kept by its audio's digest."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pcgflow.common.errors import AudioError, PcgflowError
from pcgflow.common.forked_map import forked_map
from pcgflow.common.memo import Memo
from pcgflow.common.progress import progress
from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.features.segmentation.network import NetworkSegmenter
from pcgflow.models.inference.screening import Analysis, Screening


@dataclass(frozen=True)
class ScreeningCache:
    """Screens rows of the manifest, whose paths start at `root`, and keeps the results in `folder`."""

    root: Path
    folder: Path
    segmenter: NetworkSegmenter | None = None
    """By default the shipped one."""

    def of(self, rows: pd.DataFrame) -> list[Screening]:
        """Return each row's screening."""
        paths = dict(zip(rows["audio_digest"], rows["path"], strict=True))
        kept = self.kept("screening", "screening", paths, lambda _, analysis: asdict(analysis.screening))
        return [Screening(**kept[audio]) for audio in rows["audio_digest"]]

    def added_to(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the rows with the screening's columns. Only a recording that is partly usable has `stretches`."""
        screenings = self.of(rows)
        return rows.assign(
            refused=pd.Series([each.reason is not None for each in screenings], rows.index, bool),
            has_heartbeat=pd.Series([each.has_heartbeat for each in screenings], rows.index, bool),
            masking=pd.Series([each.masking for each in screenings], rows.index, float),
            quality=pd.Series([each.quality for each in screenings], rows.index, float),
            stretches=pd.Series(
                [each.stretches if each.is_partial else None for each in screenings], rows.index, object
            ),
        )

    def kept(
        self, name: str, label: str, paths: Mapping[str, str], work: Callable[[str, Analysis], Any]
    ) -> dict[str, Any]:
        """Return the result of `work` for each key of `paths`. Only what the file `name` lacks is computed."""
        memo = Memo(self.folder / f"{name}.json")
        missing = [key for key in paths if key not in memo.values]
        results = forked_map(lambda key: work(key, self._analysis(paths[key])), missing)
        memo.add(dict(zip(missing, progress(label, results, total=len(missing), delay=2), strict=True)))
        return memo.values

    def _analysis(self, path: str) -> Analysis:
        try:
            return Analysis(read_audio(self.root / path).samples, self.segmenter)
        except AudioError as error:
            raise PcgflowError(f"{self.root / path}: {error}; restore it with `dvc checkout` or `dvc pull`.") from None
