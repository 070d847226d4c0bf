"""The files that `predict`, `measure` and `segment` write about each recording: states, pictures and cycles."""

import io
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile

from pcgflow.common.files import remove, write_bytes, write_text
from pcgflow.common.once import computed_once
from pcgflow.common.outputs import check_outputs
from pcgflow.corpora.audio.samples import RATE_HZ

_SOFTWARE = "pcgflow"
_CLIP = re.compile(r"(.*)_\d{4,}\.wav", re.DOTALL)
_WRITTEN_HERE = {
    ".tsv": re.compile(rb"(\d+\.\d{4}\t\d+\.\d{4}\t[0-4]\n)*"),
    ".txt": re.compile(rb"(\d+\.\d{1,4}\t\d+\.\d{1,4}\t(S1|systole|S2|diastole)\n)*"),
    ".png": re.compile(rb".{0,200}Software\0Matplotlib.*", re.DOTALL),
    ".wav": re.compile(rb".{0,200}ISFT.{4}" + _SOFTWARE.encode() + rb".*", re.DOTALL),
}
"""What an earlier call left. Annotators and their tools write other numbers of decimals."""


@dataclass(frozen=True)
class SideFiles:
    """The folders that were asked for. A recording goes by the `name` that `gather` gave it."""

    plot: Path | None = None
    out: Path | None = None
    clips: Path | None = None
    for_audacity: bool = False

    def check(self, names: Collection[str], read: Collection[Path]) -> None:
        """Raise `PcgflowError` if any of the files would replace one that this command did not write.

        One that lies beside a file that is `read` may have been corrected since, and so stays in any case.
        """
        outputs = [self._picture(name) for name in names if self.plot]
        outputs += [self._states(name) for name in names if self.out]
        for name in names if self.clips else ():
            outputs += self._earlier_clips.get(name) or [self._clip(name, 1)]
        folders = {folder.resolve() for folder in {file.parent for file in read}} if outputs else set()
        check_outputs(outputs, read, lambda file: file.parent.resolve() not in folders and _was_written_here(file))

    def _picture(self, name: str) -> Path:
        return Path(str(self.plot), f"{name}.png")

    def _states(self, name: str) -> Path:
        return Path(str(self.out), name + (".txt" if self.for_audacity else ".tsv"))

    def _clip(self, name: str, number: int) -> Path:
        return Path(str(self.clips), f"{name}_{number:04d}.wav")

    @computed_once
    def _earlier_clips(self) -> dict[str, list[Path]]:
        folder, by_name = Path(str(self.clips)), defaultdict(list)
        for file in folder.rglob("*_*.wav"):
            if match := _CLIP.fullmatch(str(file.relative_to(folder))):
                by_name[match[1]].append(file)
        return by_name

    def write_picture(self, name: str, png: bytes) -> None:
        """Write a recording's picture."""
        write_bytes(self._picture(name), png)

    def write_states(
        self, name: str, spans: np.ndarray, named: Sequence[tuple[float, float, str]], seconds: float
    ) -> None:
        """Write a recording's states, as CirCor has them or as Audacity's labels."""
        labels = "".join(f"{start}\t{end}\t{state}\n" for start, end, state in named)
        write_text(self._states(name), labels if self.for_audacity else _tsv(spans, seconds))

    def write_cycles(self, name: str, samples: np.ndarray, cycles: np.ndarray) -> None:
        """Write each cycle, from S1 to S1, at 2 kHz and the recording's own level, in place of the earlier ones."""
        for file in self._earlier_clips.get(name, ()):
            remove(file)
        for number, (start, end) in enumerate((cycles[:, [0, -1]] * RATE_HZ).round().astype(int), 1):
            content = io.BytesIO()  # libsndfile would not say that the disk is full.
            with soundfile.SoundFile(content, "w", RATE_HZ, 1, "FLOAT", format="WAV") as clip:
                clip.software = _SOFTWARE
                clip.write(samples[start:end])
            write_bytes(self._clip(name, number), content.getvalue())


def _was_written_here(file: Path) -> bool:
    return file.is_file() and bool(_WRITTEN_HERE[file.suffix].fullmatch(file.read_bytes()))


def _tsv(spans: np.ndarray, seconds: float) -> str:
    """CirCor's format: start, end and state from 1 (S1) to 4 (diastole), with 0 where there is none."""
    rows, reached = [], 0.0
    for start, end, state in spans.tolist():
        if start > reached + 1e-6:
            rows.append((reached, start, 0))
        rows.append((start, end, int(state) + 1))
        reached = end
    if seconds > reached + 1e-6:
        rows.append((reached, seconds, 0))
    return "".join(f"{start:.4f}\t{end:.4f}\t{state}\n" for start, end, state in rows)
