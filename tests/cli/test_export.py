"""`pcgflow export`, and the manual's examples of using its file."""

import json
import os
import re
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread

import onnxruntime
import pytest

import pcgflow
from pcgflow.cli.registry import export
from pcgflow.corpora.simulated.hearts import Heart, simulate
from pcgflow.models.export import graph
from support.environments import environment_of
from support.needs import missing
from support.sounds import hum
from support.workspaces import CHECKOUT, call

SAMPLES = simulate(8, Heart(murmur="systolic", murmur_level=0.1))[0] + 0.2 * hum(50, 16_000)
PAGE = """<script type="importmap">{"imports": {"onnxruntime-web/wasm": "./ort/ort.wasm.min.mjs"}}</script>"""


def example(language):
    return re.search(rf"```{language}\n(.*?)```", (CHECKOUT / "docs/serving.md").read_text("utf-8"), re.DOTALL)[1]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    call(folder, "pcgflow", "export", "model.onnx", "--task", "murmur")
    return folder / "model.onnx"


@pytest.fixture(scope="module")
def expected():
    return pytest.approx(pcgflow.predict(SAMPLES, 2000, task="murmur").probability, abs=0.002)


def test_the_metadata(file):
    about = onnxruntime.InferenceSession(file).get_modelmeta().custom_metadata_map
    assert [about[name] for name in ("threshold", "task", "rate")] == ["0.5", "murmur", "2000"]
    assert (about["version"], about["model"][:15]) == (pcgflow.__version__, "shipped-murmur/")


def test_the_python_example_needs_only_onnxruntime_and_numpy(file, expected, tmp_path):
    python = environment_of(["onnxruntime", "numpy"], tmp_path / "environment").python
    (tmp_path / "samples").write_bytes(SAMPLES.tobytes())
    use = f"import json; print(json.dumps([classify({str(file)!r}, x) for x in (np.fromfile('samples', 'f4'), [0])]))"
    done = call(tmp_path, python, "-c", f"{example('python')}\n{use}")
    assert "W:onnxruntime" not in done.stderr
    assert json.loads(done.stdout) == [["murmur", expected], ["unsure", None]]


def test_the_browser_example(file, expected, browser, tmp_path):
    runtime = Path(os.environ.get("PCGFLOW_TEST_NODE_MODULES", "unset"), "onnxruntime-web/dist")
    if not runtime.is_dir():
        missing("PCGFLOW_TEST_NODE_MODULES lacks onnxruntime-web")
    (tmp_path / "ort").symlink_to(runtime)
    (tmp_path / "model.onnx").symlink_to(file)
    (tmp_path / "index.html").write_text(PAGE)
    (tmp_path / "example.js").write_text(example("js"))
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as server:
        Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        browser.get(f"http://127.0.0.1:{server.server_port}/")
        browser.set_script_timeout(300)
        script = "return import('./example.js').then(({ classify }) => classify('model.onnx', arguments[0], 0.5))"
        answer = browser.execute_script(script, SAMPLES.tolist())
        server.shutdown()
    assert answer == {"probability": expected, "positive": True}


def test_a_graph_that_differs_is_not_written(tmp_path, monkeypatch):
    (tmp_path / "a.onnx").write_text("mine")
    right = graph._probability

    def shifted(model, outputs, sites):
        return right(model, outputs | {"logits": outputs["logits"] + 1.0}, sites)

    monkeypatch.setattr(graph, "_probability", shifted)
    with pytest.raises(pcgflow.PcgflowError, match=r"differs from `predict` by 0\.\d+, so nothing was written"):
        export(tmp_path / "a.onnx", model="shipped")
    with pytest.raises(pcgflow.PcgflowError, match="not the name of an ONNX file"):
        export(tmp_path / "a.wav")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.onnx": "mine"}
