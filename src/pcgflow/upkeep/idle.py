"""What a run would do, told in less time than it takes to start Prefect's server."""

from pcgflow.common.errors import PcgflowError
from pcgflow.common.memo import Memo
from pcgflow.registry.aliases import aliased, new_challengers
from pcgflow.registry.result import Decision
from pcgflow.workspace.dvc import changed_stages
from pcgflow.workspace.fingerprints import fingerprints
from pcgflow.workspace.params import Params
from pcgflow.workspace.paths import Workspace

_ALWAYS_RUN = ("check", "register")


def outdated_stages(workspace: Workspace, params: Params) -> list[str]:
    """Return the stages that DVC finds changed, and those whose fingerprint the stage `check` would change."""
    stored, stages = Memo(workspace.fingerprints).values, []
    for kind, today in fingerprints(workspace, params).items():
        if kind in ("download", "train"):
            stages += [f"{kind}@{item}" for item in today if today[item] != stored.get(kind, {}).get(item)]
        elif today != stored.get(kind):
            stages.append("featurize" if kind == "stores" else kind)
    changed = changed_stages(workspace) if stored else {}
    stages += [name for name, causes in changed.items() if name not in _ALWAYS_RUN or causes != ["always changed"]]
    return list(dict.fromkeys(stages))


def standing_decisions(workspace: Workspace, params: Params) -> list[Decision] | None:
    """Return the gate's last decisions, or None if a stage or the gate has work."""
    try:
        if outdated_stages(workspace, params):
            return None
    except PcgflowError:  # The run names the cause.
        return None
    from pcgflow.registry.promotion import standing_decision
    from pcgflow.registry.versions import Registry

    registry = Registry(workspace)
    if new_challengers(workspace):
        return None
    for champion in aliased(workspace, "champion").values():
        if champion.task in params.train.tasks:
            registry.check_files(champion)
    decisions = [standing_decision(workspace, registry, task, params) for task in params.train.tasks]
    return list(filter(None, decisions)) if all(decisions) else None
