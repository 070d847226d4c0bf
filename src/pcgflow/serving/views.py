"""What the page shows and plays of a recording."""

import base64
from dataclasses import replace
from typing import Any

import numpy as np

from pcgflow.corpora.audio.inputs import Input
from pcgflow.corpora.audio.samples import RATE_HZ, Audio
from pcgflow.corpora.recording import STATE_NAMES
from pcgflow.corpora.tasks import BUILT_IN
from pcgflow.features.conditioning import band_pass, first_sound_s
from pcgflow.features.median_beat import beat_outline
from pcgflow.features.segmentation.methods import shipped_network
from pcgflow.models.classifier import shipped_classifier
from pcgflow.models.inference.assessment import Assessment
from pcgflow.models.inference.notes import join_notes
from pcgflow.models.inference.result import PAUSES_OF_TIMING
from pcgflow.models.inference.screening import Analysis
from pcgflow.models.measuring.measuring import TOO_FAINT, measure_analysis
from pcgflow.models.measuring.result import Measurement

SHOWN_SECONDS = 120
_HIGH_PASS_HZ = 25
_RANGE_LOG_POWER = 14
"""60 dB."""


def measure_and_view(_: Input, analysis: Analysis, row: Assessment) -> tuple[Measurement, dict[str, Any]]:
    """Return a recording's measurements, and what the page draws of it.

    The shipped model describes the murmur, unless the verdict is unsure or would be contradicted by one.
    """
    murmur = shipped_classifier("murmur").assess_audio(Audio(analysis.samples), analysis=analysis)
    is_described = row.label == row.task or (row.label == "normal" and row.task not in BUILT_IN)
    shown = murmur if is_described else replace(murmur, probability=None, timing=None)
    measured, notes = measure_analysis(analysis, shown)
    note = join_notes(note for note in notes if note != TOO_FAINT)
    view = _recording_view(analysis, replace(row, timing=row.timing or shown.timing))
    return replace(measured, note=note, murmur_probability=murmur.probability), view


def _recording_view(analysis: Analysis, row: Assessment) -> dict[str, Any]:
    """Return the start of a recording: its samples as 16 bits, its states, and its spectrogram as bytes."""
    samples = analysis.samples[: SHOWN_SECONDS * RATE_HZ]
    samples = band_pass(samples - samples.mean(), _HIGH_PASS_HZ, 0, RATE_HZ)  # Chest movement would dwarf the sounds.
    samples = samples / max(float(np.abs(samples).max()), 1e-30)
    front_end = shipped_network().front_end
    levels = analysis.log_mel[: round(SHOWN_SECONDS * front_end.frame_hz)].astype(np.float32)
    loudest = max(float(np.quantile(levels, 0.999)), 0.0)
    brightness = np.clip(1 + (levels - loudest) / _RANGE_LOG_POWER, 0, 1)
    spans = analysis.beats.spans.tolist() if row.heart_rate_bpm else []
    return {
        "rate": RATE_HZ,
        "seconds": len(analysis.samples) / RATE_HZ,
        "samples": _encoded((samples * np.iinfo(np.int16).max).astype("<i2")),
        "states": [(start, end, STATE_NAMES[int(state)]) for start, end, state in spans if start < SHOWN_SECONDS],
        "spectrogram": {
            "start": first_sound_s(analysis.samples) + (front_end.window - front_end.hop) / 2 / front_end.rate_hz,
            "rate": front_end.frame_hz,
            "bands": front_end.mels,
            "levels": _encoded((brightness * 255).astype(np.uint8)),
        },
        "beat": _beat_view(analysis, row.timing) if row.heart_rate_bpm else None,
        "unusable": analysis.unusable_spans().tolist(),
    }


def _beat_view(analysis: Analysis, timing: str | None) -> dict[str, Any] | None:
    if analysis.median_beat is None:
        return None
    edges, times, levels = (
        values.round(3).tolist() for values in beat_outline(analysis.median_beat, analysis.beats.cycles())
    )
    states = list(zip(edges, edges[1:], STATE_NAMES, strict=False))
    return {"states": states, "times": times, "levels": levels, "murmur": PAUSES_OF_TIMING[timing]}


def _encoded(values: np.ndarray) -> str:
    return base64.b64encode(values.tobytes()).decode()
