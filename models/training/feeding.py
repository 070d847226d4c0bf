"""Getting each step's examples to the device: cut on the card if the frames fit there, and otherwise on the host."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from pcgflow.features.examples import Examples
from pcgflow.models.architectures.network import DeviceBatch, to_device
from pcgflow.models.training.device import copy_to_card


class Feed:
    """`batches` runs on the host before a step, and `read` is the step's first part. Both ways give equal frames."""

    def __init__(self, examples: Examples, device: torch.device) -> None:
        self._examples, self._device = examples, device
        self._on_card = copy_to_card([frames.data for frames in examples.frames], device)
        self._places = [torch.arange(size, device=device) for size in examples.sizes]

    def batches(self, chosen: np.ndarray, rng: np.random.Generator | None = None) -> Iterator[list[Tensor]]:
        """Yield what `read` takes, for each row of examples' numbers. Its shapes are the same in every step."""
        columns = [chosen.ravel(), *(part for span in self._examples.spans(chosen.ravel(), rng) for part in span)]
        table = np.stack([column.reshape(chosen.shape) for column in columns], 1)
        for row, row_on_device in zip(table, to_device(table, self._device), strict=True):
            cut = [] if self._on_card else self._examples.take(list(zip(row[1::2], row[2::2], strict=True)))
            yield [row_on_device, *(to_device(frames, self._device) for frames, _ in cut)]

    def read(self, row: Tensor, *cut: Tensor) -> tuple[Tensor, DeviceBatch]:
        """Return the examples' numbers and their frames."""
        chosen, *spans = row
        firsts, reals = spans[::2], spans[1::2]
        if self._on_card:
            stores = zip(self._on_card, self._places, firsts, reals, strict=True)
            cut = tuple(frames[first[:, None] + places % real[:, None]] for frames, places, first, real in stores)
        return chosen, [(frames, self._if_padded(frames, real)) for frames, real in zip(cut, reals, strict=True)]

    def _if_padded(self, frames: Tensor, real: Tensor) -> Tensor | None:
        """A CPU can look whether this batch has any padding, and so spare itself the mask."""
        is_whole = not self._on_card and real.is_cpu and real.numpy().min() == frames.shape[1]
        return None if is_whole or self._examples.cut.pad == "repeat" else real
