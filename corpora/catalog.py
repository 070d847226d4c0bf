"""The table of corpora, and importing one into a workspace."""

import importlib
import tempfile
from pathlib import Path
from types import ModuleType

from pcgflow.corpora.names import is_own, reader_module
from pcgflow.corpora.own.withdrawals import Withdrawn
from pcgflow.corpora.params import CorporaParams
from pcgflow.corpora.public.corpus import PublicCorpus
from pcgflow.corpora.public.download import obtain
from pcgflow.corpora.raw import ingest


def _reader(name: str) -> ModuleType:
    """Loaded by name, so that a change to one corpus's code is no change to the others'."""
    return importlib.import_module(f"pcgflow.{reader_module(name)}")


def public_corpus(name: str) -> PublicCorpus:
    """Return the description of a public corpus."""
    corpus: PublicCorpus = _reader(name).CORPUS
    return corpus


def import_corpus(
    name: str,
    params: CorporaParams,
    home: Path,
    target: Path,
    origin: str | None = None,
    withdrawn: Withdrawn | None = None,
    most_missing: float = 1,
) -> None:
    """Fill `target` with a corpus. Relative paths in `params` start at `home`."""
    if name == "simulated":
        with tempfile.TemporaryDirectory() as scratch:
            recordings = _reader(name).write_corpus(Path(scratch), params.simulated.patients, params.simulated.seed)
            ingest(name, recordings, target)
    elif is_own(name):
        folder = params.own_folder(name, home)
        ingest(name, _reader(name).read(folder, withdrawn, most_missing), target, origin, folder.id_scope)
    else:
        path = getattr(params, name).path
        copy = home / Path(path).expanduser() if path else None
        with obtain(public_corpus(name), copy) as recordings:
            ingest(name, recordings, target)
