"""Sending the runs to the workspace's remotes."""

from pcgflow.registry.aliases import all_versions
from pcgflow.registry.result import INCOMPLETE
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.snapshots import push


def push_versions(workspace: Workspace) -> None:
    """Push today's data, and the commit and the data of every registered version that can still be restored."""
    versions = [version for version in all_versions(workspace) if version.may_serve() and not version.flag(INCOMPLETE)]
    push(workspace, [version.commit for version in versions if version.commit])
