"""The routes: `/predict`, `/metrics`, the page, and those of MLflow's scoring server."""

import importlib.metadata
from collections.abc import Callable
from functools import partial
from http import HTTPStatus
from pathlib import Path
from typing import Annotated, Any

from fastapi import FastAPI, Query, Request
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel
from starlette.responses import JSONResponse, PlainTextResponse, Response

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.audio.inputs import Input
from pcgflow.corpora.own.patient_ids import chest_site
from pcgflow.models.classifier import Classifier, OnAnalysis, Outcome
from pcgflow.models.inference.result import Prediction
from pcgflow.serving.answer_log import AnswerLog
from pcgflow.serving.guard import Guard
from pcgflow.serving.lanes import Lanes
from pcgflow.serving.metrics import Metrics
from pcgflow.serving.page_answers import ANSWERS, Answer, answer_recording, columns_module, respond
from pcgflow.serving.protocol import FORMAT_HINT, MAX_ROWS, PARSE_ERRORS, is_too_many, read_rows
from pcgflow.serving.served import Served
from pcgflow.serving.uploads import RefusedError, Uploads, audio_file
from pcgflow.serving.views import measure_and_view

_TOO_MANY = f"The request is over the limit of {MAX_ROWS} rows; send less at a time."
Task = Annotated[str | None, Query(description="By default abnormal, or the one task that is served.")]
Site = Annotated[str | None, Query(description="The chest site; by default the name of a form's file tells it.")]

_PAGE = Path(__file__).with_name("page")
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_BINARY = {"type": "string", "format": "binary"}
_AUDIO_BODY = {
    "requestBody": {
        "required": True,
        "content": {
            "application/octet-stream": {"schema": _BINARY},
            "multipart/form-data": {"schema": {"type": "object", "properties": {"file": _BINARY}}},
        },
    }
}


class Refusal(BaseModel):
    """Why a request was refused, in one sentence."""

    error: str


class _Routes:
    """The handlers."""

    def __init__(self, served: Served, max_bytes: int, metrics: Metrics, log: AnswerLog | None) -> None:
        self._served, self._metrics, self._log = served, metrics, log
        self._uploads = Uploads(max_bytes)
        self._lanes = Lanes()

    def _classifier(self, task: str | None) -> Classifier:
        try:
            return self._served.find(task)
        except PcgflowError as error:
            raise RefusedError(HTTPStatus.NOT_FOUND, str(error)) from None

    def _record(self, request: Request, outcome: Outcome) -> None:
        if self._log:
            self._log.add(request.url.path, outcome)
        self._metrics.count_row(outcome.prediction)

    async def _classify(
        self, request: Request, task: str | None, site: str | None, on_analysis: OnAnalysis | None = None
    ) -> Outcome:
        async with self._uploads.receive(request) as body:
            sent = await audio_file(request, body)
            given = Input(None, sent["audio"], site=chest_site(site or sent.get("site"), sent.get("path")))
            outcome = await self._lanes.run(request, partial(self._classifier(task).assess, given, on_analysis))
        if not outcome.assessment.error:
            self._record(request, outcome)
        return outcome

    async def predict(self, request: Request, task: Task = None, site: Site = None) -> Response:
        """Classify one audio file, sent as the body or as a form's file. The answer is a row of `pcgflow predict`."""
        outcome = await self._classify(request, task, site)
        if error := outcome.assessment.error:
            raise RefusedError(HTTPStatus.UNPROCESSABLE_ENTITY, f"The audio cannot be used: {error}.")
        return JSONResponse(vars(outcome.prediction))

    async def invocations(self, request: Request, task: Task = None) -> Response:
        """Classify files in MLflow's scoring protocol: JSON or CSV, with `audio` in base64, and `site` or `path`."""
        async with self._uploads.receive(request) as body:
            content_type = request.headers.get("content-type", "")
            rows = await self._lanes.run(request, partial(_classify_rows, self._classifier(task), body, content_type))
        for row in rows:
            self._record(request, row)
        without_path = [{name: cell for name, cell in vars(row.prediction).items() if name != "path"} for row in rows]
        return JSONResponse({"predictions": without_path})

    async def metrics(self) -> Response:
        """Give requests, latency, verdicts, scores and the models' versions, for Prometheus."""
        return Response(self._metrics.text(self._served.classifiers.values()), media_type=CONTENT_TYPE_LATEST)

    async def page_tasks(self) -> Response:
        return JSONResponse([classifier.task for classifier in self._served.classifiers.values()])

    async def page_recording(self, request: Request, task: Task = None, site: Site = None) -> Response:
        return JSONResponse(answer_recording(await self._classify(request, task, site, measure_and_view)))

    def page_route(self, answer: Answer) -> Callable[..., Any]:
        async def handle(request: Request, task: Task = None) -> Response:
            async with self._uploads.receive(request) as body:
                return await self._lanes.run(request, partial(respond, answer, self._classifier(task), body))

        return handle


