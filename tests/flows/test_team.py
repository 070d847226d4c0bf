"""docs/team.md on PostgreSQL, SeaweedFS, MLflow, Prefect and Dask; then two people at once, and services that fail."""

import os
import random
import re
import shutil
import signal
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest
from distributed import Client
from mlflow import MlflowClient

from pcgflow.common.ports import answers, free_port
from support.guides import Shell, commands_of, listens, page
from support.needs import need_programs
from support.servers import nginx
from support.workspaces import (
    call,
    contents,
    copy_workspace,
    full_log,
    refusal,
    set_params,
    stages_run,
    started,
    trained_workspace,
    until,
)

PORTS = ("8333", "9333", "8080", "8888", "5432", "5000", "4200", "8786")
PATH = os.pathsep.join([os.environ["PATH"], *map(str, Path("/usr/lib/postgresql").glob("*/bin"))])


def free_ports():
    """SeaweedFS also takes each of its ports plus 10,000. Both lie under those that the system hands out."""
    ports = (port for port in random.sample(range(12_000, 22_000), 200) if not (listens(port) or listens(port + 10**4)))
    return dict(zip(PORTS, map(str, ports), strict=False))


@pytest.fixture(scope="module")
def team(shared):
    """The shell after the whole guide. The trained demo stands for its `init`, and a worker is lost in its run."""
    need_programs("weed", "initdb", path=PATH)
    trained, ports = trained_workspace(shared), free_ports()
    guide = re.sub("|".join(PORTS), lambda found: ports[found[0]], page("docs/team.md"))
    with (
        tempfile.TemporaryDirectory(dir="/tmp") as folder,
        Shell(Path(folder), PATH=PATH, PREFECT_SERVER_UI_ENABLED="false") as shell,
    ):
        shell.folder.chmod(0o777)
        shell.printed, shell.ports = {}, ports
        for line in commands_of(guide):
            if line.startswith(("initdb", "postgres")) and os.geteuid() == 0:  # PostgreSQL refuses to be root.
                line = f"setpriv --reuid nobody {line}"
            if line.startswith("pcgflow init"):
                first = copy_workspace(trained, shell.folder / "first")
                for part in (".dvc/cache", "data/features", "mlartifacts"):
                    shutil.rmtree(first / part)
                (first / "mlflow.db").unlink()
                continue
            if line.startswith("createdb"):
                line = f"until pg_isready -h 127.0.0.1 -p {ports['5432']}; do sleep 0.1; done; {line}"
            if line.startswith("pcgflow doctor"):
                until(lambda: answers(f"{shell.variables['MLFLOW_TRACKING_URI']}/health"))
            if line.startswith("PCGFLOW_DASK"):
                threading.Thread(target=lose_a_worker, args=[shell], daemon=True).start()
            shell.printed[line] = shell.run(line)
        yield shell


def server(shell, words):
    return next((line, process) for line, process in reversed(shell.servers.items()) if words in line)


def lose_a_worker(shell):
    line, worker = server(shell, "dask worker")
    with Client(f"tcp://127.0.0.1:{shell.ports['8786']}", set_as_default=False) as cluster:
        until(lambda: any(cluster.processing().values()))
    worker.kill()
    shell.run(line.replace(" &", " --name second &"))


@contextmanager
def mlflow_down(team):
    line, mlflow = server(team, "mlflow server")
    os.killpg(mlflow.pid, signal.SIGKILL)
    mlflow.wait()
    try:
        yield
    finally:
        team.run(line)


def client_of(team):
    return MlflowClient(team.variables["MLFLOW_TRACKING_URI"], team.variables["MLFLOW_TRACKING_URI"])


def at_once(team, *command, status=0):
    with ThreadPoolExecutor() as pool:
        clones = [team.folder.with_name(name) for name in ("first", "second")]
        return list(pool.map(lambda clone: call(clone, *command, status=status, **team.variables), clones))


def test_the_guide_ends_with_two_clones_and_one_champion(team, trained):
    doctor = team.printed["pcgflow doctor"].stdout
    assert {"MLflow", "artifacts", "DVC", "Prefect"} <= set(re.findall(r"^ok +(\w+)", doctor, re.MULTILINE))
    assert server(team, "--name second")[1].poll() is None
    assert not [stage for stage in stages_run(full_log(team.folder)) if stage.startswith("train")]
    assert "pcgflow-abnormal/1 (energy_svm, simulated)" in team.printed["pcgflow predict examples"].stdout
    (version,) = client_of(team).search_model_versions("name = 'pcgflow-abnormal'")
    assert version.source.startswith("s3://hearts/mlflow/")
    assert not (team.folder / "mlflow.db").exists()
    for part in ("data/features", "data/models"):
        assert contents(team.folder / part) == contents(trained / part)


