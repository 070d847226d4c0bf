"""What every request passes through: the token, the page's headers, and the count."""

import secrets
import time
from collections.abc import Collection
from http import HTTPStatus

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pcgflow.serving.metrics import Metrics

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; media-src blob:; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_NO_TOKEN = "This server wants its token; send it in the header `Authorization: Bearer TOKEN`."


class Guard:
    """With a `token`, only the `public` paths answer without it."""

    def __init__(self, app: ASGIApp, token: str | None, public: Collection[str], metrics: Metrics) -> None:
        self._app, self._token, self._public, self._metrics = app, token, public, metrics

    def _may_pass(self, scope: Scope) -> bool:
        if not self._token or scope["path"] in self._public:
            return True
        scheme, _, given = Headers(scope=scope).get("authorization", "").partition(" ")
        is_right = secrets.compare_digest(given.strip().encode("latin-1"), self._token.encode())
        return is_right and scheme.lower() == "bearer"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        started, status = time.perf_counter(), int(HTTPStatus.INTERNAL_SERVER_ERROR)

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = int(message["status"])
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        app = self._app
        if not self._may_pass(scope):
            app = JSONResponse({"error": _NO_TOKEN}, HTTPStatus.UNAUTHORIZED, {"WWW-Authenticate": "Bearer"})
        try:
            await app(scope, receive, send_with_headers)
        finally:
            route = getattr(scope.get("route"), "path", "other")
            self._metrics.count_request(route, status, time.perf_counter() - started)
