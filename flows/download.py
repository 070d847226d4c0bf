"""The stage `download`: one corpus into `data/raw/`."""

from typing import Any

from prefect import State, flow, task
from prefect.cache_policies import NO_CACHE

from pcgflow.common.errors import NetworkError
from pcgflow.common.files import replacing
from pcgflow.corpora.catalog import import_corpus
from pcgflow.corpora.names import is_own
from pcgflow.corpora.params import CorporaParams
from pcgflow.corpora.raw import LISTING, drop_withdrawn
from pcgflow.upkeep.withdrawals import collect_withdrawals
from pcgflow.workspace.lost_recordings import check_losses
from pcgflow.workspace.own_folder import origin_to_import
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.withdrawals import read_withdrawn


@flow(name="pcgflow-download", flow_run_name="download@{corpus}", persist_result=False)
def download(workspace: Workspace, corpus: str, corpora: CorporaParams) -> None:
    """Download, generate or copy a corpus."""
    if is_own(corpus):
        import_own_folder(workspace, corpus, corpora)
    else:
        get_corpus(workspace, corpus, corpora)


def _network_failed(_task: object, _run: object, state: State[Any]) -> bool:
    return isinstance(state.data, NetworkError)


@task(retries=2, retry_delay_seconds=[3, 10], retry_condition_fn=_network_failed, cache_policy=NO_CACHE)
def get_corpus(workspace: Workspace, corpus: str, corpora: CorporaParams) -> None:
    """Import a public or the simulated corpus."""
    import_corpus(corpus, corpora, workspace.home, workspace.raw(corpus))


@task(cache_policy=NO_CACHE)
def import_own_folder(workspace: Workspace, name: str, corpora: CorporaParams) -> None:
    """Import one of the team's folders, unless its last import has to stand for it."""
    own, raw, withdrawn = corpora.own_folder(name, workspace.home), workspace.raw(name), read_withdrawn(workspace)
    if origin := origin_to_import(workspace, own):
        if (raw / LISTING).exists():  # Those who withdrew are not lost, and no message may name them.
            drop_withdrawn(raw, withdrawn)
        # This limit of the next stage changes no output here. It only spares a hopeless import.
        most_missing = load_params(workspace.params).index.max_unreadable
        with replacing(raw) as draft:
            import_corpus(name, corpora, workspace.home, draft, origin, withdrawn, most_missing)
            check_losses(workspace, own, origin, draft)
    # A new clone has only now got the recordings that uncover the withdrawals' keys.
    drop_withdrawn(raw, collect_withdrawals(workspace))
