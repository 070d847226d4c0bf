"""Decoding any audio file to one channel, by its content and, research formats apart, not its name."""

import io
import logging
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import soundfile

from pcgflow.common.errors import AudioError
from pcgflow.common.files import visible_files
from pcgflow.common.text import printable, some_of
from pcgflow.corpora.audio import matlab, records
from pcgflow.corpora.audio.compressed import Unnamed, decode_compressed
from pcgflow.corpora.audio.conversion import check_seconds, to_audio
from pcgflow.corpora.audio.samples import Audio
from pcgflow.corpora.audio.signals import other_signals_among
from pcgflow.corpora.audio.wav_header import check_length_field

log = logging.getLogger(__name__)

MAX_FILE_BYTES = 4 * 2**30
SUFFIXES = frozenset({
    ".wav", ".wave", ".flac", ".aif", ".aiff", ".aifc", ".au", ".caf", ".w64", ".ogg", ".oga", ".opus", ".mp3",
    ".m4a", ".mp4", ".aac", ".3gp", ".3gpp", ".amr", ".webm", ".wma", ".qta", ".3g2", ".awb", ".m4b", ".mka", ".wv",
})  # fmt: skip
_NO_AUDIO = frozenset({
    ".csv", ".tsv", ".txt", ".xls", ".xlsx", ".ods", ".json", ".xml", ".yaml", ".parquet", ".md", ".html", ".pdf",
    ".doc", ".docx", ".png", ".jpg", ".jpeg", ".py", ".ipynb", ".m", ".ini", ".db", ".onnx", ".dvc",
})  # fmt: skip
_POINTERS = {
    b"version https://git-lfs": "a Git LFS pointer, and not the audio itself; run `git lfs pull`",
    b"/annex/objects/": "a git-annex pointer, and not the audio itself; run `git annex get`",
}

_SIGNATURES = (b"RIFF", b"RF64", b"fLaC", b"OggS", b"FORM", b"ID3", b"#!AMR")
_SNDFILE_SIGNATURES = (b"RIFF", b"RF64", b"riff", b"fLaC", b"FORM", b".snd")
_UNKNOWN_FRAMES = 2**62
"""libsndfile reports at least this many frames for a streamed FLAC, which does not state its length."""
_BLOCK_FRAMES = 2**18
_ROW_OF_NUMBERS = re.compile(rb"^[-+\d][-+\d.,;eE \t]*\r?$", re.MULTILINE)
_SNIFFED_BYTES, _FEWEST_SAMPLES = 2**18, 100


def read_audio(source: Path | bytes) -> Audio:
    """Decode a file, or the bytes of one. Raises `AudioError` with the cause."""
    check_seconds(0)
    try:
        if isinstance(source, Path) and is_record(source):
            header = source.with_suffix(records.HEADER)
            return records.read_wfdb(header) if header.is_file() else matlab.read_matlab(source)
        with io.BytesIO(source) if isinstance(source, bytes) else _open(source) as file:
            return _decode(file)
    except OSError as error:
        raise AudioError(f"cannot be read: {(error.strerror or str(error)).lower()}") from None


def is_record(path: Path) -> bool:
    """Return whether a file is part of a WFDB record or a MATLAB file. Only these are known by their names."""
    if _is_signal_file(path):
        return path.is_file()
    return path.suffix.lower() in (records.HEADER, matlab.SUFFIX) and path.is_file() and not _has_audio_signature(path)


def _is_signal_file(path: Path) -> bool:
    return path.suffix.lower() == ".dat" and path.with_suffix(records.HEADER).is_file()


def from_array(samples: Any, rate_hz: float) -> Audio:
    """Convert samples shaped (n,), (n, channels) or (channels, n) to one channel at `RATE_HZ`."""
    try:
        # NumPy takes neither a tensor's gradient nor bfloat16.
        is_tensor = hasattr(samples, "detach") and not samples.is_complex()
        array = np.asarray(samples.detach().cpu().float() if is_tensor else samples)
        array = array.astype(np.float32, casting="unsafe" if array.dtype == object else "same_kind", copy=False)
    except (TypeError, ValueError, RuntimeError):
        raise AudioError("the samples are not numbers; pass a path, or an array with its sample rate") from None
    if array.ndim not in (1, 2):
        raise AudioError(f"the array has {array.ndim} axes; pass samples, or samples by channels")
    if array.ndim == 1:
        array = array[:, None]
    elif array.shape[0] < array.shape[1]:
        array = array.T
    return to_audio([array], rate_hz, array.shape[1])


