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

import numpy as np
import requests
import soundfile

from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.simulated.hearts import simulate
from pcgflow.flows.runtime.ports import answers, free_port
from pcgflow.flows.workspace.environment import prepare_environment
from pcgflow.flows.workspace.paths import Workspace

CLIENTS, PHASE_SECONDS, MOST_REQUESTS = 4, 6, 5000


def client(url: str, body: dict, deadline: float) -> list[tuple[float, str]]:
    """The latency of each request, and the model that answered it."""
    results = []
    with requests.Session() as session:
        while (started := time.perf_counter()) < deadline and len(results) < MOST_REQUESTS:
            try:
                (row,) = session.post(url, json=body, timeout=30).json()["predictions"]
                answered = "FAILED" if row["error"] else row["model"]
            except (requests.RequestException, KeyError):
                answered = "FAILED"
            results.append((time.perf_counter() - started, answered))
    return results


def main(folder: Path) -> None:
    prepare_environment()
    from pcgflow.flows.registry import promotion
    from pcgflow.flows.registry.versions import Registry

    workspace, wav, port = Workspace.at(folder), io.BytesIO(), free_port()
    registry = Registry(workspace)
    champion = registry.resolve("abnormal", "champion")
    soundfile.write(wav, simulate(20)[0], RATE_HZ, format="WAV")
    body = {"dataframe_records": [{"audio": base64.b64encode(wav.getvalue()).decode()}]}
    with (
        subprocess.Popen(["pcgflow", "serve", "--port", str(port)], cwd=folder) as server,
        ThreadPoolExecutor(CLIENTS) as pool,
    ):
        try:
            while not answers(f"http://127.0.0.1:{port}/ping") and server.poll() is None:
                time.sleep(0.2)
            started = time.perf_counter()
            given = (f"http://127.0.0.1:{port}/invocations", body, started + 3 * PHASE_SECONDS)
            clients = [pool.submit(client, *given) for _ in range(CLIENTS)]
            time.sleep(PHASE_SECONDS)
            promotion.roll_back(registry, "abnormal")
            time.sleep(PHASE_SECONDS)
            promotion.promote(workspace, registry, champion, None, force=True)
            latencies, models = zip(*(result for future in clients for result in future.result()), strict=True)
            elapsed = time.perf_counter() - started
        finally:
            server.terminate()
    median, slow, worst = np.quantile(latencies, [0.5, 0.99, 1]) * 1000
    print(f"{CLIENTS} clients, 20 s of audio a request: {len(models) / elapsed:.0f} requests a second")
    print(f"latency: median {median:.0f} ms, 99th percentile {slow:.0f} ms, worst {worst:.0f} ms")
    print(f"failed: {models.count('FAILED')} of {len(models)}; answered by {dict(Counter(models))}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
