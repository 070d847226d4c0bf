"""Time and memory of `pcgflow run` in a workspace, of `dvc repro` after it, and what Prefect adds to a stage.

Usage: python benchmarks/pipeline.py WORKSPACE
"""

import sys
from pathlib import Path

from measuring import measure, seconds

from pcgflow.flows.runtime.prefect_server import prefect_api
from pcgflow.workspace.environment import prepare_environment
from pcgflow.workspace.paths import Workspace

PLAIN_STAGE = """
from pcgflow.corpora.catalog import import_corpus
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
workspace = Workspace.find()
import_corpus("own", load_params(workspace.params).corpora, workspace.home, workspace.raw("own"))
"""


def main(folder: Path) -> None:
    prepare_environment()
    elapsed, peak = measure(["pcgflow", "run"], folder)
    print(f"pcgflow run: {elapsed / 60:.1f} min, peak {peak:.1f} GB")
    print(f"dvc repro with nothing to do: {seconds(['dvc', 'repro'], folder):.1f} s")
    with prefect_api(Workspace.at(folder)):
        as_flow = seconds(["pcgflow", "stage", "download", "own"], folder)
    plain = seconds([sys.executable, "-c", PLAIN_STAGE], folder)
    print(f"orchestration: {as_flow - plain:.1f} s a stage ({as_flow:.1f} s as a flow, {plain:.1f} s as a function)")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
