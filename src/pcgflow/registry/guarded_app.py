"""MLflow's server as `pcgflow ui` starts it. Every user of the machine can reach it, so it asks for a password."""

import base64
import os
import secrets
from http import HTTPStatus

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

SECRET_VARIABLE = "PCGFLOW_UI_SECRET"
_REFUSAL = {"error_code": "UNAUTHENTICATED", "message": "Give the user and the password in .pcgflow/prefect_secret."}


def create_app() -> ASGIApp:
    """Return MLflow's own app behind the guard. pyproject.toml names this function to MLflow."""
    from mlflow.server.fastapi_app import app

    expected = b"Basic " + base64.b64encode(os.environ[SECRET_VARIABLE].encode())

    def may_pass(scope: Scope) -> bool:
        if scope["type"] == "lifespan" or scope["path"] == "/health":
            return True
        return secrets.compare_digest(Headers(scope=scope).get("authorization", "").encode("latin-1"), expected)

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        refusal = JSONResponse(_REFUSAL, HTTPStatus.UNAUTHORIZED, {"WWW-Authenticate": 'Basic realm="pcgflow"'})
        await (app if may_pass(scope) else refusal)(scope, receive, send)

    return guarded
