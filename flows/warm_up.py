"""What the warm parent prepares, so that no stage or worker has to. None of it may start CUDA or torch's threads."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from itertools import dropwhile
from typing import TYPE_CHECKING

from pcgflow.workspace.environment import without_cuda
from pcgflow.workspace.paths import Workspace

if TYPE_CHECKING:
    from pcgflow.workspace.params import Params

_IMPORTS = {
    "download": ["pcgflow.flows.download"],
    "index": ["pcgflow.flows.index"],
    "segment": ["pcgflow.flows.segment"],
    "featurize": ["torch", "pcgflow.flows.featurize"],
    "train": [
        "torch._dynamo", "sklearn.ensemble", "dvc.repo", "mlflow", "mlflow.store.tracking.sqlalchemy_store",
        "pcgflow.flows.train",
    ],
    "evaluate": ["pcgflow.flows.evaluate", "matplotlib.backends.backend_svg"],
    "register": ["pcgflow.flows.register"],
}  # fmt: skip
_EXPORTER = [
    "onnx", "onnxscript.optimizer", "onnxscript.function_libs.torch_lib.ops", "torch.onnx._internal.exporter._compat",
    "torch.export._trace", "torch._functorch.aot_autograd", "networkx",
]  # fmt: skip
"""What torch imports when it first writes an ONNX graph."""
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


def _steps(workspace: Workspace, stages: list[str]) -> Iterator[Callable[[], object]]:
    """Each step costs little once it has been taken."""
    for module in ["pcgflow.flows.subflows", *(module for stage in stages for module in _IMPORTS[stage])]:
        yield partial(import_module, module)
    yield partial(_read_params, workspace)
    if any(stage in _STAGES_THAT_COMPUTE for stage in stages):
        yield partial(_hash_code, workspace)
        yield partial(_load_loops, workspace)
    if "train" in stages:
        yield partial(_import_exporter, workspace)


def _attempt(step: Callable[[], object]) -> None:
    with without_cuda(), suppress(Exception):  # The stage meets the error again, and can report it.
        step()


def _read_params(workspace: Workspace) -> "Params":
    from pcgflow.workspace.params import load_params

    return load_params(workspace.params)


def _import_exporter(workspace: Workspace) -> None:
    if any(plan.layers.has_graph for plan in _read_params(workspace).plans().values()):
        for module in _EXPORTER:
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
