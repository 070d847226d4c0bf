"""The whole training step, which is the same on every device: cutting, augmenting and the update."""

import numpy as np
import torch
from torch import Tensor

from pcgflow.models.architectures.network import Labelled
from pcgflow.models.params import Plan
from pcgflow.models.training.augmentation.augmenter import Augmenter, shown_examples
from pcgflow.models.training.feeding import Feed
from pcgflow.models.training.sampling import class_weights
from pcgflow.models.training.site_network import unname_sites
from pcgflow.models.training.stepper import Stepper

_SYSTOLIC_SOURCES = ["circor"]
"""Those whose murmurs have a known timing: 178 of CirCor's 179 patients with a murmur have a systolic one."""


class TrainingStep:
    """A card replays it as a graph, so it must read no value back and copy nothing from the host."""

    def __init__(self, stepper: Stepper, plan: Plan, train: Labelled, augmenter: Augmenter | None) -> None:
        self._stepper, self._augmenter, self._takes_phases = stepper, augmenter, plan.layers.takes_phases
        device, labels = stepper.network.device, train.example_labels
        weights = class_weights(labels) if plan.recipe.balance == "weights" else np.ones(len(labels))
        is_systolic = np.isin(train.sources, _SYSTOLIC_SOURCES)[train.examples.recording]
        self._labels = torch.tensor(labels, device=device)
        self._weights = torch.tensor(weights.astype(np.float32), device=device)
        self._is_systolic = torch.tensor(is_systolic, device=device)
        self._augment, self._places = plan.recipe.augment, None
        if train.places is not None:
            self._places = torch.tensor(train.places[train.examples.recording], device=device)
        self.feed = Feed(train.examples, device)
        self.summed_loss = torch.zeros((), device=device)

    def __call__(self, learning_rate: float | Tensor, *fed: Tensor) -> None:
        """Train on one of the feed's batches, and add its loss to `summed_loss`."""
        network, augmenter = self._stepper.network, self._augmenter
        chosen, batch = self.feed.read(*fed)
        if not augmenter and not self._takes_phases:
            batch = batch[: len(network.shapes)]
        inputs, labels = network.prepare(batch, raw=bool(augmenter)), self._labels[chosen]
        if augmenter:
            inputs, labels = augmenter(inputs, labels, self._is_systolic[chosen])
            inputs = inputs if self._takes_phases else [self._for_plain_network(inputs[0])]
        if self._places is not None:
            inputs.append(unname_sites(self._places[chosen])[shown_examples(self._augment, len(chosen), chosen.device)])
        self.summed_loss.add_(self._stepper.step(inputs, labels, self._weights[chosen], learning_rate))

    def _for_plain_network(self, crop: Tensor) -> Tensor:
        """An augmented crop is repeated to the length that the layers were built for."""
        network = self._stepper.network
        frames = crop[:, torch.arange(network.shapes[0][0], device=crop.device) % crop.shape[1]]
        return network.standardise(frames, 0) if network.standardised else frames
