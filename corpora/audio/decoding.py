"""Decoding any audio file to one channel, by its content and not its name."""

import io
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile
import soxr
from numpy.typing import ArrayLike

from pcgflow.common.errors import AudioError
from pcgflow.corpora.audio.samples import RATE_HZ, Audio
from pcgflow.corpora.audio.wav_header import check_length_field

MAX_SECONDS = 4 * 3600
MAX_FILE_BYTES = 4 * 2**30
MIN_RATE_HZ, MAX_RATE_HZ = 500, 768_000
MAX_CHANNELS = 16
SUFFIXES = frozenset({
    ".wav", ".wave", ".flac", ".aif", ".aiff", ".aifc", ".au", ".caf", ".w64", ".ogg", ".oga", ".opus", ".mp3",
    ".m4a", ".mp4", ".aac", ".3gp", ".3gpp", ".amr", ".webm", ".wma",
})  # fmt: skip

_SIGNATURES = (b"RIFF", b"RF64", b"fLaC", b"OggS", b"FORM", b"ID3", b"#!AMR")
# FFmpeg would otherwise follow playlists and other formats that name further files or addresses.
_CONTAINERS = "mov,matroska,ogg,mp3,aac,wav,w64,flac,aiff,amr,asf,caf"
_SNDFILE_SIGNATURES = (b"RIFF", b"RF64", b"riff", b"fLaC", b"FORM", b".snd")
_UNKNOWN_FRAMES = 2**62
"""libsndfile reports at least this many frames for a streamed FLAC, which does not state its length."""
_BLOCK_FRAMES = 2**18
_NOT_AUDIO = "not an audio file, or damaged; use WAV, FLAC, AIFF, OGG, Opus, MP3, M4A, 3GP or WebM"


def read_audio(source: Path | bytes) -> Audio:
    """Decode a file, or the bytes of one. Raises `AudioError` with the cause."""
    try:
        with io.BytesIO(source) if isinstance(source, bytes) else _open(source) as file:
            return _decode(file)
    except OSError as error:
        raise AudioError(f"cannot be read: {(error.strerror or str(error)).lower()}") from None


def from_array(samples: ArrayLike, rate_hz: float) -> Audio:
    """Convert samples shaped (n,), (n, channels) or (channels, n) to one channel at `RATE_HZ`."""
    try:
        array = np.asarray(samples, dtype=np.float32)
    except (TypeError, ValueError):
        raise AudioError("the samples are not numbers; pass a path, or an array with its sample rate") from None
    if array.ndim not in (1, 2):
        raise AudioError(f"the array has {array.ndim} axes; pass samples, or samples by channels")
    if array.ndim == 1:
        array = array[:, None]
    elif array.shape[0] < array.shape[1]:
        array = array.T
    return _to_audio([array], rate_hz, array.shape[1])


def find_audio(folder: Path) -> list[Path]:
    """Return the audio files under `folder`, in order, without hidden files and archive litter."""
    found = []
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".") and name != "__MACOSX"]
        found += [Path(parent, name) for name in names if not name.startswith(".")]
    return sorted(path for path in found if path.suffix.lower() in SUFFIXES or _has_audio_signature(path))


def _has_audio_signature(path: Path) -> bool:
    try:
        with _open(path) as file:
            head = file.read(12)
    except (OSError, AudioError):
        return False
    if head[4:8] == b"ftyp":
        return head[8:].startswith((b"M4A", b"3gp"))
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
    file = check_length_field(file, size)
    file.seek(0)
    if file.read(4) in _SNDFILE_SIGNATURES:
        file.seek(0)
        try:
            sound = soundfile.SoundFile(_Unnamed(file))
        except soundfile.SoundFileError:
            pass  # A codec that libsndfile lacks may still be one that FFmpeg has.
        else:
            with sound:
                if sound.frames < _UNKNOWN_FRAMES:
                    return _decode_sndfile(sound)
    file.seek(0)
    return _decode_ffmpeg(file)


class _Unnamed:
    """Hides a file's name from the decoders, which would trust its extension."""

    def __init__(self, file: BinaryIO) -> None:
        self.read, self.seek, self.tell = file.read, file.seek, file.tell
        self.readinto = file.readinto  # type: ignore[attr-defined]


