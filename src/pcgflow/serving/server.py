"""The champion over HTTP, in MLflow's scoring protocol, following the registry while it runs."""

import asyncio
import base64
import csv
import importlib.metadata
import io
import json
import logging
import os
import socket
import threading
import time
from dataclasses import asdict
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Route
from threadpoolctl import threadpool_limits

from pcgflow.common.errors import PcgflowError, explain
from pcgflow.corpora.audio.samples import Audio
from pcgflow.corpora.simulated.hearts import simulate
from pcgflow.flows.registry.names import registered_name
from pcgflow.flows.registry.versions import Registry, Version
from pcgflow.flows.runtime.processes import cores
from pcgflow.models.inference.predictor import Predictor, load_predictor

log = logging.getLogger(__name__)

MAX_ROWS = 1000
_POLL_SECONDS = 1.0
_SHAPES = "send JSON with dataframe_records, dataframe_split, instances or inputs, or CSV, with a base64 column `audio`"


class Champion:
    """A new champion is loaded and tried beside the old one, and then takes over between two requests."""

    def __init__(self, registry: Registry, task: str) -> None:
        self._registry, self._task = registry, task
        version = registry.aliased(task, "champion")
        if version is None:
            raise PcgflowError(
                f"{registered_name(task)} has no champion; run `pcgflow run` or `pcgflow promote` first."
            )
        self.predictor, self._number = self._load(version), version.number

    def _load(self, version: Version) -> Predictor:
        with self._registry.files(version) as folder:
            predictor = load_predictor(folder / "model", version.name)
        predictor(Audio(simulate(5)[0]))
        log.info("Serving %s.", predictor.name)
        return predictor

    def follow(self) -> None:
        reported = None
        while True:
            time.sleep(_POLL_SECONDS)
            try:
                version = self._registry.aliased(self._task, "champion")
                if version and version.number != self._number:
                    self.predictor, self._number = self._load(version), version.number
                reported = None
            except Exception as error:  # A registry that is down must not take the service with it.
                if reported != (reported := explain(error)):
                    log.warning("Still serving %s: %s", self.predictor.name, reported)


def read_rows(body: bytes, content_type: str) -> list[Any]:
    """The `audio` cell of each row. MLflow's own parser would fail the whole request for one bad cell."""
    if content_type.startswith("text/csv"):
        csv.field_size_limit(max(csv.field_size_limit(), len(body)))
        return [row["audio"] for row in csv.DictReader(io.StringIO(body.decode("utf-8-sig")))]
    content = json.loads(body)
    (key,) = {"dataframe_records", "dataframe_split", "instances", "inputs"} & set(content)
    rows = content[key]
    if key == "dataframe_split":
        column = rows.get("columns", ["audio"]).index("audio")
        return [row[column] if isinstance(row, list) and column < len(row) else None for row in rows["data"]]
    rows = rows["audio"] if isinstance(rows, dict) else rows
    return [row.get("audio") if isinstance(row, dict) else row for row in (rows if isinstance(rows, list) else [rows])]


def _answer(predictor: Predictor, cell: Any) -> dict[str, Any]:
    try:
        audio = base64.b64decode("".join(cell.split()), validate=True)
    except (AttributeError, ValueError):
        result = predictor.failure("the row has no `audio` in base64")
    else:
        result = predictor.of_file(audio)
    return {name: value for name, value in asdict(result).items() if name != "path"}


def _refusal(status: int, message: str) -> Response:
    return JSONResponse({"error_code": "BAD_REQUEST", "message": message}, status)


def build_app(champion: Champion, max_bytes: int) -> Starlette:
    working = asyncio.Semaphore(cores())
    too_large = f"The request is over the limit of {max_bytes:,} bytes or {MAX_ROWS} rows; send less at a time."

    def respond(body: bytes, content_type: str) -> Response:
        try:
            rows = read_rows(body, content_type)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError, csv.Error):
            return _refusal(400, f"The request cannot be read; {_SHAPES}.")
        if len(rows) > MAX_ROWS:
            return _refusal(413, too_large)
        predictor = champion.predictor
        return JSONResponse({"predictions": [_answer(predictor, cell) for cell in rows]})

    async def invocations(request: Request) -> Response:
        if int(request.headers.get("content-length", 0)) > max_bytes:
            return _refusal(413, too_large)
        body = bytearray()
        async for block in request.stream():
            body += block
            if len(body) > max_bytes:
                return _refusal(413, too_large)
        async with working:
            return await run_in_threadpool(respond, bytes(body), request.headers.get("content-type", ""))

    return Starlette(
        routes=[
            Route("/invocations", invocations, methods=["POST"]),
            *(Route(path, PlainTextResponse("\n"), methods=["GET"]) for path in ("/ping", "/health")),
            Route("/version", PlainTextResponse(importlib.metadata.version("mlflow")), methods=["GET"]),
        ]
    )


def serve(registry: Registry, task: str, host: str, port: int, max_bytes: int) -> None:
    os.environ["OMP_NUM_THREADS"] = "1"  # For torch, if a champion loads it. Requests run side by side instead.
    threadpool_limits(1)
    champion = Champion(registry, task)
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise PcgflowError(
            f"Cannot listen on {host}:{port} ({error.strerror}); choose another --host or --port."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    threading.Thread(target=champion.follow, daemon=True).start()
    log.info("Listening on http://%s:%d/invocations", host, listener.getsockname()[1])
    uvicorn.Server(uvicorn.Config(build_app(champion, max_bytes), log_level="warning")).run([listener])
