"""WFDB records, PhysioNet's format."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pcgflow.common.errors import AudioError
from pcgflow.corpora.audio.conversion import MOST_LOST, check_seconds, to_audio
from pcgflow.corpora.audio.samples import Audio
from pcgflow.corpora.audio.signals import heart_signal, is_other_signal

HEADER = ".hea"
MAX_SIGNAL_BYTES = 2**29
_MAX_HEADER_BYTES = 2**20
_BITS = {"16": 16, "24": 24, "32": 32, "61": 16, "80": 8, "160": 16, "212": 12}
_FLAC_BITS = {"508": 8, "516": 16, "524": 24}


@contextmanager
def _with_wfdb(cause: str) -> Iterator[tuple[Any, Any]]:
    """Yield wfdb's two readers. The library is slow to load, and has no error of its own for a damaged record."""
    try:
        from wfdb import read_header, read_record
    except ImportError:
        raise AudioError("a WFDB record needs the library wfdb; run `pip install 'wfdb>=7.2'`") from None
    try:
        yield read_header, read_record
    except (AudioError, OSError):
        raise
    except Exception:
        raise AudioError(cause) from None


def _read_header(header: Path) -> Any:
    with _with_wfdb("not a WFDB header with a rate and its signals") as (read_header, _):
        if header.stat().st_size > _MAX_HEADER_BYTES:
            raise ValueError
        record = read_header(header.absolute())  # An absolute path is never taken for an address.
        if not hasattr(record, "signals"):
            raise AudioError("a WFDB record of several segments is not read; name a segment's header")
        if not record.signals:
            raise ValueError
        return record


def read_wfdb(header: Path) -> Audio:
    """Return the heart sound of the record that a `.hea` file describes, with the samples that a WAV would have."""
    record = _read_header(header)
    chosen, notes = heart_signal([each.name or "" for each in record.signals], [each.units for each in record.signals])
    signal = record.signals[chosen]
    form, file = signal.format, header.parent / signal.file_name
    if form not in _BITS | _FLAC_BITS:
        raise AudioError(f"WFDB's format {form} is not read; export the record as WAV")
    if file.parent != header.parent or not file.is_file():
        raise AudioError(f"its signal file {signal.file_name} is not beside it")
    stated = record.n_frames or 0
    per_frame = sum(each.samples_per_frame or 1 for each in record.signals if each.file_name == file.name)
    stored_bytes = max(0, file.stat().st_size - (signal.byte_offset or 0))
    frames = stated if form in _FLAC_BITS else min(8 * stored_bytes // _BITS[form] // per_frame, stated or stored_bytes)
    if max(stored_bytes, frames * per_frame) > MAX_SIGNAL_BYTES:
        raise AudioError(f"its signal file is over {MAX_SIGNAL_BYTES // 2**20} MiB; cut it into parts")
    if frames < (1 - MOST_LOST) * stated:
        raise AudioError(f"truncated: it holds {frames:,} of {stated:,} samples; copy it again")
    with _with_wfdb("its signal file is damaged, or does not fit its header; copy it again") as (_, read_record):
        check_seconds(frames / record.fs)
        (values,) = read_record(
            header.absolute(),
            layout="expanded",
            kind="digital",
            channels=[chosen],
            stop=frames if stated else None,
            signal_alignment="raw",  # Aligning a skewed signal would pad it with the lowest value.
        ).signals.values
    # wfdb masks the lowest value as missing. In a sound it is a clipped sample, so the mask is dropped.
    samples = np.ma.getdata(values) / 2 ** ((_BITS | _FLAC_BITS)[form] - 1)
    audio = to_audio([samples.astype(np.float32)[:, None]], record.fs * (signal.samples_per_frame or 1), 1)
    if frames < stated:
        notes = (f"the file is cut: it holds {frames:,} of {stated:,} samples", *notes)
    return replace(audio, notes=(*notes, *audio.notes))


def may_hold_recording(header: Path) -> bool:
    """Return False for a record whose signals are all something else, such as an ECG."""
    try:
        signals = _read_header(header).signals
    except (AudioError, OSError):
        return True
    return not all(is_other_signal(signal.name or "", signal.units or "") for signal in signals)
