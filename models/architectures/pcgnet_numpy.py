"""A trained pcgnet in NumPy, so that a prediction need not wait for torch to load. Tests hold it to torch's answers."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax

from pcgflow.features.examples import Examples
from pcgflow.models.params import Plan

FLOOR = 1e-3
"""30 dB under white noise of the recording's power. What is quieter comes from the codec and not the chest."""
DILATIONS = (1, 2, 4, 8)
STATES = 4
VARIANCE_FLOOR = 1e-4
_BATCH_NORM_EPSILON = 1e-5
_BATCH = 16


@dataclass(frozen=True)
class _Layer:
    matrix: np.ndarray
    bias: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        result = values.reshape(-1, values.shape[-1]) @ self.matrix
        result += self.bias
        return result.reshape(*values.shape[:-1], -1)

    def convolve(self, frames: np.ndarray, stride: int = 1, dilation: int = 1) -> np.ndarray:
        count, length, width = frames.shape
        padded = np.zeros((count, length + 2 * dilation, width), np.float32)
        padded[:, dilation:-dilation] = frames
        result = self(np.concatenate([padded[:, i * dilation :][:, :length:stride] for i in range(3)], axis=2))
        return np.maximum(result, 0, out=result)


class _Member:
    def __init__(self, weights: Mapping[str, np.ndarray], prefix: str) -> None:
        def dense(name: str) -> _Layer:
            return _Layer(weights[f"{prefix}{name}.weight"].T, weights[f"{prefix}{name}.bias"])

        def block(name: str) -> _Layer:
            """With its batch norm folded in."""
            gain, bias, mean, variance = (
                weights[f"{prefix}{name}.1.{part}"] for part in ("weight", "bias", "running_mean", "running_var")
            )
            scale = gain / np.sqrt(variance + _BATCH_NORM_EPSILON)
            kernel = weights[f"{prefix}{name}.0.weight"][:, :, 0]
            return _Layer(kernel.T.reshape(-1, len(scale)) * scale, bias - mean * scale)

        self._stem = block("stem.0"), block("stem.1")
        self._blocks = [block(f"blocks.{i}") for i in range(len(DILATIONS))]
        self._frame_logits = dense("marks")
        self._hidden = dense("head.1")
        self._output = dense("head.3")

    def __call__(self, levels: np.ndarray) -> np.ndarray:
        frames = self._stem[1].convolve(self._stem[0].convolve(levels), stride=2)
        for block, dilation in zip(self._blocks, DILATIONS, strict=True):
            frames += block.convolve(frames, dilation=dilation)
        logits = np.ascontiguousarray(self._frame_logits(frames).transpose(0, 2, 1))
        weights = softmax(logits[:, :STATES], axis=1) * 2 * expit(logits[:, STATES:])
        weights /= weights.sum(2, keepdims=True) + 1
        pooled = (weights @ frames, weights @ levels[:, ::2], frames.mean(1), np.sqrt(frames.var(1) + VARIANCE_FLOOR))
        hidden = self._hidden(np.concatenate([part.reshape(len(levels), -1) for part in pooled], axis=1))
        return self._output(np.maximum(hidden, 0))[:, 0]


class Runner:
    """A saved pcgnet or an ensemble of them. Raises KeyError or ValueError for weights that are not those of `plan`."""

    def __init__(self, plan: Plan, weights: dict[str, np.ndarray]) -> None:
        self._weights = weights
        count = plan.budget.members
        self._members = [_Member(weights, f"members.{i}." if count > 1 else "") for i in range(count)]
        self._logits(np.zeros((1, 2, plan.shapes[0][1])), np.array([2]))

    def _logits(self, log_mel: np.ndarray, real: np.ndarray) -> np.ndarray:
        inside = np.arange(log_mel.shape[1]) < real[:, None]
        floored = np.log(np.exp(log_mel.astype(np.float32) * inside[..., None]) + FLOOR)
        levels = floored - floored.mean(1, keepdims=True)
        return np.mean([member(levels) for member in self._members], axis=0)

    def probabilities(self, examples: Examples) -> np.ndarray:
        logits = [self._logits(*batch[0]) for batch in examples.batches(_BATCH)]
        return expit(np.concatenate(logits).astype(float))

    def judge(self, probabilities: np.ndarray, examples: Examples) -> np.ndarray:
        return probabilities

    def arrays(self) -> dict[str, np.ndarray]:
        return self._weights
