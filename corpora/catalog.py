"""The table of corpora, and bringing one into a workspace."""

import importlib
import tempfile
from pathlib import Path

from pcgflow.corpora.params import CorporaParams
from pcgflow.corpora.public.corpus import PublicCorpus
from pcgflow.corpora.public.download import obtain
from pcgflow.corpora.raw import ingest


def corpus_module(name: str) -> str:
    """The name of the module that reads a corpus."""
    special = {"own": "pcgflow.corpora.own.folder", "simulated": "pcgflow.corpora.simulated.patients"}
    return special.get(name, f"pcgflow.corpora.public.{name}")


def public_corpus(name: str) -> PublicCorpus:
    corpus: PublicCorpus = importlib.import_module(corpus_module(name)).CORPUS
    return corpus


def import_corpus(name: str, params: CorporaParams, home: Path, target: Path, origin: str | None = None) -> None:
    """Fill `target` with a corpus. Relative paths in `params` start at `home`.

    A corpus's module is loaded by name, so that a change to one is no change to the others.
    """
    module = importlib.import_module(corpus_module(name))
    if name == "simulated":
        with tempfile.TemporaryDirectory() as scratch:
            ingest(name, module.write_corpus(Path(scratch), params.simulated.patients, params.simulated.seed), target)
    elif name == "own":
        folder = home / Path(params.own.path).expanduser()
        if not folder.is_dir() and target.exists():
            return  # The imported copy is all there is on this machine.
        ingest(name, module.read(folder, params.own.task, params.own.encoding), target, origin)
    else:
        copy = getattr(params, name).path
        with obtain(module.CORPUS, home / Path(copy).expanduser() if copy else None) as recordings:
            ingest(name, recordings, target)
