"""A fault of DVC, MLflow or Prefect gets one sentence, which is the same in a run, in `status` and in `doctor`."""

import json
import os
import shutil
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest
import requests
from dvc.repo import Repo
from mlflow.exceptions import MlflowException
from prefect.settings import PREFECT_API_URL, temporary_settings

from pcgflow.cli.doctor import service_findings
from pcgflow.common.errors import PcgflowError, explain, is_expected
from pcgflow.common.ports import free_port
from pcgflow.flows.runtime.connection import bypass_proxies, check_configured
from pcgflow.upkeep.status import status_lines
from pcgflow.workspace.dvc import check_dvc, dvc_repro, locked_stages
from pcgflow.workspace.environment import private_mlflow
from pcgflow.workspace.paths import Workspace
from support.workspaces import call

STAGES = "stages:\n  make:\n    cmd: echo 1 > data/made\n    outs: [data/made]\n"
CONFLICT = "schema: '2.0'\n<<<<<<< HEAD\nstages: {}\n=======\n>>>>>>> theirs\n"
CLOUD = "/api/accounts/1/workspaces/2"


@pytest.fixture
def small(tmp_path, monkeypatch):
    """A repository with one stage, for a user whose global ignore file is `../git/ignore`."""
    folder = tmp_path / "study"
    for part in (folder / "data", tmp_path / "git"):
        part.mkdir(parents=True)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    monkeypatch.chdir(folder)
    call(folder, "git", "init")
    Repo.init(str(folder)).close()
    (folder / "dvc.yaml").write_text(STAGES)
    return Workspace.at(folder)


def write(name, text):
    def do(folder):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)

    return do


def link_data(folder):
    (folder / "data").rename(folder.with_name("disk"))
    (folder / "data").symlink_to(folder.with_name("disk"))


def track_output(folder):
    write("data/made", "1")(folder)
    call(folder, "git", "add", "data/made")


def repro(workspace):
    dvc_repro(workspace, {}, lambda _: None)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (write("dvc.lock", CONFLICT), "dvc.lock has git's conflict markers at line 2"),
        (write("dvc.yaml", CONFLICT), "dvc.yaml has git's conflict markers at line 2"),
        (write(".dvc/config", CONFLICT), ".dvc/config has git's conflict markers at line 2"),
        (write("dvc.lock", "schema: '2.0'\nstages: {make: {cmd"), "dvc.lock is damaged"),
        (write("dvc.lock", "schema: '2.0'\nstages: {make: {outs: 3}}"), "dvc.lock is damaged"),
        (write("dvc.yaml", STAGES.replace("outs", "out")), "DVC cannot read dvc.yaml"),
        (write(".dvc/config", "[core]\nremot = shelf\n"), "mend .dvc/config"),
        (write(".dvc/config", "[core]\nremote = shelf\n"), "shelf"),
        (write("../git/ignore", "*.lock\n"), "git/ignore; remove that line, or add the line `!*.lock`"),
        (write(".gitignore", "# Ours\n*.lock\n"), "git ignores it by `*.lock` in line 2 of .gitignore"),
        (link_data, "data is a link to"),
        (track_output, "run `git rm -r --cached data/made`"),
        (lambda folder: shutil.rmtree(folder / ".dvc"), "lost its folder .dvc"),
        (lambda folder: shutil.rmtree(folder / ".git"), "run `git init`"),
        (write("mlflow.db", "not a database" * 99), "mlflow.db is damaged; restore a copy"),
        (write(".pcgflow/prefect/prefect.db", "not a database" * 99), "prefect.db is damaged; delete it"),
    ],
)
def test_status_and_doctor_name_the_file_the_cause_and_the_remedy(small, spoil, words):
    spoil(small.root)
    findings = list(service_findings(small))
    (fault,) = [found.text for found in findings if found.state == "FAILED"]
    assert words in fault
    assert [line for line in status_lines(small, findings, lambda _: None) if fault in line[1]] == [("Fault", fault)]


@pytest.mark.parametrize("spoil", [write("dvc.lock", CONFLICT), link_data])
def test_a_run_fails_with_the_same_sentence(small, spoil):
    spoil(small.root)
    with pytest.raises(PcgflowError) as checked:
        check_dvc(small)
    with pytest.raises(PcgflowError) as ran:
        locked_stages(small)
        repro(small)
    assert str(ran.value) == str(checked.value)