def test_two_clones_run_one_change_through_an_outage_and_register_it_once(team):
    clones = [team.folder.with_name(name) for name in ("first", "second")]
    for clone in clones:
        set_params(clone, {"architectures.energy_svm.budgets.demo": {"examples": 200}})
    earlier = {clone: len(full_log(clone)) for clone in clones}

    def both_train():
        return all("Running stage 'train@abnormal" in full_log(clone)[earlier[clone] :] for clone in clones)

    with ThreadPoolExecutor() as pool:
        runs = pool.submit(at_once, team, "pcgflow", "run")
        until(lambda: runs.done() or both_train())
        with mlflow_down(team):
            assert not runs.done()
        runs.result()
    client = client_of(team)
    assert sorted(found.version for found in client.search_model_versions("name = 'pcgflow-abnormal'")) == ["1", "2"]
    assert "KILLED" not in {run.info.status for run in client.search_runs(["1"])}

    team.run("pcgflow promote --task abnormal --version 2 --force")
    at_once(team, "pcgflow", "rollback", "--task", "abnormal")
    aliases = client.get_registered_model("pcgflow-abnormal").aliases
    assert aliases == {"champion": "2", "challenger": "2", "previous": "1"}
    history = sorted(client.get_model_version("pcgflow-abnormal", "2").tags.items())
    outcomes = [text.split(" by ")[0] for name, text in history if name.startswith("history.")]
    assert outcomes[-2:] == ["rolled back", "restored"]
    assert {model.name for model in client.search_registered_models()} == {"pcgflow-abnormal", "pcgflow-murmur"}


def test_a_run_waits_out_an_outage_that_begins_after_its_last_stage(team, tmp_path):
    def repro():
        with suppress(psutil.NoSuchProcess):  # Some children are gone at once.
            return next((child for child in run.children() if "repro" in child.cmdline()), None)

    set_params(team.folder, {"promote.margin": 0.03})  # The gate then has work, whatever has run before.
    log, variables = tmp_path / "log", team.variables | {"MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1"}
    with started(team.folder, "pcgflow", "run", log=log, **variables) as run:
        dvc = until(repro, run)
        run.send_signal(signal.SIGSTOP)
        until(lambda: dvc.status() == psutil.STATUS_ZOMBIE)
        with mlflow_down(team):
            run.send_signal(signal.SIGCONT)
            time.sleep(4)  # Longer than a command's two retries.
        assert run.wait() == 0, log.read_text()


def test_another_team_on_the_same_server_has_its_own_models(team):
    set_params(team.folder, {"registry": {"experiment": "Ward 3's", "prefix": "pcgflow-ward3"}})
    team.run("pcgflow register data/models/abnormal/energy_svm && git checkout params.yaml")
    client = client_of(team)
    (version,) = client.search_model_versions("name = 'pcgflow-ward3-abnormal'")
    assert client.get_experiment(client.get_run(version.run_id).info.experiment_id).name == "Ward 3's"
    assert "ward3" not in team.run("pcgflow models").stdout


def test_each_fault_of_a_service_is_one_sentence_with_the_remedy(team, tmp_path):
    closed, mlflow, prefect = free_port(), team.ports["5000"], team.ports["4200"]
    predict, run = ("pcgflow", "predict", "examples"), ("pcgflow", "schedule", "--cron", "0 0 1 1 *")
    with nginx(tmp_path, f"http://127.0.0.1:{mlflow}") as untrusted:
        faults = [
            (predict, "AWS_ENDPOINT_URL", f"http://127.0.0.1:{closed}", "The S3 server does not answer"),
            (predict, "AWS_SECRET_ACCESS_KEY", "wrong", "S3 refuses these credentials"),
            (predict, "MLFLOW_TRACKING_URI", f"http://127.0.0.1:{closed}", "MLFLOW_TRACKING_URI does not answer"),
            (predict, "MLFLOW_TRACKING_URI", f"http://localhost:{mlflow}", "--allowed-hosts"),
            (predict, "MLFLOW_TRACKING_URI", untrusted, "certificate is not trusted"),
            (run, "PREFECT_API_URL", f"http://127.0.0.1:{prefect}", "it usually ends with /api"),
            (run, "PREFECT_API_URL", f"http://127.0.0.1:{closed}/api", "No Prefect server answers"),
            (run, "PREFECT_API_URL", f"{untrusted}/api", "certificate is not trusted"),
            (run, "PREFECT_API_AUTH_STRING", "team:wrong", "Prefect refuses PREFECT_API_AUTH_STRING"),
        ]
        for number, (command, name, value, words) in enumerate(faults):
            quick = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "AWS_MAX_ATTEMPTS": "1"}
            variables = team.variables | quick | {"XDG_CACHE_HOME": str(tmp_path / str(number)), name: value}
            assert words in refusal(team.folder, *command, **variables)
