"""The words for a verdict and its reason. They are made at the output, and no code reads them back."""

from collections.abc import Iterable
from typing import NamedTuple

from pcgflow.corpora.tasks import none_found
from pcgflow.features.segmentation.segmenter import OUT_OF_RANGE


class Wording(NamedTuple):
    """Why a recording is `unsure`, and what to do about it."""

    cause: str
    advice: str = ""

    def __str__(self) -> str:
        return ": ".join(filter(None, self))


_AGAIN = "record again for 15 s in a quiet room, with the chest piece held still on bare skin"
_MASKED_BY = {
    "voices": ("voices", "record again while nobody speaks or cries"),
    "breathing": ("breathing", "record again during a held breath"),
    "hiss": ("a hiss", "record again with the device's volume up, and away from fans"),
    "rumble": ("a rumble", "record again with the chest piece and its tube held still"),
    "other": ("noise", _AGAIN),
}
REASONS = {
    "silence": Wording("silence"),
    "too_short": Wording("too short to judge", "record for 15 s"),
    "no_heartbeat": Wording(
        "no clear heartbeat",
        "it is like noise, speech, music or an ECG; check that it is the sound of a chest piece on the chest",
    ),
    "no_band": Wording("its sample rate is too low"),
    "out_of_range": Wording(OUT_OF_RANGE),
    "too_noisy": Wording("too noisy to judge", _AGAIN),
    "parts_disagree": Wording("the parts of the recording disagree"),
    "unsure_in_fold": Wording("it was unsure in the fold that was trained without its person"),
    "no_probability": Wording("the model gave no finite probability for it"),
    **{
        f"masked_by_{noise}": Wording("too noisy to tell", f"{sound} could hide a murmur; {advice}")
        for noise, (sound, advice) in _MASKED_BY.items()
    },
}
"""Every reason for `unsure`, by the value that stands for it."""
_SENTENCES = {
    ("murmur", "murmur"): "A murmur was heard",
    ("murmur", "normal"): "No murmur was heard",
    ("abnormal", "abnormal"): "It sounds abnormal",
    ("abnormal", "normal"): "It sounds normal",
}


def list_notes(task: str, label: str | None, reason: str | None, remarks: Iterable[str]) -> list[str]:
    """Return what is to be said of a recording with this verdict. The `remarks` hold for any verdict."""
    notes = [reason and str(REASONS[reason]), none_found(task) if label == "normal" else None, *remarks]
    return list(dict.fromkeys(filter(None, notes)))


def join_notes(notes: Iterable[str | None]) -> str | None:
    """Return the field `note`, which has each of these once."""
    return "; ".join(dict.fromkeys(filter(None, notes))) or None


def verdict_sentence(task: str, label: str | None) -> str:
    """Return the verdict of a recording or a person in plain words."""
    if label is None:
        return "It could not be judged"
    for_any_task = {task: f"It sounds like {task}", "normal": f"No {task} found", "unsure": "Unsure"}
    return _SENTENCES.get((task, label), for_any_task[label])
