"""Short messages to a chat's webhook, in the form that Slack and Mattermost accept."""

import html
import logging
import os
import threading
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from pcgflow.common.text import printable
from pcgflow.flows.workspace.paths import Workspace

if TYPE_CHECKING:
    from pcgflow.flows.registry.decisions import Decision

log = logging.getLogger(__name__)

WEBHOOK_VARIABLE = "PCGFLOW_WEBHOOK_URL"
_PATIENCE_SECONDS = 10
_LONGEST_QUOTE = 400
_WORTH_TELLING = {
    "promoted": "was promoted to champion",
    "forced": "was promoted to champion by force",
    "restored": "is the champion again, after a rollback",
    "awaiting approval": "is awaiting approval",
}


def tell_failure(workspace: Workspace, cause: str) -> None:
    """Send a message about a failed run."""
    _send(workspace, [f"The run failed: {_quoted(cause)}"])


def tell_decisions(workspace: Workspace, decisions: Iterable["Decision"], drift: Sequence[str] = ()) -> None:
    """Send one message about those decisions that change a champion or wait for a person, if there are any."""
    lines = []
    for decision in decisions:
        version = decision.version
        if decision.outcome in _WORTH_TELLING:
            lines.append(f"{_quoted(f'{version.name} ({version.kind})')} {_WORTH_TELLING[decision.outcome]}.")
        if decision.outcome == "awaiting approval":
            lines[-1] += f" Run `pcgflow promote --task {version.task} --version {version.number}`."
    if lines:
        _send(workspace, [*lines, *map(_quoted, drift)])


def _quoted(text: str) -> str:
    """As code, in which a user's text can be no mention, link or markup in either chat."""
    text = printable(text).replace("`", "'")
    if len(text) > _LONGEST_QUOTE:
        text = text[:_LONGEST_QUOTE] + "\N{HORIZONTAL ELLIPSIS}"
    return f"`{html.escape(text, quote=False)}`"


def _send(workspace: Workspace, lines: list[str]) -> None:
    """Never raises, and never waits for long. The address is a secret, so no exception's text is logged."""
    address = os.environ.get(WEBHOOK_VARIABLE)
    if not address:
        return
    import requests

    text = f"pcgflow, {_quoted(workspace.home.name)}: " + "\n".join(lines)
    problem: str | None = "it did not answer in time"

    def post() -> None:
        nonlocal problem
        try:
            with requests.post(address, json={"text": text}, timeout=_PATIENCE_SECONDS, stream=True) as response:
                problem = None if response.ok else f"it answered {response.status_code}"
        except Exception as error:
            problem = type(error).__name__

    # urllib3 logs addresses, and a time-out for each read does not bound a server that drips.
    transport = logging.getLogger("urllib3")
    level = transport.level
    transport.setLevel(logging.CRITICAL)
    sender = threading.Thread(target=post, daemon=True)
    sender.start()
    sender.join(_PATIENCE_SECONDS)
    transport.setLevel(level)
    if problem:
        log.warning("The webhook in %s did not take the message (%s).", WEBHOOK_VARIABLE, problem)
