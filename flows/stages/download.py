"""The stage `download`: one corpus into `data/raw/`."""

from functools import partial

from pcgflow.corpora.catalog import import_corpus
from pcgflow.flows.runtime.workers.jobs import run_with_retries
from pcgflow.flows.workspace.fingerprints import own_digest
from pcgflow.flows.workspace.params import Params
from pcgflow.flows.workspace.paths import Workspace


def run(workspace: Workspace, params: Params, corpus: str) -> None:
    """Download, generate or copy a corpus. Call this inside a flow."""
    origin = own_digest(workspace, params.corpora.own) if corpus == "own" else None
    work = partial(import_corpus, corpus, params.corpora, workspace.home, workspace.raw(corpus), origin)
    run_with_retries(f"get {corpus}", work)