def _decode_sndfile(sound: soundfile.SoundFile) -> Audio:
    _check_seconds(sound.frames / sound.samplerate)

    def blocks() -> Iterator[np.ndarray]:
        while len(block := sound.read(_BLOCK_FRAMES, dtype="float32", always_2d=True)):
            yield block

    try:
        return _to_audio(blocks(), sound.samplerate, sound.channels)
    except soundfile.SoundFileError:
        raise AudioError("truncated or damaged; copy or export it again") from None


def _decode_ffmpeg(file: BinaryIO) -> Audio:
    import av

    try:
        options = {"format_whitelist": _CONTAINERS}
        with av.open(_Unnamed(file), "r", options=options, metadata_errors="ignore") as container:
            if not container.streams.audio or container.streams.audio[0].codec_context is None:
                raise AudioError("holds no audio track")
            stream = container.streams.audio[0]
            if not stream.rate:
                raise AudioError(_NOT_AUDIO)
            stated_s = (container.duration or 0) / av.time_base
            _check_seconds(stated_s)
            planar = av.AudioResampler("fltp", stream.layout, stream.rate, frame_size=2**15)

            def blocks() -> Iterator[np.ndarray]:
                for frame in container.decode(stream):
                    frame.pts = None
                    yield from (block.to_ndarray().T for block in planar.resample(frame))
                yield from (block.to_ndarray().T for block in planar.resample(None))

            audio = _to_audio(blocks(), stream.rate, stream.channels)
            # An MP3 or AAC stream without an index states only a guess at its length.
            length_is_exact = container.format.name not in ("mp3", "aac", "amr")
    except (av.FFmpegError, ValueError):
        raise AudioError(_NOT_AUDIO) from None
    if length_is_exact and audio.seconds < 0.9 * stated_s - 0.5:
        raise AudioError(f"truncated: it holds {audio.seconds:.1f} of {stated_s:.1f} s; copy or export it again")
    return audio


def _check_seconds(seconds: float) -> None:
    if seconds > MAX_SECONDS:
        raise AudioError(f"longer than the limit of {MAX_SECONDS // 3600} hours; cut it into parts")


def _to_audio(blocks: Iterable[np.ndarray], rate_hz: float, channels: int) -> Audio:
    """Resample block by block, so that memory follows the duration and not the file's rate."""
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise AudioError(f"a sample rate of {rate_hz:g} Hz is outside {MIN_RATE_HZ} to {MAX_RATE_HZ:,} Hz")
    if channels > MAX_CHANNELS:
        raise AudioError(f"{channels} channels are more than the limit of {MAX_CHANNELS}; keep the stethoscope's")
    resampler = None
    if channels and rate_hz != RATE_HZ:
        resampler = soxr.ResampleStream(rate_hz, RATE_HZ, channels)
    parts = []
    frames = 0
    dc_offset = None
    for block in blocks:
        if not np.isfinite(block).all():
            raise AudioError("holds NaN or infinite samples; export it again")
        frames += len(block)
        _check_seconds(frames / rate_hz)
        if resampler and block.size:
            # The resampler starts from zero, and would turn a DC offset into a click at each end.
            if dc_offset is None:
                dc_offset = block.mean(axis=0)
            block = resampler.resample_chunk(np.ascontiguousarray(block - dc_offset))
        parts.append(block)
    if resampler:
        parts.append(resampler.resample_chunk(np.zeros((0, channels), np.float32), last=True))
    if not sum(part.size for part in parts):
        raise AudioError("holds no samples")
    return Audio(_mix_to_mono(np.concatenate(parts)))


def _mix_to_mono(channels: np.ndarray) -> np.ndarray:
    """Average the channels in phase with the loudest, so that an inverted one does not cancel it."""
    if channels.shape[1] == 1:
        return np.ascontiguousarray(channels[:, 0])
    covariance = np.cov(channels.T, bias=True)
    variance = np.diag(covariance)
    loudest = int(np.argmax(variance >= 0.9 * variance.max()))
    signs = np.where(covariance[loudest] < 0, -1, 1).astype(np.float32)
    return channels @ signs / np.float32(len(signs))
