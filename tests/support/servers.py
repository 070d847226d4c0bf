"""A chat's webhook, `pcgflow serve`, and asking Prefect's API."""

import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import requests

from support.workspaces import started, until

TOKEN = "T0K3N"


@contextmanager
def webhook(status=200):
    """Yields its address, and the list of the texts that it gets."""
    texts = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            assert self.headers["Content-Type"] == "application/json"
            texts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["text"])
            self.send_response(status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/hooks/{TOKEN}", texts
        server.shutdown()


@contextmanager
def serving(folder, *flags, command="pcgflow", **variables):
    """Yields the address of a server, whose log is serve.log in the folder."""
    log = folder / "serve.log"
    with started(folder, command, "serve", "--port", 0, *flags, log=log, **variables) as server:
        port = until(lambda: re.search(r"Listening on http://.+:(\d+)/invocations\n", log.read_text()), server)[1]
        yield f"http://127.0.0.1:{port}"


def secret_of(workspace):
    return (workspace / ".pcgflow/prefect_secret").read_text().strip()


def api_of(workspace):
    return (workspace / ".pcgflow/prefect/server").read_text().split()[1]


def ask_prefect(workspace, route, body=None):
    """A POST to the workspace's running server, or without a body a GET."""
    method, secret = "GET" if body is None else "POST", tuple(secret_of(workspace).split(":"))
    response = requests.request(method, f"{api_of(workspace)}/{route}", json=body, auth=secret, timeout=60)
    response.raise_for_status()
    return response.json()


def subflows(workspace, parent):
    body = {"flow_runs": {"parent_flow_run_id": {"any_": [parent["id"]]}}, "sort": "START_TIME_ASC"}
    return ask_prefect(workspace, "flow_runs/filter", body)


def retrainings(workspace):
    body = {"flows": {"name": {"any_": ["pcgflow-retrain"]}}, "sort": "EXPECTED_START_TIME_ASC"}
    return ask_prefect(workspace, "flow_runs/filter", body)
