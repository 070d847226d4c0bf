"""A custom network around a pretrained encoder from the Hugging Face hub. It needs `pip install transformers`.

Copy this file into a workspace, and add to params.yaml, with a line in `train.models`:

    pretrained: {like: spectrogram_cnn, network: "pretrained.py:FrozenResnet"}
"""

import torch
from torch import nn
from transformers import ResNetModel


class FrozenResnet(nn.Module):
    """The first stage of an ImageNet ResNet, which sees a spectrogram as a grey picture, and a linear head."""

    def __init__(self, shapes: list[tuple[int, int]], name: str = "microsoft/resnet-50") -> None:
        super().__init__()
        resnet = ResNetModel.from_pretrained(name)
        self.encoder = nn.Sequential(resnet.embedder, resnet.encoder.stages[0]).requires_grad_(False)
        width = resnet.config.hidden_sizes[0]
        self.head = nn.Sequential(nn.BatchNorm1d(width), nn.Linear(width, 1))

    def forward(self, frames: torch.Tensor) -> torch.Tensor:
        return self.head(self.encoder(frames[:, None].expand(-1, 3, -1, -1)).mean((2, 3)))
