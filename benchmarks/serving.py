"""Throughput and latency of `pcgflow serve` under a bounded load, across a rollback and a promotion.

Usage: python benchmarks/serving.py WORKSPACE; its abnormal task needs a champion and a previous one.
"""

import base64
import io
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import requests
import soundfile

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated.hearts import simulate
from pcgflow.flows.runtime.ports import answers, free_port
from pcgflow.flows.workspace.environment import prepare_environment
from pcgflow.flows.workspace.paths import Workspace

CLIENTS = 4
PHASE_SECONDS = 6
MAX_REQUESTS_PER_CLIENT = 5000
AUDIO_SECONDS = 20
TIMEOUT_SECONDS = 30
START_POLL_SECONDS = 0.2


def client(url: str, body: dict[str, Any], deadline: float) -> list[tuple[float, str]]:
    """Post `body` until the deadline, and return the latency of each request and the model that answered it."""
    results: list[tuple[float, str]] = []
    with requests.Session() as session:
        while time.perf_counter() < deadline and len(results) < MAX_REQUESTS_PER_CLIENT:
            started = time.perf_counter()
            try:
                (row,) = session.post(url, json=body, timeout=TIMEOUT_SECONDS).json()["predictions"]
                answered = "FAILED" if row["error"] else row["model"]
            except (requests.RequestException, KeyError):
                answered = "FAILED"
            results.append((time.perf_counter() - started, answered))
    return results


def main(folder: Path) -> None:
    prepare_environment()
    from pcgflow.flows.registry import titles
    from pcgflow.flows.registry.versions import Registry

    workspace = Workspace.at(folder)
    port = free_port()
    url = f"http://127.0.0.1:{port}"
    registry = Registry(workspace)
    champion = registry.resolve("abnormal", "champion")
    samples, _ = simulate(AUDIO_SECONDS)
    wav = io.BytesIO()
    soundfile.write(wav, samples, RATE_HZ, format="WAV")
    body = {"dataframe_records": [{"audio": base64.b64encode(wav.getvalue()).decode()}]}
    with (
        subprocess.Popen(["pcgflow", "serve", "--port", str(port)], cwd=folder) as server,
        ThreadPoolExecutor(CLIENTS) as pool,
    ):
        try:
            while not answers(f"{url}/ping") and server.poll() is None:
                time.sleep(START_POLL_SECONDS)
            started = time.perf_counter()
            deadline = started + 3 * PHASE_SECONDS
            clients = [pool.submit(client, f"{url}/invocations", body, deadline) for _ in range(CLIENTS)]
            time.sleep(PHASE_SECONDS)
            titles.roll_back(registry, "abnormal")
            time.sleep(PHASE_SECONDS)
            titles.force(registry, champion)
            results = [result for future in clients for result in future.result()]
            latencies, models = zip(*results, strict=True)
            elapsed = time.perf_counter() - started
        finally:
            server.terminate()
    median, slow, worst = np.quantile(latencies, [0.5, 0.99, 1]) * 1000
    print(f"{CLIENTS} clients, {AUDIO_SECONDS} s of audio a request: {len(models) / elapsed:.0f} requests a second")
    print(f"latency: median {median:.0f} ms, 99th percentile {slow:.0f} ms, worst {worst:.0f} ms")
    print(f"failed: {models.count('FAILED')} of {len(models)}; answered by {dict(Counter(models))}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
