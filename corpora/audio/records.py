"""WFDB records, PhysioNet's format."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pcgflow.common.errors import AudioError
from pcgflow.common.text import some_of
from pcgflow.corpora.audio.conversion import MOST_LOST, to_audio
from pcgflow.corpora.audio.samples import Audio

HEADER = ".hea"
_MAX_HEADER_BYTES = 2**20
MAX_SIGNAL_BYTES = 2**29
_PCG = re.compile(r"pcg|phono|heart.?sound|steth", re.IGNORECASE)
_SOUND = re.compile(r"audio|sound|\bmic", re.IGNORECASE)
OTHER_SIGNALS = re.compile(r"e[ck]g|ppg|pleth|resp|abp|^(i{1,3}|av[rlf]|v\d|mlii)$", re.IGNORECASE)
_FORMAT = re.compile(r"(?P<code>\d{1,3})(x1)?(:0)?(\+(?P<offset>\d{1,9}))?")
_TYPES = {"16": "<i2", "32": "<i4", "61": ">i2", "80": "u1", "160": "<u2"}
_BITS = {"16": 16, "24": 24, "32": 32, "61": 16, "80": 8, "160": 16, "212": 12}
_DESCRIPTION = 8
"""The place of a signal's name among the fields of its line."""


class _Signal(NamedTuple):
    file: str
    form: str
    name: str


def read_wfdb(header: Path) -> Audio:
    """Return the heart-sound channel of the record that a `.hea` file describes."""
    rate_hz, stated, signals = _read_header(header)
    chosen = heart_channel([signal.name for signal in signals])
    signal = signals[chosen]
    form = _FORMAT.fullmatch(signal.form)
    if form is None or form["code"] not in _BITS:
        raise AudioError(f"WFDB's format {signal.form} is not read; export the record as WAV")
    file = header.with_name(signal.file) if re.fullmatch(r"\w[\w.+-]{0,200}", signal.file) else None
    if file is None or not file.is_file():
        raise AudioError(f"its signal file {signal.file} is not beside it")
    if file.stat().st_size > MAX_SIGNAL_BYTES:
        raise AudioError(f"its signal file is over {MAX_SIGNAL_BYTES // 2**20} MiB; cut it into parts")

    sharing = [number for number, other in enumerate(signals) if other.file == signal.file]
    values = _unpacked(file.read_bytes()[int(form["offset"] or 0) :], form["code"])
    frames = min(len(values) // len(sharing), stated or len(values))
    if frames < (1 - MOST_LOST) * stated:
        raise AudioError(f"truncated: it holds {frames:,} of {stated:,} samples; copy it again")
    values, full_scale = values[sharing.index(chosen) :: len(sharing)][:frames], 2 ** (_BITS[form["code"]] - 1)
    samples = np.where(values == -full_scale, np.nan, values / np.float32(full_scale))  # The lowest value is a gap.
    audio = to_audio([samples.astype(np.float32)[:, None]], rate_hz, 1)
    note = f"the file is cut: it holds {frames:,} of {stated:,} samples"
    return replace(audio, notes=(note, *audio.notes)) if frames < stated else audio


def _read_header(header: Path) -> tuple[float, int, list[_Signal]]:
    """The rate, the number of samples or zero, and the signals."""
    with header.open("rb") as file:
        text = file.read(_MAX_HEADER_BYTES).decode("utf-8-sig", errors="replace")
    lines = [line.split(None, _DESCRIPTION) for line in text.splitlines() if line.strip()[:1] not in ("", "#")]
    try:
        (name, count, rate, *rest), *signal_lines = lines
        if "/" in name:
            raise AudioError("a WFDB record of several segments is not read; name a segment's header")
        signals = [
            _Signal(line[0], line[1], "".join(line[_DESCRIPTION:]).strip()) for line in signal_lines[: int(count)]
        ]
        return float(rate.partition("/")[0]), max(0, int(rest[0])) if rest else 0, signals
    except (ValueError, IndexError):
        raise AudioError("not a WFDB header with a rate and its signals") from None


def heart_channel(names: list[str]) -> int:
    """Return the place of the signal that is named as a heart sound, or else of the only one that may be one."""
    for pattern in (_PCG, _SOUND):
        if named := [number for number, name in enumerate(names) if pattern.search(name)]:
            return named[0]
    possible = [number for number, name in enumerate(names) if not OTHER_SIGNALS.search(name)]
    if len(possible) == 1:
        return possible[0]
    raise AudioError(f"none of its signals ({some_of(names)}) is called PCG; name the heart sound so")


def _unpacked(content: bytes, code: str) -> np.ndarray:
    """The signed samples of all signals of one file, frame by frame."""
    if code in _TYPES:
        kind = np.dtype(_TYPES[code])
        values = np.frombuffer(content, kind, len(content) // kind.itemsize).astype(np.int32)
        return values - 2 ** (_BITS[code] - 1) if kind.kind == "u" else values
    low, middle, high = np.frombuffer(content, "u1", len(content) // 3 * 3).reshape(-1, 3).astype(np.int32).T
    if code == "24":
        values = low | middle << 8 | high << 16
    else:  # Two samples in three bytes, with their upper four bits in the middle one.
        values = np.stack([low | (middle & 0x0F) << 8, high | (middle & 0xF0) << 4], axis=1).ravel()
    sign = 2 ** (_BITS[code] - 1)
    return (values ^ sign) - sign


def may_hold_recording(header: Path) -> bool:
    """Return False for a record whose signals are all something else, such as an ECG."""
    try:
        return not all(OTHER_SIGNALS.search(signal.name) for signal in _read_header(header)[2])
    except (AudioError, OSError):
        return True
