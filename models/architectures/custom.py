"""A user's own `torch.nn.Module` as one of our networks. Only a training imports its code; a saved model is a graph."""

import importlib
import importlib.util
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from torch import Tensor, nn

from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import suggest
from pcgflow.features.examples import Batch
from pcgflow.models.architectures.network import Network, Shapes


class CustomNetwork(Network):
    """Standardises inside `forward`, so that its graph needs nothing else."""

    standardised = False
    bfloat16_on_cpu = False

    def __init__(self, shapes: Shapes, module: nn.Module) -> None:
        super().__init__(shapes)
        self.module = module

    def fit_standardisation(self, batch: Batch) -> None:
        self._fit_spectral_inputs(batch)

    def forward(self, *inputs: Tensor) -> Tensor:
        logits = self.module(*(self.standardise(values, place) for place, values in enumerate(inputs)))
        if not isinstance(logits, Tensor) or logits.shape[1:] not in ((), (1,)) or logits.ndim == 0:
            returned = (
                f"the shape {tuple(logits.shape)}" if isinstance(logits, Tensor) else f"a {type(logits).__name__}"
            )
            raise ValueError(
                f"forward returns {returned} for {len(inputs[0])} examples, and should give one logit for each"
            )
        return logits.reshape(-1)

    def outputs(self, *inputs: Tensor) -> dict[str, Tensor]:
        logits, features = self.with_last_layers_input(inputs)
        return {"logits": logits[:, None], "features": features}


def build_custom(spec: str, options: Mapping[str, Any], shapes: Shapes, folder: Path) -> CustomNetwork:
    """Return the network `file.py:Class`, with the file in `folder`, or `module:Class` of an installed module."""
    where, _, name = spec.rpartition(":")
    with pointing_into(spec, folder):
        module = _import(where, folder)
        classes = {key: value for key, value in vars(module).items() if callable(value)}
        if name not in classes:
            defined = [key for key, value in classes.items() if getattr(value, "__module__", None) == module.__name__]
            raise PcgflowError(f"{where} has no class {name}; {suggest(name, defined) if defined else 'add it.'}")
        network = classes[name](list(shapes), **options)
    if not isinstance(network, nn.Module):
        raise PcgflowError(f"{spec} makes no torch.nn.Module; derive it from that class.")
    return CustomNetwork(shapes, network)


def _import(where: str, folder: Path) -> Any:
    file = folder / where
    for place in (folder, file.parent):
        if str(place) not in sys.path:
            sys.path.append(str(place))
    # A cached compilation is known by the second of its file's last change, and could hide a quick edit.
    writes_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        if not where.endswith(".py"):
            return importlib.import_module(where)
        name = ".".join(Path(where).with_suffix("").parts)
        spec = importlib.util.spec_from_file_location(name, file)
        assert spec and spec.loader
        module = importlib.util.module_from_spec(spec)
        sys.modules.setdefault(name, module)
        spec.loader.exec_module(module)
        return module
    finally:
        sys.dont_write_bytecode = writes_bytecode


@contextmanager
def pointing_into(spec: str, folder: Path, doing: str = "failed") -> Iterator[None]:
    """Turn an error of the user's code into one sentence, with the last line of theirs that ran."""
    try:
        yield
    except PcgflowError:
        raise
    except Exception as error:
        causes = [error]
        while cause := causes[-1].__cause__:
            causes.append(cause)  # type: ignore[arg-type]
        frames = [frame for each in causes for frame in traceback.extract_tb(each.__traceback__)]
        files = [(Path(frame.filename), frame.lineno) for frame in frames if "site-packages" not in frame.filename]
        in_folder = [(file, line) for file, line in files if file.is_relative_to(folder) and not _is_ours(file)]
        place = f" at {in_folder[-1][0].relative_to(folder)}, line {in_folder[-1][1]}" if in_folder else ""
        text = next(iter(str(causes[-1]).strip().splitlines()), "").rstrip(".")[:300]
        raise PcgflowError(f"The network {spec} {doing}{place}: {type(causes[-1]).__name__}: {text}.") from None


def _is_ours(file: Path) -> bool:
    """In a checkout of pcgflow, the workspace also holds its code."""
    return file.is_relative_to(Path(__file__).parents[1])
