"""Fetching one file over HTTP, with time-outs, retries and a progress bar."""

import time
from http import HTTPStatus
from pathlib import Path
from urllib.parse import urlsplit

import requests

from pcgflow.common.errors import NetworkError, PcgflowError
from pcgflow.common.files import replacing
from pcgflow.common.progress import progress

ATTEMPTS = 3
TIMEOUT_S = (4, 12)
"""For connecting, and for each read."""
PATIENCE_S = 30
MAX_BYTES = 8 * 2**30
_BACKOFF_S = 0.5
_RETRIED_CLIENT_ERRORS = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


class Downloader:
    """A downloader stops trying once `patience_s` have been spent without receiving a byte, over all addresses."""

    def __init__(self, patience_s: float = PATIENCE_S) -> None:
        self._patience_s = patience_s
        self._wasted_s = 0.0

    def fetch(self, url: str, target: Path) -> None:
        """Download `url` to `target`, whole or not at all. Raises `PcgflowError` with the last cause."""
        cause = "was not tried, as nothing else had answered"
        for attempt in range(ATTEMPTS):
            if self._wasted_s > self._patience_s:
                break
            started = time.monotonic()
            time.sleep(attempt * _BACKOFF_S)
            try:
                return self._stream(url, target)
            except requests.HTTPError as error:
                status = error.response.status_code if error.response is not None else 500
                cause = f"answered {status} for {target.name}"
                if status < 500 and status not in _RETRIED_CLIENT_ERRORS:
                    raise PcgflowError(f"{urlsplit(url).hostname} {cause}") from None
            except requests.exceptions.ChunkedEncodingError:
                cause = f"broke off {target.name}"
            except requests.RequestException as error:
                cause = "did not answer in time" if isinstance(error, requests.Timeout) else "could not be reached"
                self._wasted_s += min(time.monotonic() - started, sum(TIMEOUT_S))
                if isinstance(error, requests.Timeout) and attempt > 0:
                    break  # Leave some patience for the next address.
        raise NetworkError(f"{urlsplit(url).hostname} {cause}")

    def _stream(self, url: str, target: Path) -> None:
        with requests.get(url, stream=True, timeout=TIMEOUT_S) as response:
            response.raise_for_status()
            total = int(response.headers.get("Content-Length", 0)) or None
            with (
                replacing(target) as draft,
                draft.open("wb") as file,
                progress(target.name, total=total, unit="B", unit_scale=True) as bar,
            ):
                for block in response.iter_content(2**16):
                    self._wasted_s = 0.0
                    bar.update(file.write(block))
                    if max(total or 0, file.tell()) > MAX_BYTES:
                        raise PcgflowError(f"{target.name} is larger than the limit of {MAX_BYTES // 2**30} GiB")
