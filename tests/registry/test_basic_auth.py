"""MLflow's basic auth lets only its maker change a registered model, and the lock is one."""

import socket

import pytest
import requests
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from pcgflow.common.errors import PcgflowError, explain
from pcgflow.common.ports import answers, free_port
from pcgflow.registry.shared_lock import SharedLock
from support.workspaces import started, until

PASSWORD = "not-a-secret-at-all"
SETTINGS = f"""[mlflow]
default_permission = READ
database_uri = sqlite:///users.db
admin_username = admin
admin_password = {PASSWORD}
"""


@pytest.mark.slow
def test_a_second_user_is_told_about_a_stale_lock_and_about_missing_rights(tmp_path, monkeypatch):
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    (tmp_path / "auth.ini").write_text(SETTINGS)
    command = ["mlflow", "server", "--app-name", "basic-auth", "--backend-store-uri", "sqlite:///mlflow.db"]
    variables = {"MLFLOW_AUTH_CONFIG_PATH": "auth.ini", "MLFLOW_FLASK_SERVER_SECRET_KEY": "dummy"}
    with started(tmp_path, *command, "--workers", 1, "--port", port, log=tmp_path / "log", **variables) as server:
        until(lambda: answers(f"{url}/health"), server)
        for name in ("ann", "bob"):
            user = {"username": name, "password": PASSWORD}
            made = requests.post(f"{url}/api/2.0/mlflow/users/create", json=user, auth=("admin", PASSWORD), timeout=60)
            made.raise_for_status()
        client = MlflowClient(url, url)
        monkeypatch.setenv("MLFLOW_TRACKING_PASSWORD", PASSWORD)
        monkeypatch.setenv("MLFLOW_TRACKING_USERNAME", "ann")
        client.create_registered_model("lock", {"token": "1", "machine": socket.gethostname(), "process": "gone"})

        monkeypatch.setenv("MLFLOW_TRACKING_USERNAME", "bob")
        with pytest.raises(PcgflowError, match="left the registry locked"), SharedLock(client, "lock"):
            pass
        with pytest.raises(MlflowException) as denied:
            client.set_registered_model_tag("lock", "beat", "1")
        assert "ask its admin for rights" in explain(denied.value)

        monkeypatch.setenv("MLFLOW_TRACKING_USERNAME", "ann")
        with SharedLock(client, "lock"):
            assert client.get_registered_model("lock").tags["token"] != "1"
