"""`trace --restore` writes only where it may, can be repeated after a kill, and names a full disk."""

import errno
import os
import shutil
import signal
import sys

import pytest

import pcgflow
from pcgflow.common.errors import PcgflowError
from support.audits import MODEL
from support.workspaces import call, contents

KILLED_WHILE_COPYING = """
import os, shutil, signal, pcgflow.cli
shutil.copyfile = lambda source, target: (target.write_text("half"), os.kill(os.getpid(), signal.SIGKILL))
pcgflow.cli.main()
"""


def test_no_output_goes_among_the_recordings_or_over_a_file_that_the_command_did_not_write(audited):
    top, study, _, (first, *_) = audited
    (top / "page.html").write_text("<!doctype html><title>Ours</title>")
    before = contents(top / "clinic"), (study / "params.yaml").read_text()
    for place in (top / "clinic/old", study / "data/raw/old"):
        for flag in ("restore", "recordings"):
            with pytest.raises(PcgflowError, match="which is only read"):
                pcgflow.trace(first, **{flag: place})
    for file in ("params.yaml", top / "page.html"):
        for flag in ("report", "predictions"):
            with pytest.raises(PcgflowError, match="not this command's to replace"):
                pcgflow.evaluate(top / "clinic", **{flag: file})
        with pytest.raises(PcgflowError, match="not this command's to replace"):
            pcgflow.adapt(top / "clinic", top / "adapted", predictions=file)
    assert (contents(top / "clinic"), (study / "params.yaml").read_text()) == before


def test_a_restore_that_was_killed_is_finished_by_repeating_it(audited):
    top, study, models, (first, second, _) = audited
    command = ["trace", first, "--restore", top / "then"]
    call(study, sys.executable, "-c", KILLED_WHILE_COPYING, *command, status=-signal.SIGKILL)
    with pytest.raises(PcgflowError, match="a part of another version"):
        pcgflow.trace(second, restore=top / "then")
    pcgflow.trace(first, restore=top / "then")
    assert contents(top / "then" / MODEL) == models[0]
    assert b"half" not in {file.read_bytes() for file in (top / "then").rglob("*") if file.is_file()}
    with pytest.raises(PcgflowError, match="is there already"):
        pcgflow.trace(first, restore=top / "then")


def test_a_full_disk_is_named_and_nothing_is_left_on_it(audited, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(shutil, "copyfileobj", full)
    with pytest.raises(PcgflowError, match="The disk is full"):
        pcgflow.trace(audited.versions[0], restore=audited.top / "then")
    assert not list((audited.top / "then").iterdir())
