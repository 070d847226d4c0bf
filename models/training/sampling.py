"""Which examples make up each training batch, and what each weighs in the loss."""

import numpy as np

from pcgflow.models.architectures.network import Labelled


def class_weights(labels: np.ndarray) -> np.ndarray:
    """Per example: examples / (2 x examples of its class)."""
    return (len(labels) / (2 * np.bincount(labels, minlength=2)[labels.astype(int)])).astype(np.float32)


def draw_batches(data: Labelled, balance: str, batch_size: int, first: int, last: int, seed: int) -> np.ndarray:
    """Batches `first` to `last` of an endless series that depends on the seed alone, so training can resume.

    `batches` fills half of each batch from each class. `sources` does so within each source, so that
    the source says nothing about the label.
    """
    labels = data.example_labels
    if balance == "sources":
        return np.random.default_rng([seed, first]).choice(len(labels), (last - first, batch_size), p=_by_source(data))
    if balance == "batches":
        pools = [(np.flatnonzero(labels), batch_size // 2), (np.flatnonzero(~labels), batch_size - batch_size // 2)]
    else:
        pools = [(np.arange(len(labels)), batch_size)]
    return np.hstack([_epochs(pool, first * size, last * size, seed).reshape(-1, size) for pool, size in pools])


def _epochs(pool: np.ndarray, start: int, end: int, seed: int) -> np.ndarray:
    """A slice of the pool shuffled again and again."""
    epochs = range(start // len(pool), (end - 1) // len(pool) + 1)
    order = np.concatenate([np.random.default_rng([seed, len(pool), epoch]).permutation(pool) for epoch in epochs])
    return order[start % len(pool) :][: end - start]


def _by_source(data: Labelled) -> np.ndarray:
    """A source weighs the square root of its rarer class; a class's recordings weigh the same, however long."""
    _, source = np.unique(data.sources, return_inverse=True)
    label = data.labels.astype(int)
    counts = np.zeros((source.max() + 1, 2))
    np.add.at(counts, (source, label), 1)
    chance = np.sqrt(np.maximum(counts.min(axis=1), 1))[source] / counts[source, label]
    chance /= np.bincount(label, chance)[label]
    per_example = (chance / np.bincount(data.examples.recording))[data.examples.recording]
    return per_example / per_example.sum()


def spread_evenly(labels: np.ndarray, most: int, seed: int) -> np.ndarray:
    """At most `most` examples in order, half of each class as far as the rarer one reaches."""
    rng = np.random.default_rng(seed)
    rare, common = sorted((rng.permutation(np.flatnonzero(labels == label)) for label in (True, False)), key=len)
    rare = rare[: most // 2]
    return np.sort(np.concatenate([rare, common[: most - len(rare)]]))
