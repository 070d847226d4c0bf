"""Checking a schedule's times, and the systemd unit that keeps it running."""

import sys
import zoneinfo

from prefect.schedules import Cron, Schedule

from pcgflow.common.errors import PcgflowError
from pcgflow.upkeep.messages import WEBHOOK_VARIABLE
from pcgflow.workspace.paths import Workspace

_UNIT = """\
# Save this as ~/.config/systemd/user/{name}.service, and run:
#   systemctl --user enable --now {name}
#   loginctl enable-linger
[Unit]
Description=pcgflow: retraining on a schedule

[Service]
WorkingDirectory={folder}
# For {webhook} and other settings, one NAME=value a line. Let only yourself read it.
EnvironmentFile=-{folder}/.pcgflow/environment
ExecStart={command}
Restart=always
RestartSec=60
# The schedule gets SIGTERM alone, so that Prefect's server is still there to record it.
KillMode=mixed
# A training that runs out of memory fails its run, and leaves the schedule.
OOMPolicy=continue

[Install]
WantedBy=default.target
"""


def cron_schedule(cron: str, timezone: str) -> Schedule:
    """Return Prefect's schedule for a cron line, or say what is wrong with it."""
    if timezone not in zoneinfo.available_timezones():
        raise PcgflowError(f"There is no time zone {timezone}; use a name such as UTC or Europe/Lisbon.")
    try:
        return Cron(cron, timezone=timezone)
    except ValueError:
        raise PcgflowError(
            f"{cron!r} is not a cron line; give five fields, such as '0 2 * * *' for 02:00 daily."
        ) from None


def systemd_unit(workspace: Workspace, cron: str, timezone: str, push: bool = False) -> str:
    """Return the text of a user's service that runs `pcgflow schedule` in the workspace."""
    cron_schedule(cron, timezone)
    folder = str(workspace.home)
    if not folder.isprintable() or folder != folder.strip() or "\\" in folder:
        raise PcgflowError(f"systemd cannot name the folder {folder!r}; rename it.")
    arguments = ["-P", "-m", "pcgflow", "schedule", "--cron", " ".join(cron.split()), "--timezone", timezone]
    arguments += ["--push"] if push else []
    return _UNIT.format(
        name=f"pcgflow-{workspace.tag}",
        folder=folder.replace("%", "%%"),
        webhook=WEBHOOK_VARIABLE,
        command=" ".join(map(_quoted, [sys.executable, *arguments])),
    )


def _quoted(word: str) -> str:
    """systemd expands specifiers that start with a percent sign, also in quotes."""
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"').replace("%", "%%") + '"'
