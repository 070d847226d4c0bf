"""PASCAL Classifying Heart Sounds Challenge (Bentley et al., 2011), in its own or Kaggle's layout."""

import re
from pathlib import Path

from pcgflow.corpora.audio.decoding import find_audio
from pcgflow.corpora.public.corpus import Distribution, PublicCorpus
from pcgflow.corpora.recording import Recording

_LABELS = {
    "normal": "normal",
    "murmur": "murmur",
    "extrah": "extrahls",
    "artifact": "artifact",
    "extras": "extrastole",
}
_NAME = re.compile(r"(?P<patient>\d{3})_\d{13}_\w+$|\d{12}$")


def read(folder: Path) -> list[Recording]:
    """Return the labelled recordings of sets A and B under `folder`."""
    by_name = {}
    for file in find_audio(folder):
        match = _NAME.search(file.stem)
        if match is None:
            continue
        # Kaggle's tables do not match its files. Its labels lead the name; the publisher's name the folder.
        hint = (file.stem[: match.start()] or file.parent.name).lower()
        label = next((label for word, label in _LABELS.items() if word in hint), None)
        if label is None:
            continue
        subset = "b" if match["patient"] else "a"
        # Three file names occur among both the noisy and the clean recordings.
        noisy = "noisy" in hint
        kind = f"noisy{label}" if noisy else label
        name = f"{subset}-{kind}-{match[0]}"
        by_name[name] = Recording(
            name=name,
            file=file,
            source=f"pascal-{subset}",
            group=f"{subset}-{match['patient'] or match[0]}",
            labels={"murmur": label == "murmur"},
            poor_quality=label == "artifact" or noisy,
        )
    return [by_name[name] for name in sorted(by_name)]


CORPUS = PublicCorpus(
    name="pascal",
    read=read,
    distributions=(
        Distribution(
            bases=(
                "http://www.peterjbentley.com/heartchallenge/wav/",
                "http://istethoscope.peterjbentley.com/heartchallenge/wav/",
            ),
            files=(
                *(f"Atraining_{label}.zip" for label in ("normal", "murmur", "extrahs", "artifact")),
                *(f"Btraining_{label}.zip" for label in ("normal", "murmur", "extrasystole")),
            ),
        ),
        Distribution(
            bases=("https://github.com/mwidjaja1/Heartbeat-Prediction/archive/",),
            files=("786099428b7c24087ba918fc3bfa959a540a66b0.zip",),
        ),
    ),
    count=585,
    digest="38e7e3bc970e12bd466ff50533793a26",
)
