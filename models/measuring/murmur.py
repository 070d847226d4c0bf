"""A murmur in the terms of auscultation, from the median beat."""

import json
from functools import cache
from typing import Any

import numpy as np

from pcgflow.corpora.recording import DIASTOLE, S1, S2, SYSTOLE
from pcgflow.features.median_beat import STATE_OF_STEP, beat_features, over_floor
from pcgflow.models.inference.card import SHIPPED_FOLDER

SHIPPED = SHIPPED_FOLDER / "murmur_terms" / "regressions.json"
FORMAT = 1
_PAUSES = {"systolic": SYSTOLE, "diastolic": DIASTOLE}
_ENVELOPE_BANDS = slice(2, 20)
_PLAIN_DB, _AUDIBLE_DB = 8, 5
_LOWEST_PITCH_HZ, _PULL_DB = 60, 10
"""A murmur that barely rises over the floor sounds low, and is pulled towards this pitch."""
_EARLY_BEFORE, _LATE_AFTER = 0.4, 0.6


def _envelope(beat: np.ndarray, pause: int) -> np.ndarray:
    return over_floor(beat)[pause == STATE_OF_STEP, _ENVELOPE_BANDS].mean(axis=1).clip(0)


def regression_inputs(beat: np.ndarray) -> dict[str, np.ndarray]:
    """Return what each regression on a systolic murmur reads. CirCor's cardiologist gave their labels."""
    envelope, levels = _envelope(beat, SYSTOLE), beat_features(beat)
    return {
        "higher pitch": levels,
        "grade III": levels,
        "holosystolic": np.append(envelope / (envelope.max() + 1), envelope.mean()),
    }


@cache
def _regressions() -> dict[str, np.ndarray]:
    stored = json.loads(SHIPPED.read_bytes())["regressions"]
    return {name: np.array(weights) for name, weights in stored.items()}


def pitch_hz(beat: np.ndarray, pause: int, band_hz: np.ndarray) -> float | None:
    """Return the centre of the bands in which a murmur stands clear of the floor, or None if it does in none."""
    prominence = over_floor(beat)[pause == STATE_OF_STEP][1:-1].mean(axis=0)
    if prominence.max() < _AUDIBLE_DB:
        return None
    weights = (prominence - _PLAIN_DB).clip(0)
    return float((weights @ band_hz + _PULL_DB * _LOWEST_PITCH_HZ) / (weights.sum() + _PULL_DB))


def _level_db(beat: np.ndarray, pause: int) -> float:
    """The murmur's loudest step, without the floor, over the louder of S1 and S2."""
    power = 10 ** (beat / 10)
    excess = (power - np.quantile(power, 0.15, axis=0)).clip(0).sum(axis=1)
    murmur = excess[pause == STATE_OF_STEP][1:-1].max()
    return float(10 * np.log10(max(murmur, 1e-9) / power.sum(axis=1)[np.isin(STATE_OF_STEP, (S1, S2))].max()))


def _part_of_pause(beat: np.ndarray, pause: int) -> str:
    """The first and last steps hold the ends of S1 and S2."""
    envelope = _envelope(beat, pause)
    places = ((np.arange(len(envelope)) + 0.5) / len(envelope))[1:-1]
    weights = envelope[1:-1] ** 2 + 1e-9
    centre = weights @ places / weights.sum()
    return "early " if centre < _EARLY_BEFORE else "late " if centre > _LATE_AFTER else "mid-"


def describe_murmur(beat: np.ndarray, timing: str, band_hz: np.ndarray) -> dict[str, Any]:
    """Return the murmur fields of a `Measurement`, for a murmur of this `timing`. Of two, the louder is measured."""
    pause = _PAUSES[timing] if timing in _PAUSES else max(_PAUSES.values(), key=lambda state: _level_db(beat, state))
    pitch = pitch_hz(beat, pause, band_hz)
    fields: dict[str, Any] = {
        "murmur_pitch_hz": pitch and round(pitch),
        "murmur_level_db": round(_level_db(beat, pause), 1),
    }
    if timing != "systolic":
        return fields | {
            "murmur_timing": "systolic and diastolic" if timing == "both" else _part_of_pause(beat, pause) + timing
        }
    weights = _regressions()
    holds = {
        name: values @ weights[name][:-1] + weights[name][-1] > 0 for name, values in regression_inputs(beat).items()
    }
    return fields | {
        "murmur_timing": "holosystolic" if holds["holosystolic"] else _part_of_pause(beat, pause) + timing,
        "murmur_pitch": "medium or high" if holds["higher pitch"] else "low",
        "murmur_grade": "III or more" if holds["grade III"] else "I or II",
    }
