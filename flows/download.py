"""The stage `download`: one corpus into `data/raw/`."""

import logging
from typing import Any

from prefect import State, flow, task
from prefect.cache_policies import NO_CACHE

from pcgflow.common.errors import NetworkError
from pcgflow.common.text import printable, some_of
from pcgflow.corpora.catalog import import_corpus
from pcgflow.corpora.names import is_own
from pcgflow.corpora.own.withdrawals import Withdrawn
from pcgflow.corpora.params import CorporaParams
from pcgflow.corpora.raw import LISTING, drop_withdrawn, read_listing
from pcgflow.upkeep.withdrawals import collect_withdrawals
from pcgflow.workspace.own_folder import origin_to_import
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.withdrawals import read_withdrawn

log = logging.getLogger(__name__)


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
    withdrawn = read_withdrawn(workspace)
    if origin := origin_to_import(workspace, corpora.own_folder(name, workspace.home)):
        before = _imported(workspace, name, withdrawn)
        import_corpus(name, corpora, workspace.home, workspace.raw(name), origin, withdrawn)
        if gone := sorted(before - _imported(workspace, name, withdrawn)):
            log.warning("%d recordings are gone since the last import: %s.", len(gone), printable(some_of(gone)))
    # A new clone has only now got the recordings that uncover the withdrawals' keys.
    drop_withdrawn(workspace.raw(name), collect_withdrawals(workspace))


def _imported(workspace: Workspace, name: str, withdrawn: Withdrawn) -> set[str]:
    if not (workspace.raw(name) / LISTING).exists():
        return set()
    drop_withdrawn(workspace.raw(name), withdrawn)
    return set(read_listing(workspace.raw(name)).dropna(subset="file")["id"])
