"""`predict`, `measure` and `segment` over files and folders: a row for each file, whatever is wrong with it."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from pcgflow.api.recording import Segmentation
from pcgflow.common.errors import AudioError
from pcgflow.common.files import replacing, write_bytes, write_text
from pcgflow.common.progress import progress
from pcgflow.corpora.audio.inputs import Input, list_inputs
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.features.segmentation.methods import shipped_segmenter
from pcgflow.models.classifier import Classifier, OnAnalysis, shipped_classifier
from pcgflow.models.inference.result import PatientPrediction, Prediction
from pcgflow.models.inference.screening import Analysis


def gather(paths: Sequence[Path]) -> dict[Input, str]:
    """Return each file once, with a name for what is written about it that no other file has."""
    files: dict[Path, tuple[Input, str]] = {}
    taken: set[str] = set()
    for given in list_inputs(paths):
        relative = given.content.relative_to(given.folder) if given.folder else Path(given.content.name)
        name = stem = str(relative.parent / relative.stem)
        copy = 1
        while name.casefold() in taken:
            copy += 1
            name = f"{stem}-{copy}"
        taken.add(files.setdefault(given.content, (given, name))[1].casefold())
    return dict(files.values())


def _title(*parts: object) -> str:
    return ", ".join(str(part) for part in parts if part)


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


def _write_cycles(stem: Path, samples: np.ndarray, cycles: np.ndarray) -> None:
    """From each S1 to the next, at 2 kHz and the recording's own level."""
    for number, (start, end) in enumerate((cycles[:, [0, -1]] * RATE_HZ).round().astype(int), 1):
        with replacing(Path(f"{stem}_{number:04d}.wav")) as draft:
            soundfile.write(draft, samples[start:end], RATE_HZ, "FLOAT", format="WAV")


def segment_files(
    files: dict[Input, str], method: str, out: Path | None, plot: Path | None, clips: Path | None, for_audacity: bool
) -> Iterator[dict[str, Any]]:
    """Yield the rows of `segment`. States go into `out`, pictures into `plot`, and cycles into `clips`."""
    for given, name in progress("segmenting", files.items(), delay=2, leave=False):
        try:
            audio = given.read()
        except AudioError as error:
            yield asdict(
                Segmentation(path=given.name, heart_rate_bpm=None, confidence=None, states=[], error=str(error))
            )
            continue
        beats = shipped_segmenter(method)(audio.samples)
        result = Segmentation._of(audio, beats, given.name)
        if clips:
            _write_cycles(clips / name, audio.samples, beats.cycles())
        if out and for_audacity:
            write_text(
                out / f"{name}.txt", "".join(f"{start}\t{end}\t{state}\n" for start, end, state in result.states)
            )
        elif out:
            write_text(out / f"{name}.tsv", _tsv(beats.spans, audio.seconds))
        if plot:
            from pcgflow.features.segmentation.picture import render, states_figure

            rate = f"{result.heart_rate_bpm:.0f} bpm" if result.heart_rate_bpm else None
            title = _title(given.content.name, rate, f"confidence {beats.confidence:.2f}", beats.note)
            write_bytes(plot / f"{name}.png", render(states_figure(audio.samples, beats.spans, title)))
        yield vars(result)


def predict_rows(
    paths: Sequence[Path], classifier: Classifier, by: str, table: Path | None, plot: Path | None
) -> Iterator[Prediction | PatientPrediction]:
    """Return the rows of `predict`."""
    files = gather(paths)
    return classifier.rows(list(files), by, table, _drawing(files, classifier, plot))


def measure_rows(paths: Sequence[Path], by: str, table: Path | None, plot: Path | None) -> Iterator[dict[str, Any]]:
    """Return the rows of `measure`."""
    from pcgflow.models.measuring.measuring import measurement_rows

    files = gather(paths)
    return measurement_rows(list(files), by, table, _drawing(files, shipped_classifier("murmur"), plot))


def _drawing(files: dict[Input, str], classifier: Classifier, plot: Path | None) -> OnAnalysis | None:
    names = {given.content: name for given, name in files.items()}

    def draw(given: Input, analysis: Analysis, row: Prediction) -> None:
        write_bytes(
            Path(str(plot), f"{names[given.content]}.png"), _picture(classifier, given.content.name, analysis, row)
        )

    return draw if plot else None


def _picture(classifier: Classifier, name: str, analysis: Analysis, row: Prediction) -> bytes:
    from pcgflow.features.segmentation.picture import render
    from pcgflow.models.inference.picture import prediction_figure

    judged = row.probability is not None
    numbers = f"probability {row.probability:.2f}, quality {row.quality:.2f}" if judged else None
    title = _title(name, f"{row.label} ({row.timing})" if row.timing else row.label, numbers, row.model, row.note)
    return render(prediction_figure(classifier.model if judged else None, analysis, title, row.timing))
