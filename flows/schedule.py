"""Checking a schedule's times, and the systemd unit that keeps it running."""

import asyncio
import logging
import sys
import zoneinfo
from datetime import datetime

from prefect.schedules import Cron, Schedule
from prefect.server.schemas.schedules import CronSchedule

from pcgflow.common.errors import PcgflowError
from pcgflow.upkeep.messages import WEBHOOK_VARIABLE
from pcgflow.workspace.paths import Workspace

log = logging.getLogger(__name__)

_FIELDS = 5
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


def next_times(cron: str, timezone: str, start: datetime | None = None) -> list[datetime]:
    """Return the next three times of a cron line as Prefect's server computes them, or say what is wrong with it."""
    if timezone not in zoneinfo.available_timezones():
        raise PcgflowError(f"There is no time zone {timezone}; use a name such as UTC or Europe/Lisbon.")
    not_cron = PcgflowError(
        f"{cron!r} is not a cron line; give five fields (minute, hour, day, month and weekday), "
        "such as '0 2 * * *' for 02:00 daily."
    )
    if len(cron.split()) > _FIELDS:  # Prefect takes a sixth field for the second, and other tools take the first.
        raise not_cron
    try:
        schedule = CronSchedule(cron=cron, timezone=timezone)
    except ValueError:
        raise not_cron from None
    try:
        return list(asyncio.run(schedule.get_dates(3, start)))
    except ValueError:
        raise PcgflowError(f"The cron line {cron!r} names a date that never comes; mend its day or month.") from None


def cron_schedule(cron: str, timezone: str) -> Schedule:
    """Return Prefect's schedule for a cron line, and log its next times, so that a mistake in it shows at once."""
    times = ", ".join(f"{time:%a %Y-%m-%d %H:%M}" for time in next_times(cron, timezone))
    log.info("The next three runs are on %s (%s).", times, timezone)
    return Cron(cron, timezone=timezone)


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
