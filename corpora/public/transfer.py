"""Fetching one file over HTTP: resuming, waiting when asked to, and noticing a server that crawls."""

import logging
import time
from contextlib import suppress
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from pathlib import Path
from urllib.parse import urlsplit

import requests
import urllib3

from pcgflow.common.errors import NetworkError, PcgflowError
from pcgflow.common.progress import progress
from pcgflow.corpora.public.partial import PartialFile

log = logging.getLogger(__name__)

ATTEMPTS = 3
"""In a row that get no further than the one before."""
TIMEOUT_S = (4, 12)
"""For connecting, and for each read."""
PATIENCE_S = 30
LONGEST_WAIT_S = 120
"""A server whose Retry-After asks for more is given up."""
CRAWL_BYTES_PER_S = 100_000
CRAWL_WINDOW_S = 15.0
MAX_BYTES = 8 * 2**30
_BACKOFF_S = 0.5
_BLOCK_BYTES = 2**18
_RETRIED_CLIENT_ERRORS = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
_PAGE_STARTS = (b"<!doctype html", b"<html", b"<head", b"<?xml")


class CrawlError(NetworkError):
    """A server sends so slowly that another one is worth a try."""


class _FailedAttempt(Exception):
    """The message says what the server did. Another attempt may succeed after `wait_s`."""

    def __init__(self, cause: str, wait_s: float = 0) -> None:
        super().__init__(cause)
        self.wait_s = wait_s


class Downloader:
    """A downloader stops trying once `patience_s` have been spent without receiving a byte, over all addresses."""

    def __init__(self, patience_s: float = PATIENCE_S) -> None:
        self._patience_s = patience_s
        self._wasted_s = 0.0
        self._window_start, self._window_bytes = 0.0, 0

    def fetch(self, url: str, target: Path, may_crawl: bool = True) -> None:
        """Download `url` to `target`, going on from any earlier part. Raises `PcgflowError` with the last cause."""
        host, part = urlsplit(url).hostname, PartialFile(target)
        cause = "was not tried, as nothing else had answered"
        failures, furthest = 0, part.size
        self._window_start, self._window_bytes = time.monotonic(), 0
        while failures < ATTEMPTS and self._wasted_s <= self._patience_s:
            started = time.monotonic()
            time.sleep(failures * _BACKOFF_S)
            try:
                return self._attempt(url, part, may_crawl)
            except _FailedAttempt as error:
                cause = str(error)
                if error.wait_s > LONGEST_WAIT_S:
                    raise PcgflowError(f"{host} {cause}, and asks to wait {error.wait_s:.0f} s") from None
                if error.wait_s and failures + 1 < ATTEMPTS:
                    log.warning("%s asks to wait %.0f s.", host, error.wait_s)
                    time.sleep(error.wait_s)
                    self._window_start += error.wait_s
            except requests.RequestException as error:
                cause = "did not answer in time" if isinstance(error, requests.Timeout) else "could not be reached"
                self._wasted_s += min(time.monotonic() - started, sum(TIMEOUT_S))
                if isinstance(error, requests.Timeout) and failures > 0:
                    break  # Leave some patience for the next address.
            failures = 0 if part.size > furthest else failures + 1
            furthest = max(furthest, part.size)
        raise NetworkError(f"{host} {cause}")

    def _attempt(self, url: str, part: PartialFile, may_crawl: bool) -> None:
        name = part.target.name
        headers = {"Accept-Encoding": "identity", **part.request_headers(url)}
        with requests.get(url, headers=headers, stream=True, timeout=TIMEOUT_S) as response:
            _check_status(response, url, part)
            try:
                first_block = _read(response)
                if response.status_code != HTTPStatus.PARTIAL_CONTENT:
                    if _is_page(first_block, response.headers.get("Content-Type", "")):
                        raise _FailedAttempt(f"sent a web page in place of {name}, as a login or a proxy does")
                    part.start_anew(response.headers)
                elif not part.is_continued_by(url, response.headers):
                    part.discard()
                    raise _FailedAttempt(f"sent another part of {name} than was asked for")
                part.note_origin(url, response.headers)
                self._receive(first_block, response, part, may_crawl)
            except urllib3.exceptions.HTTPError:
                raise _FailedAttempt(f"broke off {name}") from None
        if part.total is not None and part.size != part.total:
            raise _FailedAttempt(f"broke off {name}")
        part.finish()

    def _receive(self, block: bytes, response: requests.Response, part: PartialFile, may_crawl: bool) -> None:
        name = part.target.name
        with (
            part.file.open("ab", buffering=0) as file,
            progress(name, total=part.total, initial=part.size, unit="B", unit_scale=True) as bar,
        ):
            while block:
                self._wasted_s = 0.0
                bar.update(file.write(block))
                if max(part.total or 0, file.tell()) > MAX_BYTES:
                    raise PcgflowError(f"{name} is larger than the limit of {MAX_BYTES // 2**30} GiB")
                if self._crawls(len(block)) and not may_crawl:
                    host = urlsplit(response.url).hostname
                    raise CrawlError(f"{host} sends under {CRAWL_BYTES_PER_S // 1000} kB a second")
                block = _read(response)

    def _crawls(self, received: int) -> bool:
        """Count these bytes, and return whether they end a window of time in which too few came."""
        self._window_bytes += received
        passed_s = time.monotonic() - self._window_start
        if passed_s < CRAWL_WINDOW_S:
            return False
        is_slow = self._window_bytes < CRAWL_BYTES_PER_S * passed_s
        self._window_start, self._window_bytes = time.monotonic(), 0
        return is_slow


def _read(response: requests.Response) -> bytes:
    """Whatever has arrived, without waiting for a whole block."""
    return bytes(response.raw.read1(_BLOCK_BYTES, decode_content=True))


def _check_status(response: requests.Response, url: str, part: PartialFile) -> None:
    status = response.status_code
    cause = f"answered {status} for {part.target.name}"
    if status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
        part.discard()
        raise _FailedAttempt(cause)
    if status >= HTTPStatus.INTERNAL_SERVER_ERROR or status in _RETRIED_CLIENT_ERRORS:
        raise _FailedAttempt(cause, _asked_wait_s(response.headers.get("Retry-After", "")))
    if status not in (HTTPStatus.OK, HTTPStatus.PARTIAL_CONTENT):
        raise PcgflowError(f"{urlsplit(url).hostname} {cause}")


def _asked_wait_s(retry_after: str) -> float:
    """The header holds seconds or a date."""
    if retry_after.strip().isdecimal():
        return float(retry_after)
    with suppress(ValueError, OverflowError):
        return max(0.0, parsedate_to_datetime(retry_after).timestamp() - time.time())
    return 0.0


def _is_page(start: bytes, content_type: str) -> bool:
    text = start.removeprefix(b"\xef\xbb\xbf").lstrip().lower()
    return text.startswith(_PAGE_STARTS) or (content_type.startswith("text/html") and text.startswith(b"<"))


def probe(url: str) -> str | None:
    """Ask for a file's first bytes, and return what is wrong with the answer, if anything."""
    try:
        with requests.get(url, headers={"Range": "bytes=0-1023"}, stream=True, timeout=TIMEOUT_S) as response:
            if not response.ok:
                return f"answered {response.status_code}"
            return "sent a web page" if _is_page(_read(response), response.headers.get("Content-Type", "")) else None
    except (requests.RequestException, urllib3.exceptions.HTTPError):
        return "could not be reached"
