"""Going on without a corpus that cannot be had, or without the recordings that a folder has lost."""

from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import suggest
from pcgflow.corpora.catalog import public_corpus
from pcgflow.corpora.names import is_own
from pcgflow.corpora.own import folder as own_folder
from pcgflow.corpora.tasks import BUILT_IN
from pcgflow.workspace.init import change_params
from pcgflow.workspace.lost_recordings import accept_losses
from pcgflow.workspace.own_folder import holds_recordings, last_origin
from pcgflow.workspace.params import Params, load_params
from pcgflow.workspace.paths import Workspace


def drop_corpus(workspace: Workspace, corpus: str) -> list[str]:
    """Take a corpus out of params.yaml, with the models of each task that only it had positive recordings for.

    Returns a line for each change.
    """
    params = load_params(workspace.params)
    if corpus not in params.corpora.use:
        raise PcgflowError(f"corpora.use has no {corpus}; {suggest(corpus, params.corpora.use)}")
    others = [name for name in params.corpora.use if name != corpus]
    lost = _tasks_with_positives(workspace, params, corpus)
    for other in others:
        if lost:
            lost -= _tasks_with_positives(workspace, params, other)
    dropped = [name for name, choice in params.train.models.items() if choice.task in lost]
    if not others or len(dropped) == len(params.train.models):
        raise PcgflowError(f"Without {corpus} no model could be trained; first add another corpus to corpora.use.")
    with change_params(workspace.root) as content:
        content["corpora"]["use"].remove(corpus)
        for name in dropped:
            del content["train"]["models"][name]

    lines = [f"Removed {corpus} from corpora.use."]
    if dropped:
        lines.append(f"Removed {', '.join(dropped)} from train.models, as no positive recordings are left for them.")
    external = {source for sources in params.evaluate.unheard.values() for source in sources}
    if any(source.partition("-")[0] == corpus for source in external):
        lines.append("It held the external source, so the ranking now says less about other stethoscopes.")
    return lines


def drop_missing(workspace: Workspace, corpus: str) -> list[str]:
    """Let the next run go on without the recordings that one of the team's folders has lost, and say so."""
    corpora = load_params(workspace.params).corpora
    if corpus not in corpora.used_folders:
        raise PcgflowError(f"--missing is for a folder of your own in corpora.use, which {corpus} is not; name one.")
    own = corpora.own_folder(corpus, workspace.home)
    accept_losses(workspace, own)
    return [f"The next run imports {own.path} as it is now, without the recordings that it has lost."]


def _tasks_with_positives(workspace: Workspace, params: Params, corpus: str) -> set[str]:
    if corpus == "simulated":
        return set(BUILT_IN)
    if not is_own(corpus):
        return {public_corpus(corpus).task}
    own = params.corpora.own_folder(corpus, workspace.home)
    if not holds_recordings(own):  # The last import, which then stands for it, may have any of the tasks.
        return set(own.params.task_names) if last_origin(workspace, own) else set()
    recordings = own_folder.read(own)
    return {task for recording in recordings for task, is_positive in recording.labels.items() if is_positive}
