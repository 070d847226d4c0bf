"""Which examples make up each training batch, and what each weighs in the loss."""

from typing import TYPE_CHECKING

import numpy as np

from pcgflow.models.training.people import keep_sites, number_people, person_weights

if TYPE_CHECKING:  # The report uses `class_weights`, and must not import torch.
    from pcgflow.models.architectures.network import Labelled

EXAMPLES_OF_A_PERSON = 4


def class_weights(labels: np.ndarray) -> np.ndarray:
    """Return for each example the weight that makes both classes weigh the same: examples / (2 x its class's)."""
    class_sizes = np.bincount(labels, minlength=2)
    return len(labels) / (2 * class_sizes[labels.astype(int)])


def draw_batches(data: "Labelled", balance: str, batch_size: int, first: int, last: int, seed: int) -> np.ndarray:
    """Return batches `first` to `last` of an endless series that depends on the seed alone, so training can resume.

    A `balance` of `batches` fills half of each batch from each class. `sources` does so within each source, so that
    the source says nothing about the label. A training on people has its own way.
    """
    if data.places is not None:
        return _draw_people(data, batch_size // EXAMPLES_OF_A_PERSON, first, last, seed)
    labels = data.example_labels
    if balance == "sources":
        rng = np.random.default_rng([seed, first])
        return rng.choice(len(labels), (last - first, batch_size), p=_source_balanced_chances(data))
    if balance == "batches":
        positives_per_batch = batch_size // 2
        positives = _shuffled_batches(np.flatnonzero(labels), positives_per_batch, first, last, seed)
        normal = _shuffled_batches(np.flatnonzero(~labels), batch_size - positives_per_batch, first, last, seed)
        return np.hstack([positives, normal])
    return _shuffled_batches(np.arange(len(labels)), batch_size, first, last, seed)


def _draw_people(data: "Labelled", count: int, first: int, last: int, seed: int) -> np.ndarray:
    """Return batches of `count` people, drawn by `person_weights`. Their examples take their kept sites in turn."""
    assert data.groups is not None
    assert data.places is not None
    rng, people = np.random.default_rng([seed, first]), number_people(data.groups, data.labels)
    chances = person_weights(data.labels, data.groups, data.sources)
    chances /= chances.sum() / 2
    if data.own_share and data.is_own is not None:
        _raise_share(chances, data.labels, data.is_own, data.own_share)
    drawn = people[rng.choice(len(people), (last - first) * count, p=chances / chances.sum())]

    places = data.places.max() + 1
    cell = (people * places + data.places)[data.examples.recording]
    sizes = np.bincount(cell, minlength=(people.max() + 1) * places)
    kept = keep_sites(sizes.reshape(-1, places)[drawn] > 0, rng)
    shuffled = np.argsort(np.where(kept, rng.random(kept.shape), 1), axis=1)
    turns = np.arange(EXAMPLES_OF_A_PERSON) % kept.sum(axis=1, keepdims=True)
    cells = drawn[:, None] * places + np.take_along_axis(shuffled, turns, axis=1)
    by_cell, starts = np.argsort(cell, kind="stable"), np.cumsum(sizes) - sizes
    return by_cell[starts[cells] + rng.integers(sizes[cells])].reshape(last - first, -1)


def _shuffled_batches(pool: np.ndarray, batch_size: int, first: int, last: int, seed: int) -> np.ndarray:
    """Return batches `first` to `last` of a pool that is shuffled anew for each epoch."""
    start = first * batch_size
    end = last * batch_size
    epochs = range(start // len(pool), (end - 1) // len(pool) + 1)
    order = np.concatenate([np.random.default_rng([seed, len(pool), epoch]).permutation(pool) for epoch in epochs])
    offset = start % len(pool)
    return order[offset : offset + end - start].reshape(-1, batch_size)


def _source_balanced_chances(data: "Labelled") -> np.ndarray:
    """Return each example's chance of being drawn.

    A source weighs the square root of its rarer class's size. A class's recordings weigh the same, however long.
    """
    _, source = np.unique(data.sources, return_inverse=True)
    label = data.labels.astype(int)
    counts = np.zeros((source.max() + 1, 2))
    np.add.at(counts, (source, label), 1)

    source_weights = np.sqrt(np.maximum(counts.min(axis=1), 1))
    per_recording = source_weights[source] / counts[source, label]
    class_totals = np.bincount(label, per_recording)
    per_recording /= class_totals[label]
    if data.own_share and data.is_own is not None:
        _raise_share(per_recording, data.labels, data.is_own, data.own_share)

    examples_per_recording = np.bincount(data.examples.recording)
    per_example = (per_recording / examples_per_recording)[data.examples.recording]
    return per_example / per_example.sum()


def _raise_share(chances: np.ndarray, labels: np.ndarray, is_own: np.ndarray, share: float) -> None:
    """Give own recordings at least `share` of each class, whose chances add up to one.

    With own recordings of one class only, that would teach the model to take their stethoscope for the label.
    """
    if len(np.unique(labels[is_own])) < 2:
        return
    for in_class in (labels, ~labels):
        present = chances[in_class & is_own].sum()
        if present < share:
            chances[in_class & is_own] *= share / present
            chances[in_class & ~is_own] *= (1 - share) / (1 - present)


def spread_evenly(labels: np.ndarray, most: int, seed: int) -> np.ndarray:
    """Return at most `most` example indices in order, half of each class as far as the rarer one reaches."""
    rng = np.random.default_rng(seed)
    positives = rng.permutation(np.flatnonzero(labels))
    normal = rng.permutation(np.flatnonzero(np.logical_not(labels)))
    rare, common = sorted([positives, normal], key=len)
    rare = rare[: most // 2]
    return np.sort(np.concatenate([rare, common[: most - len(rare)]]))
