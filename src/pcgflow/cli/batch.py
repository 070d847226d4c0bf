"""`predict`, `measure` and `segment` over files and folders: a row for each file, whatever is wrong with it."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pcgflow.api.recording import Segmentation
from pcgflow.cli.side_files import SideFiles
from pcgflow.common.errors import AudioError
from pcgflow.common.progress import progress
from pcgflow.corpora.audio.inputs import Input, list_inputs
from pcgflow.corpora.own.reading import Reading
from pcgflow.models.classifier import Classifier, OnAnalysis, shipped_classifier
from pcgflow.models.inference.assessment import Assessment
from pcgflow.models.inference.result import PatientPrediction, Prediction
from pcgflow.models.inference.screening import Analysis


def gather(paths: Sequence[Path], side_files: SideFiles, table: Path | None = None) -> dict[Input, str]:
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
    side_files.check([name for _, name in files.values()], [*files, *filter(None, [table])])
    return dict(files.values())


def _title(*parts: object) -> str:
    return ", ".join(str(part) for part in parts if part)


def segment_files(paths: Sequence[Path], method: str, side_files: SideFiles) -> Iterator[dict[str, Any]]:
    """Return the rows of `segment`."""
    return _segmented(gather(paths, side_files), method, side_files)


def _segmented(files: dict[Input, str], method: str, side_files: SideFiles) -> Iterator[dict[str, Any]]:
    for given, name in progress("segmenting", files.items(), delay=2, leave=False):
        try:
            audio = given.read()
        except AudioError as error:
            yield asdict(
                Segmentation(path=given.name, heart_rate_bpm=None, confidence=None, states=[], error=str(error))
            )
            continue
        result, beats = Segmentation._segment(audio, method, given.name)
        if side_files.clips:
            side_files.write_cycles(name, audio.samples, beats.cycles())
        if side_files.out:
            side_files.write_states(name, beats.spans, result.states, audio.seconds)
        if side_files.plot:
            from pcgflow.features.segmentation.picture import render, states_figure

            rate = f"{result.heart_rate_bpm:.0f} bpm" if result.heart_rate_bpm else None
            title = _title(given.content.name, rate, f"confidence {beats.confidence:.2f}", beats.note)
            side_files.write_picture(name, render(states_figure(audio.samples, beats.spans, title)))
        yield vars(result) | {"beats": len(beats.cycles()) or None}


def predict_rows(
    paths: Sequence[Path], classifier: Classifier, by: str, reading: Reading | None, plot: Path | None
) -> Iterator[Prediction | PatientPrediction]:
    """Return the rows of `predict`."""
    files = gather(paths, SideFiles(plot), reading.table if reading else None)
    return classifier.predict_rows(list(files), by, reading, _drawing(files, classifier, plot))


def measure_rows(
    paths: Sequence[Path], by: str, reading: Reading | None, plot: Path | None
) -> Iterator[dict[str, Any]]:
    """Return the rows of `measure`."""
    from pcgflow.models.measuring.measuring import measurement_rows

    files = gather(paths, SideFiles(plot), reading.table if reading else None)
    return measurement_rows(list(files), by, reading, _drawing(files, shipped_classifier("murmur"), plot))


def _drawing(files: dict[Input, str], classifier: Classifier, plot: Path | None) -> OnAnalysis | None:
    names = {given.content: name for given, name in files.items()}

    def draw(given: Input, analysis: Analysis, row: Assessment) -> None:
        SideFiles(plot).write_picture(
            names[given.content], _picture(classifier, given.content.name, analysis, row.prediction, row.chest_site)
        )

    return draw if plot else None


def _picture(classifier: Classifier, name: str, analysis: Analysis, row: Prediction, site: str) -> bytes:
    from pcgflow.features.segmentation.picture import render
    from pcgflow.models.inference.picture import prediction_figure

    judged = row.probability is not None
    numbers = f"probability {row.probability:.2f}, quality {row.quality:.2f}" if judged else None
    title = _title(name, f"{row.label} ({row.timing})" if row.timing else row.label, numbers, row.model, row.note)
    return render(prediction_figure(classifier.model if judged else None, analysis, title, row.timing, site))
