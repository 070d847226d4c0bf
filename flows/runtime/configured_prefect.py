"""Checking the Prefect server in `PREFECT_API_URL` before a flow depends on it."""

import base64
import os
import time

from pcgflow.common.errors import PcgflowError, explain
from pcgflow.flows.runtime.dvc import CALLER_VARIABLE

_ANSWER_SECONDS = 10
_OUTAGE_SECONDS, _RETRY_SECONDS = 120, 3
_TRUE = ("1", "true", "yes", "on")


def check_configured(url: str) -> None:
    """Raise `PcgflowError` unless its API answers to our credentials. Within a run, wait out a short outage."""
    import requests

    get = os.environ.get
    headers = {"Authorization": f"Bearer {get('PREFECT_API_KEY')}"} if get("PREFECT_API_KEY") else {}
    if secret := get("PREFECT_API_AUTH_STRING"):
        headers = {"Authorization": f"Basic {base64.b64encode(secret.encode()).decode()}"}
    authorities = get("PREFECT_API_SSL_CERT_FILE") or get("SSL_CERT_FILE") or True
    deadline = time.monotonic() + (_OUTAGE_SECONDS if CALLER_VARIABLE in os.environ else 0)
    while True:
        try:
            answer = requests.post(
                f"{url.rstrip('/')}/flows/count",
                json={},
                headers=headers,
                verify=False if get("PREFECT_API_TLS_INSECURE_SKIP_VERIFY", "").lower() in _TRUE else authorities,
                timeout=_ANSWER_SECONDS,
            )
            if answer.status_code < 500:
                break
        except requests.exceptions.SSLError as error:
            raise PcgflowError(explain(error)) from None
        except requests.RequestException:
            pass
        if time.monotonic() > deadline:
            raise PcgflowError("No Prefect server answers at PREFECT_API_URL; start it, or unset that variable.")
        time.sleep(_RETRY_SECONDS)
    if answer.status_code == 401 and "/api" in url:
        raise PcgflowError("Prefect refuses PREFECT_API_AUTH_STRING; set it to the server's.")
    # A server that guards against forged requests answers 403 here, and Prefect's own client then gets a token.
    if not (answer.text.strip().isdigit() or (answer.status_code == 403 and "/api" in url)):
        raise PcgflowError("PREFECT_API_URL is not the address of Prefect's API; it usually ends with /api.")
