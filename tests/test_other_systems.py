"""The paths that macOS and Windows take, as far as any system can run them."""

import ast
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from pcgflow.common import files, processes
from pcgflow.common.forked_map import forked_map
from pcgflow.flows.runtime import fork_server
from support.sounds import write_heart
from support.workspaces import call, source_packages


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")


def test_setting_the_clock_ends_no_process(monkeypatch):
    me, boot_time = processes.myself(), psutil.boot_time()
    for module in (psutil, psutil._psplatform):
        monkeypatch.setattr(module, "boot_time", lambda: boot_time + 3600)
    monkeypatch.setattr(psutil.Process, "create_time", lambda process: 0.0)
    assert processes.find(me).pid == os.getpid()
    assert processes.find(me + "1") is None


def test_windows_stops_a_run_without_sigint(monkeypatch):
    send_signal = psutil.Process.send_signal

    def as_on_windows(process, number):
        if number != signal.SIGTERM:
            raise ValueError("only SIGTERM, CTRL_C_EVENT and CTRL_BREAK_EVENT signals are supported on Windows")
        send_signal(process, number)

    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as child:
        monkeypatch.setattr(sys, "platform", "win32")
        monkeypatch.setattr(psutil.Process, "send_signal", as_on_windows)
        processes.stop_family(child.pid)
        assert not psutil.pid_exists(child.pid)
    assert set(processes.spared_by_ctrl_c()) == {"creationflags"}


@pytest.mark.parametrize("refusals", [3, 100])
def test_windows_waits_for_an_open_file_and_then_loses_nothing(windows, monkeypatch, tmp_path, refusals):
    replace, waits = Path.replace, []

    def while_open(source, target):
        if len(waits) < refusals:
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    (tmp_path / "a").write_text("old")
    monkeypatch.setattr(Path, "replace", while_open)
    monkeypatch.setattr(files.time, "sleep", waits.append)
    if refusals > 3:
        with pytest.raises(PermissionError):
            files.write_text(tmp_path / "a", "new")
    else:
        files.write_text(tmp_path / "a", "new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old" if refusals > 3 else "new"}


def test_without_forks_the_work_is_done_in_place(windows):
    assert fork_server.delegate("1-1", "index", may_start=True) is None
    assert list(forked_map(lambda _: os.getpid(), range(100))) == [os.getpid()] * 100


def test_no_text_is_read_or_written_in_the_systems_code_page():
    found = []
    for file in (file for folder in source_packages().values() for file in folder.glob("*.py")):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if (
                isinstance(node, ast.Call)
                and isinstance(node.func, ast.Attribute)
                and ast.unparse(node.func) != "av.open"
            ):
                keywords = {keyword.arg for keyword in node.keywords}
                modes = [argument.value for argument in node.args if isinstance(argument, ast.Constant)]
                opens_text = node.func.attr in ("open", "fdopen") and (not node.args or {"r", "w", "a"} & set(modes))
                is_text = node.func.attr in ("read_text", "write_text") or opens_text
                runs_text = node.func.attr in ("run", "Popen") and "text" in keywords
                if (is_text or runs_text) and "encoding" not in keywords:
                    found.append(f"{file.name}:{node.lineno}")
    assert found == []


def test_results_are_utf8_under_a_legacy_code_page(tmp_path):
    write_heart(tmp_path / "心音 é.wav")
    command = [sys.executable, "-m", "pcgflow", "predict", ".", "--format"]
    done = subprocess.run(
        [*command, "csv"], cwd=tmp_path, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, stdout=subprocess.PIPE
    )
    assert done.stdout.decode().splitlines()[1].startswith("心音 é.wav,")
    assert json.loads(call(tmp_path, *command, "jsonl", PYTHONIOENCODING="cp1252").stdout)["path"] == "心音 é.wav"
