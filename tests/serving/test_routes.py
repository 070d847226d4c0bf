"""The server outside a workspace, with the shipped models."""

import logging
import os
import socket
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import pytest
import requests
import uvicorn
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

import pcgflow
from pcgflow.serving import protocol, server, uploads
from pcgflow.serving.app import build_app
from pcgflow.serving.served import Served
from support.servers import serving
from support.sounds import write_heart
from support.workspaces import until


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return write_heart(tmp_path_factory.mktemp("audio") / "Jane Roe.wav", seconds=300, murmur="systolic")


@contextmanager
def app_server(max_bytes=10**7, token=None):
    """In this process, so that a test can change its limits."""
    app = build_app(Served(None, "shipped"), max_bytes, token)
    running = uvicorn.Server(uvicorn.Config(app, log_config=None))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=running.run, args=[[listener]])
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            running.should_exit = True
            thread.join()


@pytest.fixture(scope="module")
def url():
    with app_server() as address:
        yield address


def post(url, **options):
    return requests.post(url, timeout=60, **options)


@pytest.mark.slow
def test_predict_takes_a_body_or_a_form_for_each_task_and_keeps_nothing(file, tmp_path):
    (tmp_path / "temporary").mkdir()
    with serving(tmp_path, TMPDIR=str(tmp_path / "temporary")) as url:
        untouched = (tmp_path / "temporary").stat().st_mtime_ns
        assert file.stat().st_size > 2**20  # Starlette would write a part of this size to a disk.
        for task in (None, "murmur"):
            expected = {**vars(pcgflow.predict(file, task=task)), "path": None}
            assert post(f"{url}/predict", params={"task": task}, data=file.read_bytes()).json() == expected
        assert post(f"{url}/predict?task=Murmur", files={"any": (file.name, file.read_bytes())}).json() == expected
        assert post(f"{url}/predict", files={"file": (file.name, b"text")}).status_code == 422
        assert (tmp_path / "temporary").stat().st_mtime_ns == untouched
        text = requests.get(f"{url}/metrics", timeout=60).text
    assert "Jane" not in text + (tmp_path / "serve.log").read_text()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["serve.log", "temporary"]

    families = text_string_to_metric_families(text)
    found = {(one.name, *one.labels.values()): one.value for family in families for one in family.samples}
    assert found["pcgflow_requests_total", "/predict", "200"] == 3
    assert found["pcgflow_request_seconds_count", "/predict"] == 4
    assert found["pcgflow_verdicts_total", "murmur", "murmur"] == found["pcgflow_probability_count", "murmur"] == 2
    assert (found["pcgflow_unsure_share", "murmur"], found["pcgflow_model_info", expected["model"], "murmur"]) == (0, 1)


@pytest.mark.parametrize(
    ("route", "options", "status", "words"),
    [
        ("predict", {"data": b""}, 422, "the file is empty"),
        ("predict?task=<b>", {"data": b""}, 404, "choose one of abnormal, murmur"),
        ("predict", {"files": {"a": b"1", "b": b"2"}}, 400, "holds 2 files"),
        ("predict", {"data": b"-", "headers": {"Content-Type": "multipart/form-data"}}, 400, "form cannot be read"),
        ("page/person", {"json": [{}]}, 400, "not what the page sends"),
        ("page/person", {"json": []}, 400, "not what the page sends"),
        ("page/person", {"json": [{"path": "", "task": "", "model": "old", "threshold": 0.5}]}, 409, "has changed"),
        ("page/files", {"json": ["a.wav"]}, 400, "not what the page sends"),
        ("page/people", {"json": {"paths": ["a.wav"], "tables": {"labels.xlsx": "UEsDBA=="}}}, 422, "not a readable"),
    ],
)
def test_a_mistake_gets_one_sentence(url, route, options, status, words):
    response = post(f"{url}/{route}", **options)
    assert (response.status_code, list(response.json())) == (status, ["error"])
    assert words in response.json()["error"]


@given(st.binary(max_size=200), st.sampled_from([b"", b"RIFF\0\0\0\0WAVE", b"--b\r\n"]), st.booleans())
def test_no_garbage_is_the_servers_fault(url, garbage, start, as_form):
    headers = {"Content-Type": "multipart/form-data; boundary=b"} if as_form else {}
    assert post(f"{url}/predict", data=start + garbage, headers=headers).status_code in (400, 422)


NAMES = st.text("ab1_./\\ \0é", max_size=12).flatmap(
    lambda name: st.sampled_from([name, f"{name}_AV.wav", f"{name}.csv"])
)


