"""Finding the copies of a recording at another level, polarity, sample rate or codec.

The magnitudes of one Fourier transform over a whole recording do not change with its polarity, or with the silence
that a codec puts around it. From one frequency to the next they jump at random, and differently for each take of the
same heart. A fingerprint holds them. An excerpt or a filtered copy has other magnitudes, and is not found.
"""

import base64
from collections.abc import Sequence
from functools import cache

import numpy as np

_FOLD_SAMPLES = 4096
_FIRST_BIN, _BINS = 52, 768
"""At 2 kHz, these are 25 to 400 Hz."""
_FADED_SHARE = 0.1
_STEP_DB = 0.4
_LENGTH_BYTES = 4
_MOST_PADDING_SAMPLES = 1000

_RANKED_BINS, _BAND_BINS = 16, 64
_LEAST_CORRELATION = ((2000, 8000), (0.97, 0.8))
"""By the number of samples. A beat or two are more easily alike by chance."""
_ERROR_OF_BAND, _ERROR_OF_LOUDEST, _ERROR_OF_NOISE = 10**-1.3, 10**-4.2, 4
"""The power by which copies may differ in a band, as factors of its own, the loudest band's and the smallest error."""

_HASH_BITS, _MOST_DIFFERENT_BITS = 256, 80
_ORDERS, _NEIGHBOURS = 32, 4
_ROWS_AT_ONCE = 2048


def fingerprint(samples: np.ndarray) -> str:
    """Return about a kilobyte of text for samples at 2 kHz. It is empty for silence, which is a copy of nothing."""
    if not len(samples) or samples.min() == samples.max():
        return ""
    # Adding up the blocks gives the whole recording's transform, at the same frequencies for any length.
    blocks = np.pad(_fade_ends(samples), (0, -len(samples) % _FOLD_SAMPLES)).reshape(-1, _FOLD_SAMPLES)
    spectrum = np.fft.rfft(blocks.sum(axis=0))[_FIRST_BIN : _FIRST_BIN + _BINS]
    decibels = 20 * np.log10(np.abs(spectrum) + np.finfo(float).tiny)
    steps = np.minimum(np.round((decibels.max() - decibels) / _STEP_DB), 255).astype(np.uint8)
    return base64.b64encode(len(samples).to_bytes(_LENGTH_BYTES, "little") + steps.tobytes()).decode()


def find_copies(fingerprints: Sequence[str]) -> list[int]:
    """Return for each fingerprint the place of the first that is of the same recording, which may be its own."""
    first_places: dict[str, int] = {}
    parents = [first_places.setdefault(text, place) if text else place for place, text in enumerate(fingerprints)]

    def root(place: int) -> int:
        while parents[place] != place:
            parents[place] = parents[parents[place]]
            place = parents[place]
        return place

    if len(first_places) > 1:
        places = list(first_places.values())
        table = np.frombuffer(b"".join(map(base64.b64decode, first_places)), np.uint8).reshape(len(places), -1)
        lengths, steps = table[:, :_LENGTH_BYTES].copy().view("<i4")[:, 0], table[:, _LENGTH_BYTES:]
        for one, other in _likely_pairs(lengths, steps):
            earlier, later = sorted((root(places[one]), root(places[other])))
            if earlier != later and _are_copies(steps[[one, other]], lengths[one]):
                parents[later] = earlier
    return [root(place) for place in range(len(parents))]


def _fade_ends(samples: np.ndarray) -> np.ndarray:
    """A hum that is cut off leaks into all frequencies. The fades go by energy, so that padding does not move them."""
    centred = samples - samples.mean(dtype=float)
    energy = np.cumsum(np.square(centred))
    share = np.minimum(np.minimum(energy, energy[-1] - energy) / (_FADED_SHARE * energy[-1]), 1)
    return centred * share * share * (3 - 2 * share)


def _magnitudes(steps: np.ndarray) -> np.ndarray:
    return 10 ** (steps.astype(np.float32) * (-_STEP_DB / 20))


def _fine_structure(steps: np.ndarray) -> np.ndarray:
    """Return each magnitude's rank among its neighbours, which owes nothing to the stethoscope or to a line of hum.

    Loud stretches of the spectrum weigh more, since a codec keeps them best.
    """
    blocks = steps.reshape(len(steps), -1, _RANKED_BINS)
    order = blocks.argsort(kind="stable")
    ranks = order.argsort().astype(np.float32) - (_RANKED_BINS - 1) / 2
    medians = np.take_along_axis(blocks, order[..., [_RANKED_BINS // 2]], axis=-1)
    return _with_unit_length((ranks * np.sqrt(_magnitudes(medians))).reshape(len(steps), -1))


def _with_unit_length(rows: np.ndarray) -> np.ndarray:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _are_copies(steps: np.ndarray, length: int) -> bool:
    """Teaching sounds put different murmurs between the same beats, so every band must agree, and not only the sum."""
    structure, other_structure = _fine_structure(steps)
    one, other = _with_unit_length(_magnitudes(steps)).reshape(2, -1, _BAND_BINS)
    power, error = (one * other).sum(axis=1), np.square(one - other).sum(axis=1)
    allowed = _ERROR_OF_BAND * power + _ERROR_OF_LOUDEST * power.max() + _ERROR_OF_NOISE * error.min()
    return bool(structure @ other_structure >= np.interp(length, *_LEAST_CORRELATION) and (error <= allowed).all())


@cache
def _random_choices() -> tuple[np.ndarray, np.ndarray]:
    """Return the hash's hyperplanes, and for each order the bits that it sorts by."""
    rng = np.random.default_rng(0)
    planes = rng.standard_normal((_BINS, _HASH_BITS), np.float32)
    return planes, np.array([rng.permutation(_HASH_BITS)[:64] for _ in range(_ORDERS)])


def _likely_pairs(lengths: np.ndarray, steps: np.ndarray) -> list[tuple[int, int]]:
    """Return the pairs of rows that are worth comparing, in a time of n log n.

    Similar rows get similar hashes, and so are neighbours in one of several sorted orders (Charikar, 2002).
    """
    planes, orders = _random_choices()
    starts = range(0, len(steps), _ROWS_AT_ONCE)
    bits = np.concatenate([_fine_structure(steps[start : start + _ROWS_AT_ONCE]) @ planes > 0 for start in starts])
    hashes = np.packbits(bits, axis=1).view(np.uint64)
    pairs: set[tuple[int, int]] = set()
    for chosen in orders:
        order = np.packbits(bits.take(chosen, axis=1), axis=1).view(">u8")[:, 0].argsort(kind="stable")
        for gap in range(1, _NEIGHBOURS + 1):
            near = np.sort([order[:-gap], order[gap:]], axis=0)
            is_alike = np.bitwise_count(hashes[near[0]] ^ hashes[near[1]]).sum(axis=1) <= _MOST_DIFFERENT_BITS
            is_as_long = np.abs(lengths[near[0]] - lengths[near[1]]) <= _MOST_PADDING_SAMPLES
            pairs.update(zip(*near[:, is_alike & is_as_long].tolist(), strict=True))
    return sorted(pairs)
