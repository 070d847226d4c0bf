"""Replaying a training step as one CUDA graph, so that a card does not wait for Python to launch each kernel."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import torch
from torch import Tensor

from pcgflow.models.architectures.custom import CustomNetwork
from pcgflow.models.architectures.network import Network
from pcgflow.models.training.capturable import capture_obstacle
from pcgflow.models.training.stepper import Stepper

log = logging.getLogger(__name__)

_WARM_UP_STEPS = 3
_failed_graphs: list[object] = []
"""After a failed capture, torch's allocator may still point at the graph, so that is never freed."""


def as_graph(
    step: Callable[..., None], sample: Sequence[float | Tensor], stepper: Stepper, name: str
) -> Callable[..., None]:
    """Return a function that does what `step` does, for arguments shaped like `sample`; or else `step` itself.

    The stepper is left as it was, but random numbers are drawn. Restore a checkpoint before this, and seed after it.
    """
    network = stepper.network.train()
    arguments = [torch.as_tensor(value, device=network.device).clone() for value in sample]
    fixed_step = partial(step, *arguments)
    with stepper.undoing_steps():
        with _side_stream() as stream:
            for _ in range(_WARM_UP_STEPS):
                fixed_step()
            obstacle = _obstacle(fixed_step, network)
        if not obstacle:
            try:
                return partial(_replay, _capture(fixed_step, stream), arguments)
            except RuntimeError as error:
                obstacle = _first_line(error)
    log.warning("%s trains without a CUDA graph, and so more slowly: %s.", name, obstacle)
    return step


def _obstacle(step: Callable[[], None], network: Network) -> str | None:
    """A test holds the built-in networks to the same check. A step that cannot be watched can still run eagerly."""
    try:
        return capture_obstacle(step, network) if isinstance(network, CustomNetwork) else None
    except RuntimeError as error:
        return _first_line(error)


def _first_line(error: BaseException) -> str:
    """Ending a broken capture raises an error of its own, which hides the cause."""
    return str(error.__context__ or error).strip().partition("\n")[0].rstrip(".")


def _replay(replay: Callable[[], None], arguments: list[Tensor], *given: float | Tensor) -> None:
    """The graph reads its arguments where they lay when it was captured."""
    for argument, value in zip(arguments, given, strict=True):
        if isinstance(value, Tensor):
            argument.copy_(value)
        else:
            argument.fill_(value)
    replay()


@contextmanager
def _side_stream() -> Iterator["torch.cuda.Stream"]:
    """The default stream cannot be captured."""
    stream = torch.cuda.Stream()
    stream.wait_stream(torch.cuda.current_stream())
    try:
        with torch.cuda.stream(stream):
            yield stream
    finally:
        torch.cuda.current_stream().wait_stream(stream)


def _capture(step: Callable[[], None], stream: "torch.cuda.Stream") -> Callable[[], None]:
    graph, usual_stream = torch.cuda.CUDAGraph(), torch.cuda.current_stream()
    try:
        with torch.cuda.graph(graph, stream=stream, capture_error_mode="thread_local"):
            step()
    except BaseException:
        # torch stays on the side stream, and its generator would refuse every draw outside a capture.
        _failed_graphs.append(graph)
        torch.cuda.set_stream(usual_stream)
        generator = torch.cuda.default_generators[torch.cuda.current_device()]
        generator.graphsafe_set_state(generator.clone_state())
        raise
    return graph.replay
