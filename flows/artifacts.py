"""Reports on a flow run's page."""

from collections.abc import Sequence

from prefect.artifacts import create_markdown_artifact


def publish(key: str, lines: Sequence[str]) -> None:
    """As an indented code block, in which a file's name cannot become a link or markup."""
    create_markdown_artifact("\n".join(f"    {part}" for line in lines for part in line.splitlines()), key=key)
