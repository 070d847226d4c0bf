"""Long uploads beside short ones. benchmarks/serving.py has the times."""

import http.client
import io
import re
import select

import numpy as np
import pytest
import requests
import soundfile

from pcgflow.corpora.simulated.hearts import simulate
from support.servers import serving
from support.workspaces import until

pytestmark = pytest.mark.slow


def flac(repeats):
    content = io.BytesIO()
    soundfile.write(content, np.tile(simulate(8)[0], repeats), 2000, format="FLAC")
    return content.getvalue()


def test_a_short_clip_passes_long_ones_and_the_work_of_those_who_left_is_dropped(tmp_path):
    def answered():
        lines = re.findall(r'^pcgflow_requests_total\{.*/predict.*"(\d{3})".*\} (\d+)', scrape(), re.MULTILINE)
        return {int(status): int(count) for status, count in lines}

    def scrape():
        return requests.get(f"{url}/metrics", timeout=60).text

    hour = flac(450)
    with serving(tmp_path) as url:
        clients = [http.client.HTTPConnection(url.removeprefix("http://")) for _ in range(8)]
        for client in clients:
            client.request("POST", "/predict", hour)
        assert requests.post(f"{url}/predict", flac(1), timeout=300).json()["label"] == "normal"
        assert len(select.select([client.sock for client in clients], [], [], 0)[0]) < 4
        for client in clients:
            client.close()
        until(lambda: sum(answered().values()) == 9)
        assert answered()[408] >= 4
