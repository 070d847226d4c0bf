"""`predict`, `segment` and `measure` on a folder, `predict` on one file, and `--help`, each from a new process.

It also times the NumPy front end of `predict` against that of the exported graph.

Usage: [BASELINE=another/pcgflow] python benchmarks/predicting.py [FOLDER]
"""

import subprocess
import tempfile
import time
from pathlib import Path

import onnxruntime
from measuring import commands, recordings_to_time, seconds
from threadpoolctl import threadpool_limits

from pcgflow import Classifier
from pcgflow.common.compiling import expect_much_work
from pcgflow.corpora.audio.decoding import find_audio, read_audio
from pcgflow.models.inference.screening import Analysis


def front_ends(files: list[Path], graph: Path) -> None:
    """Both ways go from samples to the screening and the probability, on one core."""
    model, options = Classifier.load("murmur", "shipped"), onnxruntime.SessionOptions()
    model.export(graph)
    options.intra_op_num_threads = 1
    threadpool_limits(1)
    expect_much_work()
    session, recordings = onnxruntime.InferenceSession(graph, options), [read_audio(file).samples for file in files]
    ways = {
        "NumPy's front end": lambda samples: model.score_analysis(Analysis(samples)),
        "the exported graph": lambda samples: session.run(None, {"samples": samples}),
    }
    for name, way in ways.items():
        way(recordings[0])
        started = time.perf_counter()
        for samples in recordings:
            way(samples)
        print(f"{name}: {1000 * (time.perf_counter() - started) / len(files):.1f} ms a recording")


def main(folder: Path, kind: str, outside: Path) -> None:
    files = find_audio(folder)
    audio_s = sum(read_audio(file).seconds for file in files)
    print(f"{len(files)} {kind} recordings, {audio_s / 3600:.1f} h")
    for name, pcgflow in commands().items():
        print(f"{name} --help: {seconds([*pcgflow, '--help'], outside):.2f} s")
        print(f"{name} predict on one file: {seconds([*pcgflow, 'predict', str(files[0])], outside):.2f} s")
        for command in ("predict", "segment") if name == "baseline" else ("predict", "segment", "measure"):
            started = time.perf_counter()
            subprocess.run(
                [*pcgflow, command, folder, "--format", "jsonl"], cwd=outside, check=True, capture_output=True
            )
            print(f"{name} {command} on all: {audio_s / (time.perf_counter() - started):,.0f} times real time")
    front_ends(files[::10], outside / "model.onnx")


if __name__ == "__main__":
    with recordings_to_time() as (folder, kind), tempfile.TemporaryDirectory() as scratch:
        main(folder, kind, Path(scratch))
