"""Short messages to a chat's webhook, in the form that Slack and Mattermost accept."""

import html
import logging
import os
import re
import threading
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime

from pcgflow.common.files import write_text
from pcgflow.common.text import printable
from pcgflow.corpora.names import BUILT_IN_CORPORA
from pcgflow.registry.result import Decision
from pcgflow.workspace.paths import Workspace

log = logging.getLogger(__name__)

WEBHOOK_VARIABLE = "PCGFLOW_WEBHOOK_URL"
_PATIENCE_SECONDS = 10
_RETRY_SECONDS, _LONGEST_WAIT_SECONDS = (1, 4), 30
_LAST_FAILURE = "lost_message.txt"
_LONGEST_QUOTE = 400
_STAGE = re.compile(r"Stage [\w@-]+")
_OF_NO_PATIENT = re.compile(
    r"It was killed|Another run \(|(Stage [\w@-]+: )?The disk (is full|has )"
    rf"|Stage download@({'|'.join(BUILT_IN_CORPORA)}):"
)
_WORTH_TELLING = {
    "promoted": "was promoted to champion",
    "forced": "was promoted to champion by force",
    "restored": "is the champion again",
    "awaiting approval": "is awaiting approval",
    "withdrawn": "lost its aliases, since it learnt from a person who withdrew",
}


def tell_failure(workspace: Workspace, cause: str) -> None:
    """Send a message about a failed run. Most causes may quote a patient's data, so of those only the stage is told."""
    if _OF_NO_PATIENT.match(cause):
        send(workspace, [f"The run failed: {_quoted(cause)}"])
    else:
        stage = _STAGE.match(cause)
        send(workspace, [f"The run failed{f': {_quoted(stage[0])}' if stage else ''}. `pcgflow status` has the cause."])


def tell_decisions(workspace: Workspace, decisions: Iterable[Decision], drift: Sequence[str] = ()) -> None:
    """Send one message about those decisions that change a champion or wait for a person, if there are any."""
    lines = []
    for decision in decisions:
        if decision.outcome in _WORTH_TELLING:
            lines.append(f"{_quoted(decision.model)} {_WORTH_TELLING[decision.outcome]}.")
        if decision.outcome == "awaiting approval":
            lines[-1] += f" Run `pcgflow promote --task {decision.task} --version {decision.version}`."
    if lines:
        send(workspace, [*lines, *map(_quoted, drift)])


def _quoted(text: str) -> str:
    """As code, in which a user's text can be no mention, link or markup in either chat."""
    text = printable(text).replace("`", "'")
    if len(text) > _LONGEST_QUOTE:
        text = text[:_LONGEST_QUOTE] + "\N{HORIZONTAL ELLIPSIS}"
    return f"`{html.escape(text, quote=False)}`"


def last_failure(workspace: Workspace) -> str | None:
    """Return when and why the last message was lost, unless a later one has arrived."""
    with suppress(OSError):
        return (workspace.state / _LAST_FAILURE).read_text(encoding="utf-8")
    return None


def send(workspace: Workspace | None, lines: list[str]) -> str | None:
    """Send a message if there is a webhook, and return why it was lost, if it was. Never raises."""
    address = os.environ.get(WEBHOOK_VARIABLE)
    if not address:
        return None
    text = (f"pcgflow, {_quoted(workspace.home.name)}: " if workspace else "pcgflow: ") + "\n".join(lines)
    for wait_s in (*_RETRY_SECONDS, 0):
        problem, asked_s = _post(address, text)
        if asked_s is None or not wait_s:
            break
        time.sleep(min(max(wait_s, asked_s), _LONGEST_WAIT_SECONDS))
    if problem:
        log.warning("The webhook in %s did not take the message (%s).", WEBHOOK_VARIABLE, problem)
    with suppress(OSError):
        if workspace and problem:
            write_text(workspace.state / _LAST_FAILURE, f"{datetime.now().astimezone():%Y-%m-%d %H:%M %Z}, {problem}")
        elif workspace:
            (workspace.state / _LAST_FAILURE).unlink(missing_ok=True)
    return problem


def _post(address: str, text: str) -> tuple[str | None, float | None]:
    """What went wrong, and if that may pass, how long the server asks to wait.

    The address is a secret, so no exception's text is kept.
    """
    import requests

    outcome: tuple[str | None, float | None] = ("it did not answer in time", None)

    def post() -> None:
        nonlocal outcome
        try:
            # Slack answers a mistyped address with a redirect to a page that gives 200.
            with requests.post(
                address, json={"text": text}, timeout=_PATIENCE_SECONDS, stream=True, allow_redirects=False
            ) as response:
                status, asked = response.status_code, response.headers.get("Retry-After", "")
            wait_s = (int(asked) if asked.isdecimal() else 0) if status == 429 or status >= 500 else None
            outcome = (None, None) if 200 <= status < 300 else (f"it answered {status}", wait_s)
        except Exception as error:
            outcome = (type(error).__name__, None)

    # urllib3 logs addresses, and a time-out for each read does not bound a server that drips.
    transport = logging.getLogger("urllib3")
    level = transport.level
    transport.setLevel(logging.CRITICAL)
    sender = threading.Thread(target=post, daemon=True)
    sender.start()
    sender.join(_PATIENCE_SECONDS)
    transport.setLevel(level)
    return outcome
