import socket
from datetime import UTC, datetime

import pytest

from pcgflow.common.ports import free_port
from pcgflow.flows.history import next_run
from pcgflow.registry.result import Version
from pcgflow.upkeep import messages
from pcgflow.upkeep.services import check_webhook
from pcgflow.upkeep.status import status_lines
from pcgflow.workspace.paths import Workspace
from support.servers import TOKEN, webhook

VERSION = Version("AS", "pcgflow-AS", 3, {"architecture": "pcgnet"}, [], None, datetime.now(UTC))


def test_one_message_tells_only_what_matters_and_a_users_text_stays_text(tmp_path, monkeypatch):
    workspace = Workspace.at(tmp_path / "<!channel>")
    with webhook() as (address, texts):
        monkeypatch.setenv("PCGFLOW_WEBHOOK_URL", address)
        messages.tell_decisions(workspace, [VERSION.decision(outcome, []) for outcome in ("refused", "unchanged")])
        messages.tell_decisions(
            workspace, [VERSION.decision(outcome, []) for outcome in ("promoted", "awaiting approval")]
        )
        messages.tell_failure(workspace, "Stage download@pascal: `@all\n" + "x" * 9000)
        for cause in (
            "Stage download@south: 'HIV' (1, from line 3)",
            "Mend labels.csv: 'HIV'",
            "KeyError: 'Stage HIV'",
        ):
            messages.tell_failure(workspace, cause)
    assert texts[0].splitlines() == [
        "pcgflow, `&lt;!channel&gt;`: `pcgflow-AS/3 (pcgnet)` was promoted to champion.",
        "`pcgflow-AS/3 (pcgnet)` is awaiting approval. Run `pcgflow promote --task AS --version 3`.",
    ]
    assert "The run failed: `Stage download@pascal: '@all\\nxx" in texts[1]
    assert (len(texts), len(texts[1]) < 500) == (5, True)
    assert "`Stage download@south`" in texts[2] and "HIV" not in "".join(texts)


@pytest.mark.parametrize("fault", ["closed", "silent", "error", "no address"])
def test_a_webhook_that_is_down_raises_nothing_and_its_address_is_not_logged(tmp_path, monkeypatch, caplog, fault):
    caplog.set_level("DEBUG")
    monkeypatch.setattr(messages, "_PATIENCE_SECONDS", 0.5)
    with webhook(404) as (failing, _), socket.create_server(("127.0.0.1", 0)) as silent:
        ports = {"closed": free_port(), "silent": silent.getsockname()[1]}
        addresses = {name: f"http://127.0.0.1:{port}/{TOKEN}" for name, port in ports.items()}
        monkeypatch.setenv("PCGFLOW_WEBHOOK_URL", {**addresses, "error": failing, "no address": TOKEN}[fault])
        messages.tell_failure(Workspace.at(tmp_path), "a cause")
    assert "did not take the message" in caplog.text
    assert TOKEN not in caplog.text


@pytest.mark.parametrize(
    ("statuses", "attempts", "lost"),
    [([302], 1, "302"), ([404], 1, "404"), ([429, 503], 3, None), ([500] * 3, 3, "500"), ([204], 1, None)],
)
def test_only_a_2xx_is_delivered_and_status_shows_the_last_loss(tmp_path, monkeypatch, statuses, attempts, lost):
    def shown():
        return dict(status_lines(workspace, [], next_run)).get("Webhook", "")[-3:] or None

    workspace = Workspace.at(tmp_path)
    monkeypatch.setattr(messages, "_RETRY_SECONDS", (0.01, 0.01))
    with webhook(*statuses) as (address, texts):
        monkeypatch.setenv("PCGFLOW_WEBHOOK_URL", address)
        messages.tell_failure(workspace, "a cause")
        assert (len(texts), shown()) == (attempts, lost)
        assert [finding.state for finding in check_webhook(workspace, sends_message=True)] == ["ok"]
    assert ("test message" in texts[-1], shown()) == (True, None)
