"""What a process prepares while it waits: the warm parent for all stages and workers, and `pcgflow run` for itself.

None of it may start CUDA or torch's threads.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from itertools import dropwhile
from typing import TYPE_CHECKING

from pcgflow.workspace.environment import tracking_server, without_cuda
from pcgflow.workspace.paths import Workspace

if TYPE_CHECKING:
    from pcgflow.workspace.params import Params

_MLFLOW = ["pcgflow.registry.versions", "mlflow.store.tracking.sqlalchemy_store"]
_IMPORTS = {
    "run": ["pcgflow.flows.retraining", *_MLFLOW, "pcgflow.flows.gate"],
    "download": ["pcgflow.flows.download", *_MLFLOW],  # The registry tells who has withdrawn.
    "index": ["pcgflow.flows.index"],
    "segment": ["pcgflow.flows.segment"],
    "featurize": ["torch", "pcgflow.flows.featurize"],
    "train": ["sklearn.ensemble", "dvc.repo", *_MLFLOW, "pcgflow.flows.train"],
    "evaluate": ["pcgflow.flows.evaluate", "matplotlib.backends.backend_svg"],
    "register": ["pcgflow.flows.register"],
}
_FOR_NETWORKS = [
    "torch._dynamo", "onnx", "onnxscript.optimizer", "onnxscript.function_libs.torch_lib.ops",
    "torch.onnx._internal.exporter._compat", "torch.export._trace", "torch._functorch.aot_autograd", "networkx",
]  # fmt: skip
"""What torch imports when it first makes an optimiser, and when it first writes an ONNX graph."""
_STAGES_THAT_COMPUTE = ("segment", "featurize", "train", "evaluate")
_TEST_SECONDS = 6


def warm_up(workspace: Workspace, stage: str) -> Iterator[None]:
    """Prepare a stage and then the later ones, in short steps. It yields the first time when the stage can start."""
    name, *later = dropwhile(lambda name: name != stage.partition("@")[0], _IMPORTS)
    for step in _steps(workspace, [name]):
        _attempt(step)
    yield
    for step in _steps(workspace, later):
        _attempt(step)
        yield


def warm_up_run(workspace: Workspace) -> Iterator[None]:
    """Prepare the process of `pcgflow run`, in short steps."""
    for module in _IMPORTS["run"]:
        _attempt(partial(import_module, module))
        yield
    if not (tracking_server() or workspace.database.exists()):
        _attempt(partial(_create_registry, workspace))
        yield


def _steps(workspace: Workspace, stages: list[str]) -> Iterator[Callable[[], object]]:
    """Each step costs little once it has been taken."""
    for module in ["pcgflow.flows.subflows", *(module for stage in stages for module in _IMPORTS[stage])]:
        yield partial(import_module, module)
    yield partial(_read_params, workspace)
    if any(stage in _STAGES_THAT_COMPUTE for stage in stages):
        yield partial(_hash_code, workspace)
        yield partial(_load_loops, workspace)
    if "train" in stages:
        yield partial(_import_for_networks, workspace)


def _attempt(step: Callable[[], object]) -> None:
    gc.disable()  # What a step makes lives to the end, and collections would only scan it again and again.
    with without_cuda(), suppress(Exception):  # The stage meets the error again, and can report it.
        step()
    gc.freeze()
    gc.enable()


def _create_registry(workspace: Workspace) -> None:
    from pcgflow.registry.store import open_store

    open_store(workspace)


def _read_params(workspace: Workspace) -> "Params":
    from pcgflow.workspace.params import load_params

    return load_params(workspace.params)


def _import_for_networks(workspace: Workspace) -> None:
    if any(plan.layers.has_graph for plan in _read_params(workspace).plans().values()):
        for module in _FOR_NETWORKS:
            import_module(module)


@cache
def _hash_code(workspace: Workspace) -> None:
    from pcgflow.workspace.fingerprints import fingerprints

    fingerprints(workspace, _read_params(workspace))


@cache
def _load_loops(workspace: Workspace) -> None:
    """Analyse and featurize some noise, for which numba compiles or loads its loops."""
    import numpy as np

    from pcgflow.common.compiling import expect_much_work
    from pcgflow.corpora.audio.samples import RATE_HZ
    from pcgflow.features.frontend import extract
    from pcgflow.features.segmentation.methods import shipped_segmenter
    from pcgflow.models.inference.screening import Analysis

    plans = _read_params(workspace).plans().values()
    stores = {name: front_end for plan in plans for name, front_end in plan.stores if not front_end.is_custom}
    noise = np.random.default_rng(0).normal(size=_TEST_SECONDS * RATE_HZ).astype(np.float32)
    expect_much_work()
    _ = Analysis(noise).screening
    extract(noise, stores, shipped_segmenter("springer"))
