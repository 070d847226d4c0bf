"""Starting the HTTP server."""

import gc
import ipaddress
import logging
import os
import socket
import sys
import threading
from pathlib import Path

import uvicorn
from threadpoolctl import threadpool_limits

from pcgflow.common.compiling import expect_much_work
from pcgflow.common.errors import PcgflowError
from pcgflow.serving.answer_log import AnswerLog
from pcgflow.serving.app import build_app
from pcgflow.serving.served import Served

log = logging.getLogger(__name__)

TOKEN_VARIABLE = "PCGFLOW_TOKEN"
_MOST_CONNECTIONS = 1000
_SWITCH_SECONDS = 0.0005
"""A short request hands the interpreter over hundreds of times, and waits this long for a long one each time."""


def serve(
    task: str | None, model: str | None, host: str, port: int, max_bytes: int, log_file: Path | None = None
) -> None:
    """Serve `model`, or the champions, until the process is stopped. Requests over `max_bytes` are refused."""
    os.environ["OMP_NUM_THREADS"] = "1"  # For torch, if a champion loads it. Requests run side by side instead.
    expect_much_work()
    answer_log = AnswerLog(log_file) if log_file else None
    served = Served(task, model)
    threadpool_limits(1)
    sys.setswitchinterval(_SWITCH_SECONDS)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise PcgflowError(
            f"Cannot listen on {host}:{port} ({error.strerror}); choose another --host or --port."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    address, port = listener.getsockname()[:2]
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if not token and not ipaddress.ip_address(address).is_loopback:
        log.warning("Warning: anyone who can reach this machine can use the server; set %s.", TOKEN_VARIABLE)
    app = build_app(served, max_bytes, token, answer_log)
    threading.Thread(target=served.follow, daemon=True).start()
    log.info("Listening on http://%s:%d/invocations", host, port)
    log.info("The page is at http://%s:%d/", f"[{host}]" if ":" in host else host, port)
    gc.freeze()  # A collection over all that was imported would hold up a request.
    config = uvicorn.Config(app, log_level="warning", limit_concurrency=_MOST_CONNECTIONS)
    uvicorn.Server(config).run([listener])