def _classify_rows(classifier: Classifier, body: bytes, content_type: str) -> list[Outcome]:
    if is_too_many(body):
        raise RefusedError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, _TOO_MANY)
    try:
        rows = read_rows(body, content_type)
    except PARSE_ERRORS:
        raise RefusedError(HTTPStatus.BAD_REQUEST, f"The request cannot be read; {FORMAT_HINT}.") from None
    if len(rows) > MAX_ROWS:
        raise RefusedError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, _TOO_MANY)
    return [classifier.of_row(row) for row in rows]


async def _refuse(request: Request, error: Exception) -> Response:
    assert isinstance(error, RefusedError)
    content = {"error": str(error)}
    if request.url.path == "/invocations":
        content = {"error_code": "BAD_REQUEST", "message": str(error)}
    headers = {
        HTTPStatus.SERVICE_UNAVAILABLE: {"Retry-After": "1"},
        HTTPStatus.REQUEST_TIMEOUT: {"Connection": "close"},
    }
    return JSONResponse(content, error.status, headers.get(error.status))


def _fixed_responses() -> dict[str, tuple[str | bytes, str]]:
    """The content and type of each path that is the same for everyone, and needs no token."""
    try:
        version = importlib.metadata.version("mlflow")
    except importlib.metadata.PackageNotFoundError:
        version = importlib.metadata.version("pcgflow")
    texts = {"/ping": "\n", "/health": "\n", "/version": version}
    responses: dict[str, tuple[str | bytes, str]] = {path: (text, "text/plain") for path, text in texts.items()}
    for file in (file for file in _PAGE.iterdir() if file.suffix in _MEDIA_TYPES):
        path = "/" if file.name == "index.html" else f"/page/{file.name}"
        responses[path] = (file.read_bytes(), _MEDIA_TYPES[file.suffix])
    return responses | {"/page/columns.js": (columns_module(), _MEDIA_TYPES[".js"])}


def _always(content: str | bytes, media_type: str) -> Callable[[], Any]:
    async def answer() -> Response:
        return Response(content, media_type=media_type)

    return answer


def build_app(served: Served, max_bytes: int, token: str | None = None, log: AnswerLog | None = None) -> FastAPI:
    """Return the app. Requests over `max_bytes` are refused, and with a `token` those that lack it."""
    app = FastAPI(
        title="pcgflow",
        version=importlib.metadata.version("pcgflow"),
        description="Classifies heart sounds. A research tool, not a medical device.",
        docs_url=None,  # FastAPI's two pages load their code from a CDN.
        redoc_url=None,
    )
    metrics = Metrics()
    routes = _Routes(served, max_bytes, metrics, log)
    refusals: dict[int | str, Any] = {"4XX": {"model": Refusal}, 503: {"model": Refusal}}
    app.post("/predict", response_model=Prediction, responses=refusals, openapi_extra=_AUDIO_BODY)(routes.predict)
    app.post("/invocations")(routes.invocations)
    app.get("/metrics", response_class=PlainTextResponse)(routes.metrics)
    app.get("/page/tasks", include_in_schema=False)(routes.page_tasks)
    app.post("/page/recording", include_in_schema=False)(routes.page_recording)
    for name, page_answer in ANSWERS.items():
        app.post(f"/page/{name}", include_in_schema=False)(routes.page_route(page_answer))
    fixed = _fixed_responses()
    for path, answer in fixed.items():
        app.add_api_route(path, _always(*answer), methods=["GET", "HEAD"], include_in_schema=False)
    app.add_exception_handler(RefusedError, _refuse)
    app.add_middleware(Guard, token=token, public={*fixed, "/openapi.json"}, metrics=metrics)
    return app