@given(st.lists(NAMES, max_size=4), st.lists(NAMES, max_size=2), st.booleans())
def test_no_name_of_a_dropped_file_is_the_servers_fault(url, paths, tables, by_folder):
    drop = {"paths": paths, "tables": dict.fromkeys(tables, "YSxiCg=="), "by_folder": by_folder}
    assert post(f"{url}/page/people", json=drop).status_code in (200, 400, 422)
    assert post(f"{url}/page/files", json={"starts": dict.fromkeys(paths, "")}).status_code in (200, 400)


def test_the_description_names_no_other_host(url):
    response = requests.get(f"{url}/openapi.json", timeout=60)
    assert set(response.json()["paths"]) == {"/predict", "/invocations", "/metrics"}
    assert "quality" in response.json()["components"]["schemas"]["Prediction"]["properties"]
    assert "://" not in response.text


def test_a_token_guards_all_but_the_page_and_the_health_checks():
    with app_server(token="sécret") as url:
        for route in (
            "predict",
            "invocations",
            "page/recording",
            "page/people",
            "page/person",
            "metrics",
            "page/tasks",
        ):
            method = "GET" if route in ("metrics", "page/tasks") else "POST"
            predictions = [
                requests.request(method, f"{url}/{route}", headers={"Authorization": given.encode()}, timeout=60)
                for given in ("", "Bearer guess", "Basic sécret", "Bearer sécret")
            ]
            assert [answer.status_code == 401 for answer in predictions] == [True, True, True, False]
        assert all(requests.get(f"{url}/{route}", timeout=60).ok for route in ("", "ping", "health", "version"))


@pytest.mark.parametrize(
    ("address", "token", "warns"), [("192.0.2.1", "", True), ("192.0.2.1", "x", False), ("::1", "", False)]
)
def test_listening_beyond_the_loopback_without_a_token_is_warned_of(monkeypatch, caplog, address, token, warns):
    listener = SimpleNamespace(setsockopt=lambda *_: None, getsockname=lambda: (address, 80))
    monkeypatch.setattr(server.socket, "create_server", lambda *_, **__: listener)
    monkeypatch.setattr(uvicorn.Server, "run", lambda *_: None)
    monkeypatch.setattr(server.gc, "freeze", lambda: None)
    monkeypatch.setitem(os.environ, "PCGFLOW_TOKEN", token)
    with caplog.at_level(logging.WARNING):
        server.serve("murmur", "shipped", address, 80, 1)
    assert ("set PCGFLOW_TOKEN" in caplog.text) == warns


def unfinished_upload(url, sent, stated=1000):
    connection = socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2])), timeout=60)
    connection.sendall(b"POST /predict HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n\r\n" % stated + bytes(sent))
    return connection


def test_uploads_that_wait_are_bounded_and_give_their_room_back():
    def status(size=100):
        return post(f"{url}/predict", data=bytes(size)).status_code

    with app_server(max_bytes=1000) as url:
        assert status(1001) == post(f"{url}/predict", data=iter([bytes(600)] * 2)).status_code == 413
        waiting = [unfinished_upload(url, 990) for _ in range(uploads.LARGEST_AT_ONCE)]
        until(lambda: status() == 503, seconds=60)
        for connection in waiting:
            connection.close()
        until(lambda: status(1000) == 422, seconds=60)


def test_a_slow_upload_is_timed_out(url, monkeypatch):
    monkeypatch.setattr(uploads, "QUIET_SECONDS", 0.1)
    with unfinished_upload(url, 10) as connection:
        assert connection.makefile("rb").read().startswith(b"HTTP/1.1 408")


@pytest.mark.parametrize(
    ("route", "kind", "start", "row"),
    [
        ("invocations", "application/json", b'{"instances": [', b"{},"),
        ("invocations", "text/csv", b"audio\n", b'""\n'),
        ("invocations", "text/csv", b"audio", b",a"),
        ("page/person", "application/json", b"[", b"{},"),
    ],
)
def test_millions_of_empty_rows_are_refused_without_parsing_them_all(url, monkeypatch, route, kind, start, row):
    decoded = []
    monkeypatch.setattr(protocol, "_decoded", decoded.append)
    # The JSON has no end, so a parser would have answered 400.
    assert post(f"{url}/{route}", data=start + row * 10**6, headers={"Content-Type": kind}).status_code == 413
    assert len(decoded) <= protocol.MAX_ROWS + 1
