from pcgflow.corpora.catalog import bring
from pcgflow.flows.fingerprints import own_digest
from pcgflow.flows.params import Params
from pcgflow.flows.workspace import Workspace


def run(workspace: Workspace, params: Params, corpus: str) -> None:
    origin = own_digest(workspace, params.corpora.own) if corpus == "own" else None
    bring(corpus, params.corpora, workspace.home, workspace.raw(corpus), origin)
