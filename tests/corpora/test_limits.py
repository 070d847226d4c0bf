"""What is beyond a limit is refused by a process that is capped in memory and processor time."""

import struct
import sys
import zipfile

import numpy as np
import openpyxl
import pytest
import soundfile

from pcgflow.corpora.audio import conversion, decoding
from pcgflow.corpora.own import sheets
from support.sounds import write_heart
from support.workspaces import CHECKOUT, call

resource = pytest.importorskip("resource")
CAPPED = """
import resource, sys
from pathlib import Path
from pcgflow.common import errors
from pcgflow.corpora.audio import decoding
from pcgflow.corpora.own import folder
from pcgflow.corpora.params import OwnFolder, OwnParams
from pcgflow.corpora.public import archives
import av, openpyxl, psutil
from support.fuzzing import fuzz
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**29,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
try:
    print(%s)
except errors.PcgflowError as error:
    print(error)
"""


def capped(cwd, expression):
    return call(cwd, sys.executable, "-c", CAPPED % expression, PYTHONPATH=str(CHECKOUT / "tests")).stdout


def sparse(path, size, head=b""):
    with path.open("wb") as file:
        file.write(head)
        file.truncate(size)


def zeros_in_zip(path, name, mebibytes):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as zipped, zipped.open(name, "w") as member:
        for _ in range(mebibytes):
            member.write(bytes(2**20))


@pytest.mark.slow
def test_audio_beyond_the_limits(tmp_path):
    head = bytearray(write_heart(tmp_path / "a.wav").read_bytes()[:44])
    head[4:8] = head[40:44] = struct.pack("<I", 0)
    sparse(tmp_path / "endless.wav", 3 * 2**30, head)
    sparse(tmp_path / "huge.wav", decoding.MAX_FILE_BYTES + 1, head)
    soundfile.write(tmp_path / "days.flac", np.zeros(1000 * (conversion.MAX_SECONDS + 1), np.int16), 1000)
    soundfile.write(tmp_path / "slow.wav", np.zeros(10_000), 1)
    soundfile.write(tmp_path / "wide.wav", np.zeros((100, 200)), 8000)
    causes = {
        "endless.wav": "longer than the limit of 4 hours",
        "days.flac": "longer than the limit of 4 hours",
        "huge.wav": "larger than the limit of 4 GiB",
        "slow.wav": "1 Hz is outside",
        "wide.wav": "more than the limit of 16",
    }
    for name, cause in causes.items():
        assert cause in capped(tmp_path, f"decoding.read_audio(Path({name!r}))")


@pytest.mark.slow
def test_archives_and_tables_beyond_the_limits(tmp_path):
    write_heart(tmp_path / "a.wav")
    zeros_in_zip(tmp_path / "labels.xlsx", "xl/workbook.xml", 4 * sheets.MAX_BYTES // 2**20 + 1)
    assert "would expand to" in capped(tmp_path, "archives.extract(Path('labels.xlsx'), Path('out'))")
    assert not (tmp_path / "out").exists()
    assert "expands beyond" in capped(tmp_path, "folder.read(OwnFolder('own', OwnParams(), Path()))")
    (tmp_path / "labels.xlsx").unlink()
    sparse(tmp_path / "labels.csv", 2**31)
    assert "larger than the limit" in capped(tmp_path, "folder.read(OwnFolder('own', OwnParams(), Path()))")


def test_a_workbook_formatted_to_its_last_cell_is_read(tmp_path):
    write_heart(tmp_path / "a.wav")
    book = openpyxl.Workbook()
    for row in (["file", "label"], ["a.wav", "normal"]):
        book.active.append(row)
    book.active["XFD1048576"].number_format = "0.00"
    book.save(tmp_path / "labels.xlsx")
    read = "[(r.name, r.labels['abnormal']) for r in folder.read(OwnFolder('own', OwnParams(), Path()))]"
    assert capped(tmp_path, read) == "[('a.wav', False)]\n"


@pytest.mark.slow
def test_our_own_parsers_take_damaged_input(tmp_path):
    assert capped(tmp_path, "fuzz(1000)") == "[True, True, True, True]\n"
