"""WFDB records, PhysioNet's format."""

import warnings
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
def _with_wfdb(cause: str) -> Iterator[Any]:
    """The library takes a second to load, and has no error of its own for a damaged record."""
    try:
        with warnings.catch_warnings(action="ignore"):  # Of pandas, about its tables of annotations.
            import wfdb
    except ModuleNotFoundError:
        raise AudioError("a WFDB record needs the library wfdb; run `pip install wfdb`") from None
    try:
        yield wfdb
    except (AudioError, OSError):
        raise
    except Exception:
        raise AudioError(cause) from None


def _read_header(header: Path) -> Any:
    with _with_wfdb("not a WFDB header with a rate and its signals") as wfdb:
        if header.stat().st_size > _MAX_HEADER_BYTES:
            raise ValueError
        # An absolute path is never taken for an address.
        record = wfdb.rdheader(str(header.absolute().with_suffix("")))
        if isinstance(record, wfdb.MultiRecord):
            raise AudioError("a WFDB record of several segments is not read; name a segment's header")
        record.sig_name = [name or "" for name in record.sig_name]
        return record


def read_wfdb(header: Path) -> Audio:
    """Return the heart sound of the record that a `.hea` file describes, at that signal's own rate."""
    record = _read_header(header)
    chosen, notes = heart_signal(record.sig_name, record.units)
    form, file = record.fmt[chosen], header.parent / record.file_name[chosen]
    if form not in _BITS | _FLAC_BITS:
        raise AudioError(f"WFDB's format {form} is not read; export the record as WAV")
    if file.parent != header.parent or not file.is_file():
        raise AudioError(f"its signal file {record.file_name[chosen]} is not beside it")
    stated, sharing = record.sig_len or 0, [name == file.name for name in record.file_name]
    per_frame = sum(count or 1 for count, is_there in zip(record.samps_per_frame, sharing, strict=True) if is_there)
    stored_bytes = max(0, file.stat().st_size - (record.byte_offset[chosen] or 0))
    frames = stated if form in _FLAC_BITS else min(8 * stored_bytes // _BITS[form] // per_frame, stated or stored_bytes)
    if max(stored_bytes, frames * per_frame) > MAX_SIGNAL_BYTES:
        raise AudioError(f"its signal file is over {MAX_SIGNAL_BYTES // 2**20} MiB; cut it into parts")
    if frames < (1 - MOST_LOST) * stated:
        raise AudioError(f"truncated: it holds {frames:,} of {stated:,} samples; copy it again")
    with _with_wfdb("its signal file is damaged, or does not fit its header; copy it again") as wfdb:
        check_seconds(frames / record.fs)
        name = str(header.absolute().with_suffix(""))
        (values,) = wfdb.rdrecord(
            name, sampto=frames if stated else None, channels=[chosen], smooth_frames=False
        ).e_p_signal
    full_scale = 2 ** ((_BITS | _FLAC_BITS)[form] - 1)
    samples = np.round(values * record.adc_gain[chosen] + record.baseline[chosen]) / full_scale  # As a WAV has them.
    audio = to_audio([samples.astype(np.float32)[:, None]], record.fs * (record.samps_per_frame[chosen] or 1), 1)
    if frames < stated:
        notes = (f"the file is cut: it holds {frames:,} of {stated:,} samples", *notes)
    return replace(audio, notes=(*notes, *audio.notes))


def may_hold_recording(header: Path) -> bool:
    """Return False for a record whose signals are all something else, such as an ECG."""
    try:
        record = _read_header(header)
    except (AudioError, OSError):
        return True
    return not all(is_other_signal(name, unit or "") for name, unit in zip(record.sig_name, record.units, strict=True))
