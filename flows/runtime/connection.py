"""Checking the Prefect server in `PREFECT_API_URL` before a flow depends on it."""

import os
import time
from http import HTTPStatus

from pcgflow.common.errors import PcgflowError
from pcgflow.common.service_faults import service_fault
from pcgflow.workspace.dvc import CALLER_VARIABLE

_ANSWER_SECONDS = 10
_OUTAGE_SECONDS, _RETRY_SECONDS = 120, 3


def check_configured() -> str | None:
    """Raise `PcgflowError` unless Prefect's client can use that server, if one is set. A run waits out an outage."""
    url = os.environ.get("PREFECT_API_URL")
    if not url:
        return None
    import httpx
    from prefect.client.orchestration import get_client
    from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    deadline = time.monotonic() + (_OUTAGE_SECONDS if CALLER_VARIABLE in os.environ else 0)
    while True:
        try:
            with (
                temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}),
                get_client({"timeout": _ANSWER_SECONDS}, sync_client=True) as client,
            ):
                client.read_flows(limit=1)
            return "the server in PREFECT_API_URL answers"
        except httpx.HTTPStatusError as error:
            status = error.response.status_code
            if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN) and "/api" in url:
                raise PcgflowError(
                    "Prefect refuses PREFECT_API_AUTH_STRING; set it to the server's, and for a proxy set "
                    "PREFECT_CLIENT_CUSTOM_HEADERS."
                ) from None
            if status < HTTPStatus.INTERNAL_SERVER_ERROR:
                break
        except httpx.TransportError as error:
            if "certificate" in (fault := service_fault(error) or ""):
                raise PcgflowError(fault) from None
        except ValueError:  # A page came in place of JSON.
            break
        if time.monotonic() > deadline:
            raise PcgflowError("No Prefect server answers at PREFECT_API_URL; start it, or unset that variable.")
        time.sleep(_RETRY_SECONDS)
    raise PcgflowError("PREFECT_API_URL is not the address of Prefect's API; it usually ends with /api.")
