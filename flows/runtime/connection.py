"""Reaching Prefect's server, and checking the one in `PREFECT_API_URL` before a flow depends on it."""

import os
import time
import urllib.request
from http import HTTPStatus
from urllib.parse import urlsplit

from pcgflow.common.errors import PcgflowError, explain
from pcgflow.workspace.dvc import CALLER_VARIABLE
from pcgflow.workspace.environment import without_proxy_for_loopback

_ANSWER_SECONDS = 10
_QUICK_RETRIES = 2
"""Prefect's client repeats a request after a 408, 429, 502 or 503, and waits as long as the server asks."""
_OUTAGE_SECONDS, _RETRY_SECONDS = 120, 3
_MAY_PASS = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
_NOT_THE_API = "PREFECT_API_URL is not the address of Prefect's API; it usually ends with /api."


def bypass_proxies(url: str = "http://127.0.0.1") -> None:
    """Keep this machine's servers from any proxy, and let Prefect's client start if it needs none for `url`.

    That client is httpx, which fails on a proxy that it cannot use, such as SOCKS, even where it would not use it. It
    ignores all proxies if `no_proxy` lists a star. requests, boto3 and curl do so only if the star stands alone, so
    downloads keep their proxy.
    """
    if not urllib.request.getproxies():
        return
    import httpx

    os.environ.update(without_proxy_for_loopback())
    try:
        httpx.Client(verify=False).close()  # It sends nothing, so it need not load the certificates.
    except (ImportError, ValueError, httpx.InvalidURL):
        if not urllib.request.proxy_bypass(urlsplit(url).netloc):
            raise PcgflowError(
                "Prefect's client cannot use the proxy in ALL_PROXY, HTTPS_PROXY or HTTP_PROXY; add the host of "
                'PREFECT_API_URL to NO_PROXY, or for a socks5:// proxy run `pip install "httpx[socks]"`.'
            ) from None
        os.environ["no_proxy"] += ",*"


def check_configured() -> str | None:
    """Raise `PcgflowError` unless Prefect's client can use that server, if one is set. A run waits out an outage."""
    url = os.environ.get("PREFECT_API_URL")
    if not url:
        return None
    bypass_proxies(url)
    import httpx
    from prefect.client.orchestration import get_client
    from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    deadline = time.monotonic() + (_OUTAGE_SECONDS if CALLER_VARIABLE in os.environ else 0)
    while True:
        try:
            with (
                temporary_settings({PREFECT_CLIENT_MAX_RETRIES: _QUICK_RETRIES}),
                get_client({"timeout": _ANSWER_SECONDS}, sync_client=True) as client,
            ):
                client.read_flows(limit=1)
            return "the server in PREFECT_API_URL answers"
        except httpx.HTTPStatusError as error:
            status, fault = error.response.status_code, explain(error)
            if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN) and "/api" in url:
                raise PcgflowError(fault) from None
            if status < HTTPStatus.INTERNAL_SERVER_ERROR and status not in _MAY_PASS:
                raise PcgflowError(_NOT_THE_API) from None
        except (ValueError, httpx.InvalidURL, httpx.UnsupportedProtocol):  # Or a page came in place of JSON.
            raise PcgflowError(_NOT_THE_API) from None
        except httpx.TransportError as error:
            if "certificate" in (fault := explain(error)):
                raise PcgflowError(fault) from None
        if time.monotonic() > deadline:
            raise PcgflowError(fault)
        time.sleep(_RETRY_SECONDS)
