"""What shows on a flow run's page: reports and tags."""

from collections.abc import Sequence

from prefect import runtime
from prefect.artifacts import create_markdown_artifact
from prefect.client.orchestration import get_client


def publish(key: str, lines: Sequence[str]) -> None:
    """As an indented code block, in which a file's name cannot become a link or markup."""
    create_markdown_artifact("\n".join(f"    {part}" for line in lines for part in line.splitlines()), key=key)


def tag_this_run() -> str:
    """Stage runs are processes of DVC's and so not subflows; they and their caller share this tag."""
    tag = f"run-{runtime.flow_run.id[:8]}"
    with get_client(sync_client=True) as client:
        client.update_flow_run(runtime.flow_run.id, tags=[*runtime.flow_run.tags, tag])
    return tag
