"""The judge of audibility: how much of the band of murmurs is covered by noise, and by which."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from pcgflow.corpora.recording import DIASTOLE, SYSTOLE
from pcgflow.features.segmentation.network import HEARTBEAT
from pcgflow.models.training.screening.mixtures import TRACE

_WIDTH = 96
_EPOCHS, _BATCH, _LEARNING_RATE, _WEIGHT_DECAY = 40, 256, 0.004, 0.1
_KIND_WEIGHT = 0.1
_NAMED_FROM = 0.05
"""A noise that covers less than this teaches nothing about its kind."""


def summary(log_mel: Tensor, logits: Tensor, usable: Tensor) -> Tensor:
    """Return what the judge reads of each recording's usable frames, or of all where there are none.

    That is the spectrum in each state and overall, how it varies in the pauses, and how sure the segmenter is.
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
        (usable.sum(1, keepdim=True) + 1).clamp(max=500).log(),
    ]
    return torch.cat([part.flatten(1) for part in parts], 1)


class Judge(nn.Module):
    """From a `summary` to the logit of the covered share, those of the noise's kind, and that of being a trace."""

    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.BatchNorm1d(inputs, affine=False),
            nn.Linear(inputs, _WIDTH),
            nn.ReLU(),
            nn.Linear(_WIDTH, _WIDTH),
            nn.ReLU(),
            nn.Linear(_WIDTH, TRACE + 2),
        )

    def forward(self, summaries: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        logits = self.layers(summaries)
        return logits[:, 0], logits[:, 1:-1], logits[:, -1]


def fit_judge(summaries: np.ndarray, kinds: np.ndarray, covered: np.ndarray) -> Judge:
    """Return the judge, fitted to the fields of some mixtures."""
    torch.manual_seed(0)
    inputs, kind, share = torch.tensor(summaries), torch.tensor(kinds), torch.tensor(covered, dtype=torch.float32)
    judge = Judge(inputs.shape[1])
    batches = [batch for _ in range(_EPOCHS) for batch in torch.randperm(len(kind)).chunk(len(kind) // _BATCH + 1)]
    optimiser = torch.optim.AdamW(judge.parameters(), weight_decay=_WEIGHT_DECAY)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _LEARNING_RATE, len(batches))
    for batch in batches:
        optimiser.zero_grad()
        _loss(judge(inputs[batch]), kind[batch], share[batch]).backward()
        optimiser.step()
        schedule.step()
    return judge.eval()


def _loss(logits: tuple[Tensor, Tensor, Tensor], kind: Tensor, share: Tensor) -> Tensor:
    share_logit, kind_logits, trace_logit = logits
    is_trace = (kind == TRACE).float()
    named = functional.cross_entropy(kind_logits, kind.clamp(max=TRACE - 1), reduction="none") * (share > _NAMED_FROM)
    return (
        functional.binary_cross_entropy_with_logits(share_logit, share, 1 - is_trace)
        + functional.binary_cross_entropy_with_logits(trace_logit, is_trace)
        + _KIND_WEIGHT * named.mean()
    )
