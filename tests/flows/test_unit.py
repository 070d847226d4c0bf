import shutil
import subprocess

import pytest

from pcgflow.common.errors import PcgflowError
from pcgflow.flows.schedule import systemd_unit
from pcgflow.workspace.paths import Workspace


def test_the_unit_names_an_awkward_folder_and_no_secret(tmp_path, monkeypatch):
    monkeypatch.setenv("PCGFLOW_WEBHOOK_URL", "http://127.0.0.1/secret")
    workspace = Workspace.at(tmp_path / "team's 100% wörk")
    unit = systemd_unit(workspace, "0  2 * * *", "Europe/Lisbon")
    assert f"WorkingDirectory={tmp_path}/team's 100%% wörk\n" in unit
    assert '"schedule" "--cron" "0 2 * * *" "--timezone" "Europe/Lisbon"\n' in unit
    assert "/secret" not in unit
    with pytest.raises(PcgflowError, match="not a cron line"):
        systemd_unit(workspace, "0 2 * * *\nExecStart=x", "UTC")
    if shutil.which("systemd-analyze"):
        (tmp_path / "pcgflow.service").write_text(unit)
        done = subprocess.run(["systemd-analyze", "verify", tmp_path / "pcgflow.service"], capture_output=True)
        assert (done.returncode, b"pcgflow.service" in done.stderr) == (0, False)
