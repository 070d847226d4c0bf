"""MLflow's server as `pcgflow ui` starts it. Any user of the machine may look, and a change takes the password."""

import base64
import os
import re
import secrets
from http import HTTPStatus

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

SECRET_VARIABLE = "PCGFLOW_UI_SECRET"
_READING_POSTS = re.compile(
    r"/graphql|/(ajax-)?api/\d\.0/mlflow/"
    r"((experiments|runs|logged-models|traces|datasets)/search|experiments/search-datasets"
    r"|registered-models/get-latest-versions)"
)
_REFUSAL = {"error_code": "UNAUTHENTICATED", "message": "A change needs the password in .pcgflow/prefect_secret."}


def create_app() -> ASGIApp:
    """Return MLflow's own app behind the guard. pyproject.toml names this function to MLflow."""
    from mlflow.server.fastapi_app import app

    expected = b"Basic " + base64.b64encode(os.environ[SECRET_VARIABLE].encode())

    def may_pass(scope: Scope) -> bool:
        if scope["type"] == "lifespan" or scope.get("method") in ("GET", "HEAD", "OPTIONS"):
            return True
        if scope.get("method") == "POST" and _READING_POSTS.fullmatch(scope["path"]):
            return True
        return secrets.compare_digest(Headers(scope=scope).get("authorization", "").encode("latin-1"), expected)

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        refusal = JSONResponse(_REFUSAL, HTTPStatus.UNAUTHORIZED, {"WWW-Authenticate": 'Basic realm="pcgflow"'})
        await (app if may_pass(scope) else refusal)(scope, receive, send)

    return guarded
