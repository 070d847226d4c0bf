"""The answers to the page, which shows them and decides nothing itself."""

import json
from collections.abc import Callable
from dataclasses import asdict, fields
from http import HTTPStatus
from typing import Any

from pydantic import TypeAdapter
from starlette.responses import JSONResponse, Response

from pcgflow.common.errors import AudioError, PcgflowError
from pcgflow.corpora.audio.inputs import Input
from pcgflow.models.classifier import Classifier, Outcome
from pcgflow.models.inference.assessment import Assessment
from pcgflow.models.inference.patients import combine_recordings
from pcgflow.models.inference.result import PatientPrediction, Prediction
from pcgflow.models.inference.screening import Analysis
from pcgflow.models.measuring.result import Measurement
from pcgflow.serving.drops import DroppedFiles, DroppedRecordings, find_people, sort_files
from pcgflow.serving.protocol import is_too_many
from pcgflow.serving.uploads import RefusedError
from pcgflow.serving.wording import describe_person, describe_recording

Answer = Callable[[Classifier, bytes], dict[str, Any]]

_GOOD_BELOW_MASKING = 0.6
_ASSESSMENTS = TypeAdapter(list[Assessment])


def answer_recording(outcome: Outcome) -> dict[str, Any]:
    """Return a recording's card. The page hands its `assessment` back when it asks for the person's verdict."""
    measured, view = outcome.extra or (Measurement(None), None)
    return {
        "row": vars(outcome.prediction),
        "assessment": vars(outcome.assessment),
        "measurements": vars(measured),
        "view": view,
        **describe_recording(outcome.assessment, measured),
    }


def _answer_files(_: Classifier, body: bytes) -> dict[str, Any]:
    return sort_files(DroppedFiles.model_validate_json(_within_limit(body)))


def _answer_people(classifier: Classifier, body: bytes) -> dict[str, Any]:
    return find_people(DroppedRecordings.model_validate_json(_within_limit(body)), classifier.tasks)


def _answer_person(classifier: Classifier, body: bytes) -> dict[str, Any]:
    rows = _ASSESSMENTS.validate_json(_within_limit(body))
    if not all(
        0 <= (share or 0) <= 1 for row in rows for share in (row.probability, row.quality, row.site_correlation)
    ):
        raise ValueError
    if any((row.model, row.threshold) != (classifier.name, classifier.threshold) for row in rows):
        raise RefusedError(HTTPStatus.CONFLICT, "The model has changed meanwhile; try again.")
    person = combine_recordings("", rows)
    return {"row": asdict(person), **describe_person(person, classifier.threshold)}


def _answer_listen(_: Classifier, body: bytes) -> dict[str, Any]:
    """Return what the page says while it records."""
    no_heartbeat = {"note": "No heartbeat yet; hold the chest piece still on bare skin."}
    try:
        analysis = Analysis(Input(None, body).read().samples)
    except AudioError:
        return no_heartbeat
    screening = analysis.screening
    if not screening.has_heartbeat:
        return no_heartbeat
    if screening.reason or screening.masking >= _GOOD_BELOW_MASKING:
        return {"note": "A heartbeat is there, but the sound is noisy."}
    rate = analysis.beats.heart_rate_bpm
    return {"note": f"Heartbeat found, {rate:.0f} bpm." if rate else "Heartbeat found."}


ANSWERS: dict[str, Answer] = {
    "files": _answer_files,
    "people": _answer_people,
    "person": _answer_person,
    "listen": _answer_listen,
}
"""By the route under `/page/`."""


def respond(answer: Answer, classifier: Classifier, body: bytes) -> Response:
    """Return the response of one of `ANSWERS`, or refuse the request."""
    try:
        return JSONResponse(answer(classifier, body))
    except PcgflowError as error:
        raise RefusedError(HTTPStatus.UNPROCESSABLE_ENTITY, str(error)) from None
    except (ValueError, LookupError):
        raise RefusedError(HTTPStatus.BAD_REQUEST, "The request is not what the page sends; reload it.") from None


def _within_limit(body: bytes) -> bytes:
    if is_too_many(body):
        raise RefusedError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, "These are too many files; add fewer at a time.")
    return body


def columns_module() -> str:
    """Return the JavaScript module that has the columns of the page's CSV files."""
    kinds = {"RECORDING": Prediction, "PERSON": PatientPrediction, "MEASUREMENT": Measurement}
    return "".join(
        f"export const {name}_COLUMNS = {json.dumps([field.name for field in fields(kind)])};\n"
        for name, kind in kinds.items()
    )
