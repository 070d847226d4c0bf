"""What shows on a flow run's page: reports and tags."""

from collections.abc import Sequence

from prefect import runtime
from prefect.artifacts import create_markdown_artifact
from prefect.client.orchestration import get_client

_RUN_ID_CHARACTERS = 8


def publish(key: str, lines: Sequence[str]) -> None:
    """Show `lines` on the run's page, as an indented code block, where a file's name cannot become a link or markup."""
    code_block = "\n".join(f"    {part}" for line in lines for part in line.splitlines())
    create_markdown_artifact(code_block, key=key)


def tag_this_run() -> str:
    """Give the current flow run a tag of its own, and return it.

    Stage runs are processes of DVC's and so not subflows; they and their caller share this tag.
    """
    tag = f"run-{runtime.flow_run.id[:_RUN_ID_CHARACTERS]}"
    with get_client(sync_client=True) as client:
        client.update_flow_run(runtime.flow_run.id, tags=[*runtime.flow_run.tags, tag])
    return tag
