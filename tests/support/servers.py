"""A chat's webhook, `pcgflow serve`, nginx, and asking Prefect's API."""

import json
import re
import socket
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import requests

from pcgflow.common.ports import free_port
from support.guides import listens
from support.needs import need_programs
from support.workspaces import call, started, until

TOKEN = "T0K3N"


@contextmanager
def webhook(*statuses):
    """Yields its address, and the list of the texts that it gets. It answers with `statuses`, and then with 200."""
    texts, statuses = [], list(statuses)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            assert self.headers["Content-Type"] == "application/json"
            texts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["text"])
            self.send_response(statuses.pop(0) if statuses else 200)
            self.send_header("Location", "/a-page")
            self.end_headers()

        def do_GET(self):
            self.send_response(200)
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


@contextmanager
def stalling(port):
    """A server that takes connections and never answers."""
    with socket.create_server(("127.0.0.1", port)):
        yield


@contextmanager
def nginx(folder, upstream, rules=""):
    """Yields the address of a proxy with nginx's default limits, and a certificate that nobody trusts."""
    need_programs("nginx", "openssl")
    port = free_port()
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes", "-keyout", "key.pem"]
    call(folder, "openssl", "req", "-x509", *key, "-out", "certificate.pem", "-subj", "/CN=127.0.0.1")
    drafts = "".join(f"{kind}_temp_path drafts;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid nginx.pid; events {{}} http {{ access_log off; {drafts} server {{"
        f"listen 127.0.0.1:{port} ssl; ssl_certificate certificate.pem; ssl_certificate_key key.pem;"
        f"location / {{ {rules} proxy_pass {upstream}; }} }} }}"
    )
    with started(folder, "nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr", log=folder / "nginx.log") as proxy:
        until(lambda: listens(port), proxy)
        yield f"https://127.0.0.1:{port}"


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
