"""`predict` and `segment` over files and folders: a row for each file, whatever is wrong with it."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from pcgflow._api import Segmentation
from pcgflow.common.errors import AudioError, PcgflowError
from pcgflow.common.files import write_bytes, write_text
from pcgflow.common.progress import progress
from pcgflow.corpora.audio.decoding import find_audio, read_audio
from pcgflow.features.segmentation.segmenter import shipped_segmenter


def gather(paths: Sequence[Path]) -> dict[Path, str]:
    """Each file, with a name for what is written about it that no other file has."""
    files: dict[Path, str] = {}
    taken: set[str] = set()
    for path in paths:
        for file in find_audio(path) if path.is_dir() else [path]:
            relative = file.relative_to(path) if path.is_dir() else Path(file.name)
            name = stem = str(relative.parent / relative.stem)
            copy = 1
            while name.casefold() in taken:
                name = f"{stem}-{(copy := copy + 1)}"
            taken.add(files.setdefault(file, name).casefold())
    if not files:
        raise PcgflowError(f"There are no audio files in {', '.join(map(str, paths))}; check the path.")
    return files


def _each(label: str, files: dict[Path, str]) -> Iterator[tuple[Path, str]]:
    yield from progress(label, files.items(), delay=2, leave=False)


def _title(*parts: object) -> str:
    return ", ".join(str(part) for part in parts if part)


def _tsv(spans: np.ndarray, seconds: float) -> str:
    """CirCor's format: start, end and state from 1 (S1) to 4 (diastole), with 0 where there is none."""
    rows, reached = [], 0.0
    for start, end, state in spans.tolist():
        rows += [(reached, start, 0)] * (start > reached + 1e-6) + [(start, end, int(state) + 1)]
        reached = end
    rows += [(reached, seconds, 0)] * (seconds > reached + 1e-6)
    return "".join(f"{start:.4f}\t{end:.4f}\t{state}\n" for start, end, state in rows)


def segment_files(files: dict[Path, str], out: Path | None, plot: Path | None) -> Iterator[dict[str, Any]]:
    for file, name in _each("segmenting", files):
        try:
            audio = read_audio(file)
        except AudioError as error:
            yield asdict(Segmentation(str(file), None, None, [], error=str(error)))
            continue
        beats = shipped_segmenter()(audio.samples)
        result = Segmentation._of(beats, str(file))
        if out:
            write_text(out / f"{name}.tsv", _tsv(beats.spans, audio.seconds))
        if plot:
            from pcgflow.features.segmentation.picture import render, states_figure

            rate = result.heart_rate_bpm and f"{result.heart_rate_bpm:.0f} bpm"
            title = _title(file.name, rate, f"confidence {beats.confidence:.2f}", beats.note)
            write_bytes(plot / f"{name}.png", render(states_figure(audio.samples, beats.spans, title)))
        yield vars(result)


def predict_files(
    files: dict[Path, str], task: str | None, model: str | None, plot: Path | None
) -> Iterator[dict[str, Any]]:
    from pcgflow.flows.registry.loading import find_predictor
    from pcgflow.flows.runtime.parallel_prediction import predict_each

    predictor = find_predictor(task, model)

    def rows() -> Iterator[dict[str, Any]]:
        for result, (file, name) in zip(predict_each(predictor, list(files)), _each("predicting", files), strict=True):
            if plot and not result.error:
                from pcgflow.features.segmentation.picture import render
                from pcgflow.models.inference.picture import prediction_figure

                judged = result.probability is not None
                chance = judged and f"probability {result.probability:.2f}"
                title = _title(file.name, result.label, chance, result.model, result.note)
                figure = prediction_figure(predictor.model if judged else None, read_audio(file).samples, title)
                write_bytes(plot / f"{name}.png", render(figure))
            yield asdict(result)

    return rows()
