"""Reading requests into memory, within limits on their size, their sum and their time. Nothing goes to a disk."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager
from http import HTTPStatus
from typing import Any

from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import ClientDisconnect, Request

QUIET_SECONDS = 15.0
"""The longest pause in an upload, and the head start that it gets on the slowest rate."""
SLOWEST_BYTES_PER_S = 10_000
LARGEST_AT_ONCE = 4
"""All requests in memory together may be this many times the largest one."""


class RefusedError(Exception):
    """A request gets this status, and the message as its one sentence."""

    def __init__(self, status: HTTPStatus, message: str) -> None:
        super().__init__(message)
        self.status = status


class Uploads:
    """Counts the bytes of the requests that are arriving, waiting or being answered."""

    def __init__(self, max_bytes: int) -> None:
        self.max_bytes = max_bytes
        self.held_bytes = 0

    @asynccontextmanager
    async def receive(self, request: Request) -> AsyncIterator[bytes]:
        """Yield a request's body, which counts until the context ends."""
        stated = request.headers.get("content-length", "")
        self._check_size(int(stated) if stated.isdecimal() else 0)
        blocks, size = [], 0
        try:
            async for block in _in_time(request):
                blocks.append(block)
                size += len(block)
                self.held_bytes += len(block)
                self._check_size(size)
                if self.held_bytes > LARGEST_AT_ONCE * self.max_bytes:
                    raise RefusedError(HTTPStatus.SERVICE_UNAVAILABLE, "The server is busy; try again in a moment.")
            body = b"".join(blocks)
            blocks.clear()
            yield body
        finally:
            self.held_bytes -= size

    def _check_size(self, size: int) -> None:
        if size > self.max_bytes:
            message = f"The request is over the limit of {self.max_bytes:,} bytes; send less at a time."
            raise RefusedError(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, message)


async def _in_time(request: Request) -> AsyncIterator[bytes]:
    now, stream = asyncio.get_running_loop().time, request.stream()
    deadline = now() + QUIET_SECONDS
    while True:
        try:
            async with asyncio.timeout_at(min(deadline, now() + QUIET_SECONDS)):
                block = await anext(stream, None)
        except (TimeoutError, ClientDisconnect):
            raise RefusedError(HTTPStatus.REQUEST_TIMEOUT, "The upload was too slow; send it again.") from None
        if block is None:
            return
        deadline += len(block) / SLOWEST_BYTES_PER_S
        yield block


async def audio_file(request: Request, body: bytes) -> dict[str, Any]:
    """Return the one file of a form as `audio`, with its `path` and the field `site`. Any other body is the file."""
    if not request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        return {"audio": body}

    async def stream() -> AsyncGenerator[bytes, None]:
        yield body

    parser = MultiPartParser(request.headers, stream())
    parser.spool_max_size = len(body) + 1  # A larger part would go to a temporary file.
    try:
        form = await parser.parse()
    except (MultiPartException, ValueError):
        raise RefusedError(HTTPStatus.BAD_REQUEST, "The form cannot be read; send the file as the body.") from None
    files = [value for _, value in form.multi_items() if isinstance(value, UploadFile)]
    try:
        if len(files) != 1:
            raise RefusedError(HTTPStatus.BAD_REQUEST, f"The form holds {len(files)} files; send one at a time.")
        return {"audio": await files[0].read(), "path": files[0].filename, "site": form.get("site")}
    finally:
        await form.close()
