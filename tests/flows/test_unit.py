import shutil
import subprocess
from datetime import UTC, datetime

import pytest

from pcgflow.common.errors import PcgflowError
from pcgflow.flows.schedule import next_times, systemd_unit
from pcgflow.workspace.paths import Workspace


def test_the_unit_names_an_awkward_folder_and_no_secret(tmp_path, monkeypatch, caplog):
    caplog.set_level("INFO", "pcgflow")
    monkeypatch.setenv("PCGFLOW_WEBHOOK_URL", "http://127.0.0.1/secret")
    workspace = Workspace.at(tmp_path / "team's 100% wörk")
    unit = systemd_unit(workspace, "0  2 * * *", "Europe/Lisbon")
    assert f"WorkingDirectory={tmp_path}/team's 100%% wörk\n" in unit
    assert '"schedule" "--cron" "0 2 * * *" "--timezone" "Europe/Lisbon"\n' in unit
    assert "/secret" not in unit
    assert caplog.text.count(" 02:00") == 3
    with pytest.raises(PcgflowError, match="not a cron line"):
        systemd_unit(workspace, "0 2 * * *\nExecStart=x", "UTC")
    if shutil.which("systemd-analyze"):
        (tmp_path / "pcgflow.service").write_text(unit)
        done = subprocess.run(["systemd-analyze", "verify", tmp_path / "pcgflow.service"], capture_output=True)
        assert (done.returncode, b"pcgflow.service" in done.stderr) == (0, False)


@pytest.mark.parametrize(
    ("cron", "words"),
    [
        ("0 0 2 * * *", "five fields"),
        ("0 0 2 * * * 2030", "five fields"),
        ("0 2 * *", "five fields"),
        ("", "five fields"),
        ("0 25 * * *", "five fields"),
        ("@reboot", "five fields"),
        ("0 2 30 2 *", "never comes"),
        ("0 2 31 4,jun *", "never comes"),
    ],
)
def test_a_cron_line_that_would_not_do_what_it_seems_to_is_refused(cron, words):
    with pytest.raises(PcgflowError, match=words):
        next_times(cron, "UTC")


@pytest.mark.parametrize(
    ("cron", "times"),
    [
        ("0 2 * * *", ["2030-01-02 02:00", "2030-01-03 02:00", "2030-01-04 02:00"]),
        ("@weekly", ["2030-01-06 00:00", "2030-01-13 00:00", "2030-01-20 00:00"]),
        ("0 0 29 2 *", ["2032-02-29 00:00", "2036-02-29 00:00", "2040-02-29 00:00"]),
    ],
)
def test_the_next_times_are_those_of_the_lines_zone(cron, times):
    start = datetime(2030, 1, 1, tzinfo=UTC)
    assert [f"{time:%Y-%m-%d %H:%M}" for time in next_times(cron, "Asia/Kolkata", start)] == times
