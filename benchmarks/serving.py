"""Throughput and latency of `pcgflow serve` under a bounded load from clients on the same machine.

Usage: [BASELINE=another/pcgflow] python benchmarks/serving.py [WORKSPACE]. Without a workspace it serves the shipped
model. In one, it serves across a rollback and a promotion, for which abnormal needs a champion and a previous one.
"""

import base64
import http.client
import io
import json
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import soundfile
import soxr
from measuring import commands

from pcgflow.common.ports import answers, free_port
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated.hearts import simulate
from pcgflow.workspace.environment import prepare_environment
from pcgflow.workspace.paths import Workspace

CLIENTS = 4
SECONDS = 15
MAX_REQUESTS_PER_CLIENT = 5000
AUDIO_SECONDS = 20
TIMEOUT_SECONDS = 30
START_POLL_SECONDS = 0.2
MIXED = {
    "twelve clients that upload an hour of FLAC and hang up": (12, 3600, "PCM_16", True),
    "twelve that wait": (12, 3600, "PCM_16", False),
    "two that upload two hours of Opus": (2, 7200, "OPUS", False),
}


def bodies() -> dict[str, bytes]:
    """Return the request to each route."""
    wav = io.BytesIO()
    soundfile.write(wav, simulate(AUDIO_SECONDS)[0], RATE_HZ, format="WAV")
    records = {"dataframe_records": [{"audio": base64.b64encode(wav.getvalue()).decode()}]}
    return {"/invocations": json.dumps(records).encode(), "/predict": wav.getvalue()}


def client(port: int, route: str, body: bytes, deadline: float) -> list[tuple[float, str]]:
    """Post `body` until the deadline, and return the latency of each request and the model that answered it."""
    results: list[tuple[float, str]] = []
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=TIMEOUT_SECONDS)) as connection:
        while time.perf_counter() < deadline and len(results) < MAX_REQUESTS_PER_CLIENT:
            started = time.perf_counter()
            try:
                connection.request("POST", route, body)
                answer = json.load(connection.getresponse())
                (row,) = answer.get("predictions", [answer])
                answered = "FAILED" if row["error"] else row["model"]
            except (OSError, http.client.HTTPException, ValueError, KeyError):
                answered = "FAILED"
            results.append((time.perf_counter() - started, answered))
    return results


def load(port: int, route: str, meanwhile: Callable[[], None]) -> str:
    """Return the metrics of one route."""
    body, started = bodies()[route], time.perf_counter()
    with ThreadPoolExecutor(CLIENTS) as pool:
        clients = [pool.submit(client, port, route, body, started + SECONDS) for _ in range(CLIENTS)]
        meanwhile()
        latencies, models = zip(*(result for future in clients for result in future.result()), strict=True)
    median, slow = np.quantile(latencies, [0.5, 0.99]) * 1000
    return (
        f"{len(models) / (time.perf_counter() - started):.0f} a second, median {median:.0f} ms, 99th percentile "
        f"{slow:.0f} ms; {models.count('FAILED')} of {len(models)} failed; answered by {dict(Counter(models))}"
    )


def encoded(seconds: int, kind: str) -> bytes:
    rate_hz = 8000 if kind == "OPUS" else RATE_HZ
    content, beats = io.BytesIO(), soxr.resample(simulate(8)[0], RATE_HZ, rate_hz)
    with soundfile.SoundFile(content, "w", rate_hz, 1, kind, format="OGG" if kind == "OPUS" else "FLAC") as file:
        for _ in range(seconds // 8):
            file.write(beats)
    return content.getvalue()


def mixed_load(port: int, count: int, seconds: int, kind: str, hang_up: bool) -> str:
    """Return the latencies of 8 s clips that follow long uploads."""
    long, short = encoded(seconds, kind), encoded(8, "PCM_16")
    connections = [http.client.HTTPConnection("127.0.0.1", port) for _ in range(count)]
    for connection in connections:
        connection.request("POST", "/predict", long)
        if hang_up:
            connection.close()
    latencies, models = zip(*client(port, "/predict", short, time.perf_counter() + SECONDS / 3), strict=True)
    for connection in connections:
        connection.close()
    return f"median {np.median(latencies):.3f} s, longest {max(latencies):.3f} s; {models.count('FAILED')} failed"


def rolling_back_and_promoting(folder: Path) -> Callable[[], None]:
    prepare_environment()
    from pcgflow.registry import decisions
    from pcgflow.registry.versions import Registry

    registry = Registry(Workspace.at(folder))

    def move() -> None:
        champion = registry.resolve("abnormal", "champion")
        time.sleep(SECONDS / 4)
        decisions.roll_back(registry, "abnormal")
        time.sleep(SECONDS / 3)
        decisions.force(registry, champion)

    return move


def main(folder: Path, flags: list[str], meanwhile: Callable[[], None]) -> None:
    print(f"{CLIENTS} clients, {AUDIO_SECONDS} s of simulated audio a request")
    for name, pcgflow in commands().items():
        port = free_port()
        with subprocess.Popen([*pcgflow, "serve", "--port", str(port), *flags], cwd=folder) as server:
            try:
                while not answers(f"http://127.0.0.1:{port}/ping"):
                    if server.poll() is not None:
                        sys.exit(f"The server of {name} ended before it answered.")
                    time.sleep(START_POLL_SECONDS)
                for route in bodies():
                    print(f"{name} {route}: {load(port, route, meanwhile)}", flush=True)
                for case in MIXED if name != "baseline" else []:
                    print(f"{name}, beside {case}: {mixed_load(port, *MIXED[case])}", flush=True)
            finally:
                server.terminate()


if __name__ == "__main__":
    if sys.argv[1:]:
        main(Path(sys.argv[1]), [], rolling_back_and_promoting(Path(sys.argv[1])))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch), ["--model", "shipped"], lambda: None)
