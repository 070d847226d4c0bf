"""The judge: how much of the band of murmurs is covered by noise, and by which; and whether it is a usual heart."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from pcgflow.corpora.recording import DIASTOLE, SYSTOLE
from pcgflow.features.segmentation.network import HEARTBEAT, NOISES
from pcgflow.models.training.screening.mixtures import Mixture

_WIDTH = 96
_EPOCHS, _BATCH, _LEARNING_RATE, _WEIGHT_DECAY = 40, 256, 0.004, 0.1
_KIND_WEIGHT = 0.1
_LAGS = (2, 44)
"""In frames. They span the cycles that are too fast, and the sounds of a heart that is too slow."""
_BAND_GROUPS, _LAGS_IN_A_RUN = 4, 6


def summary(log_mel: Tensor, logits: Tensor, usable: Tensor) -> Tensor:
    """Return what the judge reads of each recording's usable frames, or of all where there are none.

    That is the spectrum in each state and overall, how it varies in the pauses, how soon it repeats, and how sure the
    segmenter is.
    """
    states = logits[..., :HEARTBEAT].softmax(2)
    pauses = states[..., SYSTOLE : SYSTOLE + 1] + states[..., DIASTOLE : DIASTOLE + 1]
    weights = torch.cat([states, pauses, torch.ones_like(pauses)], 2).mT * (usable[:, None] + 1e-4)
    in_states, in_pauses, overall = (weights / (weights.sum(2, keepdim=True) + 1e-9)).split([HEARTBEAT, 1, 1], 1)

    power = overall @ log_mel.exp() + 1e-12
    level = power.mean(2, keepdim=True).log()
    varying = log_mel - in_pauses @ log_mel
    earlier = functional.pad(varying, (0, 0, 2, 0))[:, :-2]
    spreads = [varying, varying - earlier, varying[..., 1:] - varying[..., :-1]]
    confidence = torch.cat([logits[..., HEARTBEAT:].clamp(-6, 6), states.amax(2, keepdim=True)], 2)
    parts = [
        in_states @ log_mel - level,
        power.log() - level,
        (in_pauses @ torch.cat(spreads, 2).abs() + 0.01).log(),
        overall @ confidence,
        _autocorrelations(log_mel, overall),
        (usable.sum(1, keepdim=True) + 1).clamp(max=500).log(),
    ]
    return torch.cat([part.flatten(1) for part in parts], 1)


def _autocorrelations(log_mel: Tensor, weights: Tensor) -> Tensor:
    """Of the level in a few groups of bands: at each lag, and their extremes over runs of lags.

    `weights` are shaped (examples, 1, frames).
    """
    levels = (log_mel.exp().unflatten(2, (_BAND_GROUPS, -1)).sum(3) + 1e-12).log()
    levels = (levels - weights @ levels) * weights.mT.sqrt()
    frames = torch.arange(levels.shape[1])[:, None] + torch.arange(*_LAGS)
    later = functional.pad(levels, (0, 0, 0, _LAGS[1])).index_select(1, frames.flatten())
    rows = levels.mT[:, :, None]
    products = rows @ later.unflatten(1, (-1, _LAGS[1] - _LAGS[0])).permute(0, 3, 1, 2)
    correlations = products / (rows @ rows.mT + 1e-6)
    runs = correlations.unflatten(3, (-1, _LAGS_IN_A_RUN))
    return torch.cat([correlations, runs.amax(4), runs.amin(4)], 3)


class Judgement(NamedTuple):
    """Logits for the fields of a `Mixture`."""

    noise: Tensor
    masking: Tensor
    is_trace: Tensor
    is_out_of_range: Tensor


class Judge(nn.Module):
    """From a `summary` to a `Judgement`."""

    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.BatchNorm1d(inputs, affine=False),
            nn.Linear(inputs, _WIDTH),
            nn.ReLU(),
            nn.Linear(_WIDTH, _WIDTH),
            nn.ReLU(),
            nn.Linear(_WIDTH, len(NOISES) + 3),
        )

    def forward(self, summaries: Tensor) -> Judgement:
        logits = self.layers(summaries)
        return Judgement(logits[:, :-3], logits[:, -3], logits[:, -2], logits[:, -1])


def fit_judge(summarised: Sequence[Mixture]) -> Judge:
    """Return the judge, fitted to mixtures whose samples have been replaced by their `summary`."""
    torch.manual_seed(0)
    inputs, *targets = (torch.tensor(np.array(field), dtype=torch.float32) for field in zip(*summarised, strict=True))
    judge, count = Judge(inputs.shape[1]), len(inputs)
    batches = [batch for _ in range(_EPOCHS) for batch in torch.randperm(count).chunk(count // _BATCH + 1)]
    optimiser = torch.optim.AdamW(judge.parameters(), weight_decay=_WEIGHT_DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _LEARNING_RATE, len(batches))
    for batch in batches:
        optimiser.zero_grad()
        _loss(judge(inputs[batch]), Judgement(*(target[batch] for target in targets))).backward()
        optimiser.step()
        schedule.step()
    return judge.eval()


def _loss(logits: Judgement, truth: Judgement) -> Tensor:
    cross_entropy = functional.binary_cross_entropy_with_logits
    return (
        cross_entropy(logits.masking, truth.masking, 1 - truth.is_trace)
        + cross_entropy(logits.is_trace, truth.is_trace)
        + cross_entropy(logits.is_out_of_range, truth.is_out_of_range, 1 - truth.is_trace)
        + _KIND_WEIGHT * functional.cross_entropy(logits.noise, truth.noise.long())
    )
