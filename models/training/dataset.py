"""The examples of a feature store for a torch `DataLoader`."""

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset

from pcgflow.features.examples import Examples


class ExampleDataset(Dataset[tuple[Tensor, ...]]):
    """An item has a float32 tensor (frames, width) for each store, zero where it is padding, and then the label."""

    def __init__(self, examples: Examples, labels: np.ndarray, table_rows: np.ndarray) -> None:
        self._examples = examples
        self._labels = labels[examples.recording]
        self.rows = table_rows[examples.recording]
        """For each item, the place of its recording in the table."""

    def __len__(self) -> int:
        return len(self._examples)

    def __getitem__(self, index: int) -> tuple[Tensor, ...]:
        tensors = []
        for frames, real in self._examples.batch(np.array([index])):
            tensor = torch.from_numpy(frames[0].astype(np.float32))
            tensor[real[0] :] = 0
            tensors.append(tensor)
        return (*tensors, torch.tensor(float(self._labels[index])))
