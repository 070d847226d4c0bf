"""Doing the work of requests in threads: short ones never wait for long ones, or for a client that left."""

import asyncio
import threading
from collections.abc import Callable
from http import HTTPStatus
from typing import TypeVar

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request

from pcgflow.common.resources import cores
from pcgflow.corpora.audio.conversion import WHILE_DECODING
from pcgflow.serving.uploads import RefusedError

Result = TypeVar("Result")
SHORT_SECONDS = 120
"""Of audio in a request. A file's size does not tell: two hours of Opus are 11 MB."""


class _TooLongError(Exception):
    """The request belongs in the lane of the long ones."""


class Lanes:
    """Every request starts in the short lane, and starts again in the long one once it has shown more audio."""

    def __init__(self) -> None:
        self._short, self._long = asyncio.Semaphore(cores()), asyncio.Semaphore(max(1, cores() - 1))

    async def run(self, request: Request, work: Callable[[], Result]) -> Result:
        """Return the result of `work`, for a request whose body has been read."""
        has_left = threading.Event()

        async def watch() -> None:
            while (await request.receive())["type"] != "http.disconnect":
                pass
            has_left.set()

        watcher = asyncio.create_task(watch())
        try:
            try:
                return await self._in_lane(self._short, work, has_left, SHORT_SECONDS, watcher)
            except _TooLongError:
                return await self._in_lane(self._long, work, has_left, float("inf"), watcher)
        finally:
            watcher.cancel()

    async def _in_lane(
        self,
        lane: asyncio.Semaphore,
        work: Callable[[], Result],
        has_left: threading.Event,
        most_s: float,
        watcher: asyncio.Task,
    ) -> Result:
        gone = RefusedError(HTTPStatus.REQUEST_TIMEOUT, "The client has left.")
        earlier_s = latest_s = 0.0

        def check(seconds: float) -> None:
            nonlocal earlier_s, latest_s
            earlier_s, latest_s = (earlier_s + latest_s, 0) if seconds == 0 else (earlier_s, max(latest_s, seconds))
            if has_left.is_set():
                raise gone
            if earlier_s + latest_s > most_s:
                raise _TooLongError

        def watched() -> Result:
            WHILE_DECODING.set(check)
            return work()

        turn = asyncio.create_task(lane.acquire())
        await asyncio.wait([turn, watcher], return_when=asyncio.FIRST_COMPLETED)
        if turn.cancel():  # It was still waiting, and so frees its upload at once.
            raise gone
        try:
            return await run_in_threadpool(watched)
        finally:
            lane.release()