def find_audio(folder: Path, without: Sequence[Path] = ()) -> list[Path]:
    """Return the audio files under `folder`, in order, without hidden files and archive litter."""
    files_in = visible_files(folder, without)
    audio = audio_among(files_in)
    _name_the_rest(folder, files_in, audio)
    if others := other_signals_among(audio):
        names = printable(some_of([path.relative_to(folder).as_posix() for path in sorted(others)]))
        log.warning(
            "Passed over %d files of other signals, such as the ECG, beside heart sounds: %s.", len(others), names
        )
    return sorted(audio - others)


def audio_among(files: list[Path]) -> set[Path]:
    """Return those of the files that are recordings."""
    # A header beside a WAV, or a MATLAB file or a FLAC stream beside a header, is the same recording.
    audio = {
        path
        for path in files
        if path.suffix.lower() in SUFFIXES or (not _is_signal_file(path) and _has_audio_signature(path))
    }
    taken = {path.with_suffix("") for path in audio}
    for suffix, reader in ((records.HEADER, records), (matlab.SUFFIX, matlab)):
        of_kind = [path for path in files if path.suffix.lower() == suffix and path.with_suffix("") not in taken]
        audio.update(path for path in of_kind if path.is_file() and reader.may_hold_recording(path))
        taken.update(path.with_suffix("") for path in of_kind)
    return audio


def _name_the_rest(folder: Path, files: list[Path], audio: set[Path]) -> None:
    """Tables, documents and a recording's own side files go without saying."""
    stems = {path.with_suffix("") for path in audio}
    rest = [path for path in files if path.with_suffix("") not in stems and _may_be_sound(path, len(audio))]
    if names := [path.relative_to(folder).as_posix() for path in rest]:
        log.warning("Passed over %d files that hold no known audio: %s.", len(names), printable(some_of(names)))


def _may_be_sound(path: Path, recordings: int) -> bool:
    """A table of numbers that is far longer than a label table may hold samples. A bare name in capitals is a note."""
    if path.suffix.lower() not in (".csv", ".tsv", ".txt"):
        return path.suffix.lower() not in _NO_AUDIO and bool(path.suffix or not path.name.isupper())
    with suppress(OSError, AudioError), _open(path) as file:
        return len(_ROW_OF_NUMBERS.findall(file.read(_SNIFFED_BYTES))) > max(_FEWEST_SAMPLES, 2 * recordings)
    return False


def _has_audio_signature(path: Path) -> bool:
    try:
        with _open(path) as file:
            return starts_like_audio(file.read(12))
    except (OSError, AudioError):
        return False


def starts_like_audio(head: bytes) -> bool:
    """Return whether a file's first twelve bytes are those of an audio format."""
    if head[4:8] == b"ftyp":
        return head[8:].startswith((b"M4A", b"M4B", b"3g", b"qt", b"mp4", b"iso"))
    return head.startswith(_SIGNATURES) and head[8:] not in (b"WEBP", b"AVI ")


def _open(path: Path) -> BinaryIO:
    if path.exists() and not path.is_file():
        raise AudioError("not a regular file")
    return path.open("rb")


def _decode(file: BinaryIO) -> Audio:
    size = file.seek(0, os.SEEK_END)
    if size == 0:
        raise AudioError("the file is empty")
    if size > MAX_FILE_BYTES:
        raise AudioError(f"larger than the limit of {MAX_FILE_BYTES // 2**30} GiB; cut it into parts")
    file.seek(0)
    head = file.read(64)
    if pointer := next((cause for start, cause in _POINTERS.items() if head.startswith(start)), None):
        raise AudioError(pointer)
    file, note = check_length_field(file, size)
    audio = _decode_sndfile(file) or decode_compressed(file)
    return replace(audio, notes=(note, *audio.notes)) if note else audio


def _decode_sndfile(file: BinaryIO) -> Audio | None:
    """None for what is left to FFmpeg: a codec that libsndfile lacks, and damage at which it gives up."""

    def blocks() -> Iterator[np.ndarray]:
        while len(block := sound.read(_BLOCK_FRAMES, dtype="float32", always_2d=True)):
            yield block

    file.seek(0)
    if file.read(4) not in _SNDFILE_SIGNATURES:
        return None
    file.seek(0)
    with suppress(soundfile.SoundFileError), soundfile.SoundFile(Unnamed(file)) as sound:
        if sound.frames < _UNKNOWN_FRAMES:
            check_seconds(sound.frames / sound.samplerate)
            return to_audio(blocks(), sound.samplerate, sound.channels)
    return None
