"""`forget` against an MLflow server and SeaweedFS, with DVC's remote and the artifacts in a bucket with versioning."""

import os
import random
import shutil
import signal
import sqlite3
from contextlib import closing

import boto3
import pytest
from dvc.repo import Repo

import pcgflow
from pcgflow.common.errors import PcgflowError
from pcgflow.common.ports import answers, free_port
from pcgflow.registry.registration import ensure_registered
from pcgflow.upkeep.pushing import push_versions
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from support.audits import LEAVER, MODEL, forget, has_tell, holders, patient, tells_of
from support.guides import listens
from support.needs import need_programs
from support.workspaces import registry_of, started, until


@pytest.fixture
def bucket(tmp_path, monkeypatch):
    """The client of S3. SeaweedFS also takes each of its ports plus 10,000."""
    need_programs("weed")
    ports = (port for port in random.sample(range(12_000, 22_000), 200) if not (listens(port) or listens(port + 10**4)))
    flags = {f"-{name}.port": next(ports) for name in ("master", "volume", "filer", "s3")}
    monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{flags['-s3.port']}")
    (folder := tmp_path / "bucket").mkdir()
    command = ["weed", "server", "-dir", ".", "-ip", "127.0.0.1", "-s3", "-s3.port.iceberg", 0]
    with started(folder, *command, *(word for pair in flags.items() for word in pair), log=folder / "log") as server:
        until(lambda: listens(flags["-s3.port"]), server)
        client = boto3.client("s3")
        client.create_bucket(Bucket="hearts")
        client.put_bucket_versioning(Bucket="hearts", VersioningConfiguration={"Status": "Enabled"})
        yield client
        server.kill()


@pytest.fixture
def tracking(audited, bucket, monkeypatch):
    """The folder of an MLflow server, which starts from the study's database without its models and experiment."""
    registry, folder, port = registry_of(audited.study), audited.top / "tracking", free_port()
    registry.client.delete_registered_model("pcgflow-abnormal")
    registry.client.rename_experiment(registry.experiment, "earlier")
    folder.mkdir()
    shutil.move(audited.study / "mlflow.db", folder)
    shutil.rmtree(audited.study / "mlartifacts")
    command = ["mlflow", "server", "--backend-store-uri", "sqlite:///mlflow.db", "--workers", 1, "--port", port]
    with started(folder, *command, "--default-artifact-root", "s3://hearts/mlflow", log=folder / "log") as server:
        until(lambda: answers(f"http://127.0.0.1:{port}/health"), server)
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
        yield folder
        os.killpg(server.pid, signal.SIGKILL)  # This spares its slow farewell.


def every_version(bucket):
    pages = bucket.get_paginator("list_object_versions").paginate(Bucket="hearts")
    return [
        (each["Key"], bucket.get_object(Bucket="hearts", Key=each["Key"], VersionId=each["VersionId"])["Body"].read())
        for page in pages
        for each in page.get("Versions", ())
    ]


def test_no_version_in_the_bucket_and_no_row_of_the_server_has_them(audited, bucket, tracking):
    top, study, *_ = audited
    workspace, registry, tells = Workspace.at(study), registry_of(study), tells_of(top, LEAVER)
    weights = (study / MODEL / "weights.safetensors").read_bytes()
    with Repo(str(study)) as repo, repo.config.edit("repo") as settings:
        settings["remote"]["shelf"]["url"] = "s3://hearts/dvc"
    version = ensure_registered(workspace, registry, load_params(workspace.params), "abnormal", "energy_logistic")
    pcgflow.promote(task="abnormal", version=version.number, force=True, reason=f"for {patient(LEAVER)}")
    push_versions(workspace)
    before = every_version(bucket)
    theirs = {key for key, content in before if has_tell(content, tells) or content == weights}
    assert {key.split("/")[0] for key in theirs} == {"dvc", "mlflow"}
    for key in theirs:  # This is all that an earlier release's `forget` did, and it took the cache's copies too.
        if key.startswith("dvc/"):
            bucket.delete_object(Bucket="hearts", Key=key)
            (study / ".dvc/cache" / key.removeprefix("dvc/")).unlink()

    assert "Free pages of your MLflow server's database" in forget(LEAVER)
    after = every_version(bucket)
    assert not [key for key, content in after if has_tell(content, tells) or content == weights]
    assert sum(content[:4] == b"RIFF" for _, content in after) == 31
    assert not holders(tells, study)
    with closing(sqlite3.connect(tracking / "mlflow.db")) as database:
        database.execute("VACUUM")  # The remedy for the free pages.
    assert not holders(tells, tracking)
    with pytest.raises(PcgflowError, match="learnt from a person who withdrew"):
        pcgflow.Classifier.load(model=version.number)
