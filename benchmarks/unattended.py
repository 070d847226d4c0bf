"""Thirty rounds of `pcgflow schedule` on simulated patients, with mishaps: disk, processes, messages and champion.

Each round is a run of the schedule's deployment, asked for through Prefect's API so that none waits for the night.
A day of retention is scaled to a few seconds. Usage: python benchmarks/unattended.py FOLDER, the new workspace.
"""

import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import psutil
import requests
import soundfile

from pcgflow.common.files import bytes_in
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated.hearts import Heart, simulate
from pcgflow.upkeep.journal import read_last_run
from pcgflow.workspace.init import change_params, create_workspace
from pcgflow.workspace.paths import Workspace

ROUNDS = 30
FIRST_PEOPLE = 24
BAD_TABLE, KILLED, DEAD_WEBHOOK = {7, 20}, {13}, {19, 20, 21}
RETENTION_SECONDS = 120
PATIENCE_SECONDS = 600
SCALED = {
    "PREFECT_RUNNER_POLL_FREQUENCY": "2",
    "PREFECT_SERVER_EVENTS_RETENTION_PERIOD": f"PT{RETENTION_SECONDS}S",
    "PREFECT_SERVER_SERVICES_DB_VACUUM_LOOP_SECONDS": "60",
}


class Chat(HTTPServer):
    is_dead = False

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), Webhook)
        self.texts: list[str] = []


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        if not self.server.is_dead:  # A dead one hangs up without a word.
            self.server.texts.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["text"])
            self.send_response(200)
            self.end_headers()

    def log_message(self, *_: object) -> None:
        pass


def write_clinic(folder: Path, people: int, has_typo: bool) -> None:
    """The positive have dull heart sounds, which the shipped model takes for normal."""
    lines = ["file,label,patient"]
    for person in range(people):
        ill, file = person % 2 == 0, folder / f"{person}.wav"
        if not file.exists():
            heart = Heart(rate_bpm=60 + person % 30, pitch_hz=32 if ill else 60)
            soundfile.write(file, simulate(6, heart, seed=person)[0], RATE_HZ)
        lines.append(f"{file.name},{'abnormal' if ill else 'normal'},{person}")
    if has_typo:
        lines[1] = lines[1].replace("abnormal", "abnromal")
    (folder / "labels.csv").write_text("\n".join(lines))


def until(condition: Callable[[], object]) -> object:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (value := condition()):
        if time.monotonic() > deadline:
            sys.exit("waited in vain")
        time.sleep(0.5)
    return value


def ask(workspace: Workspace, route: str, body: dict | None = None):
    try:
        url = (workspace.state / "prefect/server").read_text().split()[1]
        secret = tuple((workspace.state / "prefect_secret").read_text().strip().split(":"))
        response = requests.request("GET" if body is None else "POST", f"{url}/{route}", json=body, auth=secret)
    except OSError:
        return None
    if response.status_code == 503:  # SQLite is busy, and Prefect's own client asks again too.
        time.sleep(1)
        return ask(workspace, route, body)
    response.raise_for_status()
    return response.json()


def one_round(workspace: Workspace, deployment: str, kill: bool) -> str:
    """Return the run's final state."""
    run = ask(workspace, f"deployments/{deployment}/create_flow_run", {"state": {"type": "SCHEDULED"}})
    if kill:
        training = {"parent_flow_run_id": {"any_": [run["id"]]}, "name": {"like_": "train@"}}
        until(lambda: ask(workspace, "flow_runs/filter", {"flow_runs": training}))
        psutil.Process(int(read_last_run(workspace).process.split("-")[0])).kill()

    def final_state() -> str | None:
        state = ask(workspace, f"flow_runs/{run['id']}")["state_type"]
        return state if state in ("COMPLETED", "FAILED", "CRASHED") else None

    return str(until(final_state))


def champion(folder: Path) -> str:
    """Load it in a new process, and have it answer."""
    command = [sys.executable, "-m", "pcgflow", "predict", "data/own/0.wav", "--model", "champion", "--format", "jsonl"]
    return json.loads(subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout)["model"]


def main(folder: Path) -> None:
    create_workspace(folder)
    with change_params(folder) as params:
        params["corpora"]["use"] = ["own"]
        params["train"]["models"] = {"abnormal-psd_logistic": {"task": "abnormal", "architecture": "psd_logistic"}}
        params["retention"].update(on_schedule=True, days=RETENTION_SECONDS / 86400, versions=2)
    workspace, chat = Workspace.at(folder), Chat()
    threading.Thread(target=chat.serve_forever, daemon=True).start()
    variables = os.environ | SCALED | {"PCGFLOW_WEBHOOK_URL": f"http://127.0.0.1:{chat.server_port}/"}
    command = [sys.executable, "-m", "pcgflow", "schedule", "--cron", "0 0 29 2 *"]
    schedule = subprocess.Popen(command, cwd=folder, env=variables, stdout=sys.stderr)
    try:
        (deployment,) = until(lambda: ask(workspace, "deployments/filter", {}))
        print("| round | people | outcome | champion | MB | messages |\n|---|---|---|---|---|---|")
        for number in range(1, ROUNDS + 1):
            people = FIRST_PEOPLE + 2 * (number // 3) + 2 * (number >= min(KILLED))
            write_clinic(folder / "data/own", people, number in BAD_TABLE)
            chat.is_dead, told = number in DEAD_WEBHOOK, len(chat.texts)
            outcome = one_round(workspace, deployment["id"], number in KILLED)
            cells = [number, people, outcome, champion(folder), f"{bytes_in(folder) / 1e6:.1f}", chat.texts[told:]]
            print(f"| {' | '.join(map(str, cells))} |", flush=True)
    finally:
        schedule.terminate()
        schedule.wait()
    time.sleep(3)
    left = [
        found.info["cmdline"] for found in psutil.process_iter(["cwd", "cmdline"]) if found.info["cwd"] == str(folder)
    ]
    print(f"{len(chat.texts)} messages; processes left: {left}")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
