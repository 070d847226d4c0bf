"""`predict` and `segment` over files and folders: a row for each file, whatever is wrong with it."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pcgflow._api import Segmentation
from pcgflow.common.errors import AudioError, PcgflowError
from pcgflow.common.files import write_bytes, write_text
from pcgflow.common.progress import progress
from pcgflow.corpora.audio.decoding import find_audio, read_audio
from pcgflow.features.segmentation.methods import shipped_segmenter
from pcgflow.models.inference.result import PatientPrediction, Prediction

if TYPE_CHECKING:
    from pcgflow.models.inference.predictor import Predictor

_QUIET_AT_FIRST: dict[str, Any] = {"delay": 2, "leave": False}


def gather(paths: Sequence[Path]) -> dict[Path, str]:
    """Return each file, with a name for what is written about it that no other file has."""
    files: dict[Path, str] = {}
    taken: set[str] = set()
    for path in paths:
        for file in find_audio(path) if path.is_dir() else [path]:
            relative = file.relative_to(path) if path.is_dir() else Path(file.name)
            name = stem = str(relative.parent / relative.stem)
            copy = 1
            while name.casefold() in taken:
                copy += 1
                name = f"{stem}-{copy}"
            taken.add(files.setdefault(file, name).casefold())
    if not files:
        raise PcgflowError(f"There are no audio files in {', '.join(map(str, paths))}; check the path.")
    return files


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


def segment_files(files: dict[Path, str], method: str, out: Path | None, plot: Path | None) -> Iterator[dict[str, Any]]:
    """Yield the rows of `segment`, and write a table into `out` and a picture into `plot` for each file."""
    for file, name in progress("segmenting", files.items(), **_QUIET_AT_FIRST):
        try:
            audio = read_audio(file)
        except AudioError as error:
            yield asdict(Segmentation(str(file), None, None, [], error=str(error)))
            continue
        beats = shipped_segmenter(method)(audio.samples)
        result = Segmentation._of(audio, beats, str(file))
        if out:
            write_text(out / f"{name}.tsv", _tsv(beats.spans, audio.seconds))
        if plot:
            from pcgflow.features.segmentation.picture import render, states_figure

            rate = f"{result.heart_rate_bpm:.0f} bpm" if result.heart_rate_bpm else None
            title = _title(file.name, rate, f"confidence {beats.confidence:.2f}", beats.note)
            write_bytes(plot / f"{name}.png", render(states_figure(audio.samples, beats.spans, title)))
        yield vars(result)


def predict_files(files: dict[Path, str], predictor: "Predictor", plot: Path | None) -> Iterator[Prediction]:
    """Return the rows of `predict`, in the order of the files."""
    from pcgflow.flows.runtime.workers.forked_map import forked_map

    def row_of(file: Path) -> Prediction:
        return _predict_and_draw(predictor, file, plot / f"{files[file]}.png") if plot else predictor.of_file(file)

    return iter(progress("predicting", forked_map(row_of, list(files)), total=len(files), **_QUIET_AT_FIRST))


def predict_patients(
    paths: Sequence[Path], table: Path | None, predictor: "Predictor", plot: Path | None
) -> Iterator[PatientPrediction]:
    """Return the rows of `predict --by patient`. A table that cannot be used is refused before the first row."""
    from pcgflow.corpora.own.patients import group_by_patient
    from pcgflow.models.inference.patients import judge_patient

    files = gather(paths)
    patients = group_by_patient(list(files), [path for path in paths if path.is_dir()], table)
    rows = predict_files({file: files[file] for own in patients.values() for file in own}, predictor, plot)
    threshold = predictor.model.card.threshold
    return (judge_patient(name, list(islice(rows, len(own))), threshold) for name, own in patients.items())


def _predict_and_draw(predictor: "Predictor", file: Path, picture: Path) -> Prediction:
    from pcgflow.features.segmentation.picture import render
    from pcgflow.models.inference.picture import prediction_figure
    from pcgflow.models.inference.screening import Sound

    try:
        audio = read_audio(file)
        sound = Sound(audio.samples)
        result = predictor.of_sound(audio, sound, str(file))
    except AudioError as error:
        return predictor.failure(str(error), str(file))
    judged = result.probability is not None
    figures = f"probability {result.probability:.2f}, quality {result.quality:.2f}" if judged else None
    verdict = f"{result.label} ({result.timing})" if result.timing else result.label
    title = _title(file.name, verdict, figures, result.model, result.note)
    figure = prediction_figure(predictor.model if judged else None, sound.samples, sound.beats.spans, title)
    write_bytes(picture, render(figure))
    return result
