"""The digest of one recording of each folder that this user has adapted a model to.

With it, `evaluate` can still compare that model's patient IDs with those of a folder that shares no audio with it.
"""

from contextlib import suppress

import platformdirs

from pcgflow.common.memo import Memo


def _memo() -> Memo:
    return Memo(platformdirs.user_data_path("pcgflow") / "keyring.json")


def remember_audio(audio_digest: str) -> None:
    """Keep a digest, if the user's folder can be written to."""
    with suppress(OSError):
        _memo().add({audio_digest: True})


def remembered_audio() -> list[str]:
    """Return all that were kept."""
    return list(_memo().values)
