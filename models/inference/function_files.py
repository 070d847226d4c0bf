"""files.zip: the `files` of a model's feature functions. Those of a custom network are in its graph and weights."""

import zipfile
from pathlib import Path

from pcgflow.common.hashing import bytes_digest
from pcgflow.models.inference.card import Card, damaged

ARCHIVE = "files.zip"


def write_function_files(folder: Path, card: Card) -> None:
    """Write the archive if the model has such files. It holds no times, so the same files give the same bytes."""
    contents = {name: data for _, each in card.plan.stores if each.code for name, data in each.code.data.items()}
    if contents:
        with zipfile.ZipFile(folder / ARCHIVE, "w") as archive:
            for name in sorted(contents):
                archive.writestr(zipfile.ZipInfo(name), contents[name])


def with_function_files(card: Card, folder: Path) -> Card:
    """Return a saved model's card with those files, which must be the ones that its code.json names."""
    front_ends = dict(card.plan.front_ends)
    for store, front_end in card.plan.stores:
        if (code := front_end.code) and code.data_digests:
            try:
                with zipfile.ZipFile(folder / ARCHIVE) as archive:
                    data = {name: archive.read(name) for name in code.data_digests}
            except (OSError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile):
                raise damaged(folder) from None
            if {name: bytes_digest(content) for name, content in data.items()} != code.data_digests:
                raise damaged(folder)
            front_ends[store] = front_end.with_code(code.model_copy(update={"data": data}))
    return card.model_copy(update={"plan": card.plan.model_copy(update={"front_ends": front_ends})})
