"""Hashing patients' IDs with a key that only the team's recordings uncover.

IDs are easy to guess, so anyone could test them against plain hashes. A file of keyed hashes holds its key once for
each of some recordings, masked by an HMAC under that recording's digest.
"""

import hmac
from collections.abc import Iterable

from pcgflow.common.hashing import DIGEST_LENGTH, digest, name_hash

HiddenKeys = frozenset[tuple[str, str]]
"""Pairs of a recording's `name_hash`, and a masked key followed by its mask's salt."""


def _hmac(key: str, text: str) -> str:
    return hmac.digest(key.encode(), text.encode(errors="backslashreplace"), "sha256").hex()[:DIGEST_LENGTH]


def _xor(first: str, second: str) -> str:
    return f"{int(first, 16) ^ int(second, 16):0{DIGEST_LENGTH}x}"


def keyed_hash(key: str, name: str) -> str:
    """Return a short hash of a name, which nobody can compute without the key."""
    return _hmac(key, name)[:16]


def stored_hashes(key: str, name: str) -> tuple[str, str]:
    """Return the hashes that a stored file may have of a name: today's, and that of the formats without HMAC."""
    return keyed_hash(key, name), name_hash(key + name)


def hide_key(key: str, audio_digests: Iterable[str]) -> HiddenKeys:
    """Return the key in a form that each of these recordings uncovers."""
    salt = keyed_hash(key, "salt")
    return frozenset((name_hash(audio), _xor(key, _hmac(audio, salt)) + salt) for audio in audio_digests)


def uncover_keys(hidden_keys: HiddenKeys, audio_digests: Iterable[str]) -> set[str]:
    """Return the keys that these recordings uncover. Format 2 of heard.json has masks without a salt."""
    audio = {name_hash(each): each for each in audio_digests}
    keys = set()
    for name, hidden in hidden_keys:
        if name in audio:
            masked, salt = hidden[:DIGEST_LENGTH], hidden[DIGEST_LENGTH:]
            keys.add(_xor(masked, _hmac(audio[name], salt) if salt else digest(["key", audio[name]])))
    return keys
