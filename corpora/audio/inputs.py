"""What a caller hands in as recordings: files, folders and arrays."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Number
from pathlib import Path
from typing import Any

import numpy as np

from pcgflow.common.errors import AudioError, PcgflowError
from pcgflow.corpora.audio.decoding import find_audio, from_array, read_audio
from pcgflow.corpora.audio.samples import Audio


@dataclass(frozen=True)
class Input:
    """One recording that has not been read yet: a path, a file's content, or samples with their rate."""

    name: str | None
    content: Any
    rate_hz: float | None = None
    folder: Path | None = None
    """The folder that the caller named, if the file was found in one."""
    patient: str | None = None
    site: str | None = None
    """The chest site, where it is stated. Otherwise the name may tell it."""

    def read(self) -> Audio:
        """Return its audio, or raise `AudioError` with the cause."""
        return read_audio(self.content) if self.rate_hz is None else from_array(self.content, self.rate_hz)

    def read_or_raise(self) -> Audio:
        """Return its audio, or raise `AudioError` with a whole sentence."""
        try:
            return self.read()
        except AudioError as error:
            raise AudioError(f"{self.name or 'The array'}: {error}.") from None


def one_input(given: Any, sample_rate: float | None, name_of_array: str | None = None) -> Input:
    """Return the input of a path, or of an array with its rate."""
    is_path = isinstance(given, str | os.PathLike)
    if is_path == (sample_rate is not None):
        raise PcgflowError("Pass a path alone, or an array with its sample_rate in Hz.")
    if is_path:
        return Input(os.fsdecode(given), Path(os.fsdecode(given)))
    return Input(name_of_array, given, sample_rate)


def list_inputs(recordings: Any, sample_rate: float | None = None) -> list[Input]:
    """Return an input for each recording. A folder gives its audio files, and an array is named by its place."""
    table = recordings if hasattr(recordings, "columns") else getattr(recordings, "table", None)
    if table is not None and sample_rate is None:  # From `load_recordings`.
        if "path" not in table.columns or table.empty:
            raise PcgflowError("A table of recordings needs rows, and the column `path`.")
        people = table.reindex(columns=["path", "patient", "site"]).astype(object).fillna("").map(str)
        return [
            Input(path, Path(path), patient=patient or None, site=site) for path, patient, site in people.to_numpy()
        ]
    given = [recordings] if is_one_input(recordings) else list(recordings)
    if not given:
        raise PcgflowError("There are no recordings; pass a file, a folder, an array, or a list of them.")
    inputs = []
    for place, item in enumerate(given):
        given_input = one_input(item, sample_rate, str(place))
        if given_input.rate_hz is None and given_input.content.is_dir():
            inputs += [Input(str(file), file, folder=given_input.content) for file in find_audio(given_input.content)]
        else:
            inputs.append(given_input)
    if not inputs:
        raise PcgflowError(f"There are no audio files in {', '.join(map(str, given))}; check the path.")
    return inputs


def is_one_input(recordings: Any) -> bool:
    """An array of numbers is one recording, perhaps with several channels. A list of arrays is several."""
    if hasattr(recordings, "detach"):
        return True
    if hasattr(recordings, "__array__"):
        return np.asarray(recordings).dtype.kind not in "OUS"
    if isinstance(recordings, Sequence) and not isinstance(recordings, str | bytes):
        return bool(recordings) and (isinstance(recordings[0], Number) or getattr(recordings[0], "ndim", None) == 0)
    return isinstance(recordings, str | bytes | os.PathLike) or not hasattr(recordings, "__iter__")
