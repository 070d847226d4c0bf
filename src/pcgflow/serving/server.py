"""The HTTP server that answers with the champion, on the routes of MLflow's scoring server."""

import asyncio
import importlib.metadata
import logging
import os
import socket
import threading
from dataclasses import asdict
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Route
from threadpoolctl import threadpool_limits

from pcgflow.common.errors import PcgflowError
from pcgflow.flows.runtime.processes import cores
from pcgflow.models.inference.predictor import Predictor
from pcgflow.serving.champion import Served, choose_served
from pcgflow.serving.protocol import FORMAT_HINT, PARSE_ERRORS, decode_cell, read_rows

log = logging.getLogger(__name__)

MAX_ROWS = 1000


def _predict_row(predictor: Predictor, cell: Any) -> dict[str, Any]:
    audio = decode_cell(cell)
    result = predictor.failure("the row has no `audio` in base64") if audio is None else predictor.of_file(audio)
    return {name: value for name, value in asdict(result).items() if name != "path"}


def _error_response(status: int, message: str) -> Response:
    return JSONResponse({"error_code": "BAD_REQUEST", "message": message}, status)


def build_app(served: Served, max_bytes: int) -> Starlette:
    """Return the app, which scores at most one request on each core at a time."""
    free_cores = asyncio.Semaphore(cores())
    too_large = f"The request is over the limit of {max_bytes:,} bytes or {MAX_ROWS} rows; send less at a time."

    def respond(body: bytes, content_type: str) -> Response:
        try:
            rows = read_rows(body, content_type)
        except PARSE_ERRORS:
            return _error_response(400, f"The request cannot be read; {FORMAT_HINT}.")
        if len(rows) > MAX_ROWS:
            return _error_response(413, too_large)
        predictor = served.predictor  # Read once, so that one model answers all the rows.
        return JSONResponse({"predictions": [_predict_row(predictor, cell) for cell in rows]})

    async def invocations(request: Request) -> Response:
        if int(request.headers.get("content-length", 0)) > max_bytes:
            return _error_response(413, too_large)
        body = bytearray()
        async for block in request.stream():
            body += block
            if len(body) > max_bytes:
                return _error_response(413, too_large)
        async with free_cores:
            return await run_in_threadpool(respond, bytes(body), request.headers.get("content-type", ""))

    return Starlette(
        routes=[
            Route("/invocations", invocations, methods=["POST"]),
            Route("/ping", PlainTextResponse("\n"), methods=["GET"]),
            Route("/health", PlainTextResponse("\n"), methods=["GET"]),
            Route("/version", PlainTextResponse(importlib.metadata.version("mlflow")), methods=["GET"]),
        ]
    )


def serve(task: str | None, model: str | None, host: str, port: int, max_bytes: int) -> None:
    """Serve `model`, or the champion, until the process is stopped. Requests over `max_bytes` are refused."""
    os.environ["OMP_NUM_THREADS"] = "1"  # For torch, if a champion loads it. Requests run side by side instead.
    threadpool_limits(1)
    served = choose_served(task, model)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise PcgflowError(
            f"Cannot listen on {host}:{port} ({error.strerror}); choose another --host or --port."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    threading.Thread(target=served.follow, daemon=True).start()
    log.info("Listening on http://%s:%d/invocations", host, listener.getsockname()[1])
    config = uvicorn.Config(build_app(served, max_bytes), log_level="warning")
    uvicorn.Server(config).run([listener])
