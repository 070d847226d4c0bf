"""What a revision of an architecture or a front end makes of fixed weights and inputs."""

import numpy as np
import torch

from pcgflow.features.frontend import extract
from pcgflow.features.segmentation.methods import shipped_segmenter
from pcgflow.models.architectures.network import Classic
from pcgflow.models.inference.reference import reference_signals


def waves(shape, phase):
    """Values that look random, and are the same with every library version."""
    steps = torch.arange(int(np.prod(shape)), dtype=torch.float64) + phase
    return (steps * steps % 1009 * 0.731).sin().view(shape).float()


def pinned_shapes(smallest):
    return [(frames + 20, max(width, 4)) for frames, width in smallest]


def network_answer(network):
    inputs = [2 * waves((24, *shape), 7) - waves((24, 1, shape[1]), 3).abs() * 8 for shape in network.shapes]
    if isinstance(network, Classic):
        labels = (inputs[0].mean((1, 2)) > inputs[0].mean()).numpy()
        features = network.features(inputs[0] / 4)
        network.fit(features, labels, features, labels, 0)
        inputs = [inputs[0] / 4]
    for phase, values in enumerate(network.parameters()):
        scale = 2 / values[0].numel() ** 0.5 if values.dim() > 1 else 0.5
        values.data = waves(values.shape, 100 * phase) * scale
    with torch.no_grad():
        return [float(f"{logit:.6g}") for logit in network.eval()(*inputs)[:4]]


def front_end_answer(front_end):
    values = extract(reference_signals()[1], {"store": front_end}, shipped_segmenter("springer"))["store"].ravel()
    return [float(f"{value:.4g}") for value in values[np.linspace(0, len(values) - 1, 12).astype(int)]]