def test_the_remedy_for_an_ignored_lock_works_and_a_users_failed_stage_is_named(small):
    write("../git/ignore", "*.lock\n")(small.root)
    write(".gitignore", "!*.lock\n")(small.root)
    write("dvc.yaml", STAGES + "  mine: {cmd: exit 3, deps: [data/made]}\n")(small.root)
    with pytest.raises(PcgflowError, match="Stage mine: its command ended with status 3"):
        repro(small)
    assert list(locked_stages(small)) == ["make"]


def test_an_error_of_mlflow_that_has_no_sentence_of_its_own_gets_no_traceback():
    error = MlflowException("Registered Model with name=pcgflow.lock not found")
    assert is_expected(error)
    assert explain(error).startswith("MLflow failed (Registered Model")


@contextmanager
def prefect_answering(monkeypatch, *statuses, path="/api"):
    """A server in Prefect's place, which lists no flows after it has answered with the `statuses`."""
    statuses = list(statuses)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):  # It has no CSRF tokens, as a server by default.
            self.answer(422, {"detail": "CSRF protection is disabled."})

        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.answer(statuses.pop(0) if statuses else 200, [])

        def answer(self, status, body):
            self.send_response(status)
            self.send_header("Retry-After", "0")
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}{path}"
        monkeypatch.setenv("PREFECT_API_URL", url)
        try:
            with temporary_settings({PREFECT_API_URL: url}):
                yield
        finally:
            server.shutdown()


@pytest.mark.parametrize("status", [408, 429, 503])
def test_prefect_is_asked_again_when_it_is_busy(monkeypatch, status):
    with prefect_answering(monkeypatch, status):
        assert "answers" in check_configured()


@pytest.mark.parametrize(
    ("status", "path", "variables", "words"),
    [
        (429, "/api", [], "too busy, or limits requests"),
        (500, "/api", [], "fails with errors of its own"),
        (404, "/", [], "usually ends with /api"),
        (401, "/api", [], "refuses PREFECT_API_AUTH_STRING; set it"),
        (401, CLOUD, [], "refuses PREFECT_API_KEY"),
        (401, "/api", ["PREFECT_API_KEY"], "refuses PREFECT_API_KEY"),
        (401, CLOUD, ["PREFECT_API_KEY", "PREFECT_API_AUTH_STRING"], "unset it for Prefect Cloud"),
    ],
)
def test_prefects_lasting_refusal_names_what_to_change(monkeypatch, status, path, variables, words):
    for name in variables:
        monkeypatch.setenv(name, "dummy")
    with prefect_answering(monkeypatch, *[status] * 9, path=path), pytest.raises(PcgflowError, match=words):
        check_configured()


@pytest.fixture
def no_proxies(monkeypatch):
    for name in {"no_proxy", *(name for name in os.environ if name.lower().endswith("_proxy"))}:
        monkeypatch.setenv(name, "")  # This makes monkeypatch restore what the code under test sets.
        monkeypatch.delenv(name)


@pytest.mark.usefixtures("no_proxies")
@pytest.mark.parametrize("variable", ["ALL_PROXY", "http_proxy"])
@pytest.mark.parametrize("scheme", ["socks5", "socks", "http"])
def test_local_traffic_passes_no_proxy_and_downloads_keep_it(monkeypatch, variable, scheme):
    proxy = f"{scheme}://127.0.0.1:{free_port()}"
    monkeypatch.setenv(variable, proxy)
    monkeypatch.setenv("NO_PROXY", "intranet.invalid")
    with private_mlflow():
        assert not requests.utils.get_environ_proxies("http://localhost:5000")
    with prefect_answering(monkeypatch):
        assert "answers" in check_configured()
    assert not requests.utils.get_environ_proxies("http://intranet.invalid")
    assert proxy in requests.utils.get_environ_proxies("http://corpus.invalid").values()


@pytest.mark.usefixtures("no_proxies")
def test_a_proxy_that_prefect_would_need_and_cannot_use_is_named(monkeypatch):
    monkeypatch.setenv("ALL_PROXY", f"socks4://127.0.0.1:{free_port()}")
    with pytest.raises(PcgflowError, match="add the host of PREFECT_API_URL to NO_PROXY"):
        bypass_proxies("http://prefect.invalid/api")
    monkeypatch.setenv("no_proxy", "prefect.invalid")
    bypass_proxies("http://prefect.invalid/api")
    httpx.Client(verify=False).close()
