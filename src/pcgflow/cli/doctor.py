"""The command that checks a machine."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Annotated

from typer import Option

from pcgflow.common.errors import PcgflowError, explain
from pcgflow.common.text import printable
from pcgflow.workspace.paths import Workspace

if TYPE_CHECKING:
    from pcgflow.upkeep.doctor import Finding


def doctor(
    train: Annotated[bool, Option("--train", help="Also compare every network's steps with the CPU's.")] = False,
    device: Annotated[str | None, Option(help="auto, cpu, mps, cuda or cuda:1; by default train.device.")] = None,
    network: Annotated[bool, Option("--network", help="Also contact the download addresses.")] = False,
    message: Annotated[bool, Option("--message", help="Also send a test message to the webhook.")] = False,
) -> None:
    """Check the install, the devices, the disk, git, the workspace and its services, and say how to mend what fails."""
    from pcgflow.models.params import DEVICE_PATTERN
    from pcgflow.upkeep import doctor as checks
    from pcgflow.upkeep.services import check_webhook
    from pcgflow.workspace.params import load_params

    if device and not re.fullmatch(DEVICE_PATTERN, device):
        raise PcgflowError(f"There is no device {device}; choose auto, cpu, mps, cuda or cuda:N.")
    workspace = Workspace.nearest()
    wanted, precision = device or "auto", "auto"
    if workspace:
        with suppress(PcgflowError):  # The check of the workspace names the cause.
            settings = load_params(workspace.params).train
            wanted, precision = device or settings.device, settings.precision
    parts: dict[str, Callable[[], Iterator[checks.Finding]]] = {
        "install": checks.check_install,
        "device": lambda: checks.check_devices(wanted),
        "disk": lambda: checks.check_disk(workspace),
        "git": lambda: checks.check_git(workspace),
        "workspace": lambda: checks.check_workspace(workspace),
        "services": lambda: service_findings(workspace),
        "webhook": lambda: check_webhook(workspace, message),
    }
    if network:
        parts["download"] = lambda: checks.check_network(workspace)
    if train:
        parts["training"] = lambda: checks.check_training(wanted, precision)

    failures = 0
    for subject, part in parts.items():
        for state, about, text in _findings(subject, part):
            print(f"{state:<7}{about:<10}{printable(text)}", flush=True)
            if state == "FAILED":
                failures += 1
    if failures:
        raise PcgflowError(f"{failures} of the checks failed; each one's line has the remedy.")


def service_findings(workspace: Workspace | None) -> Iterator["Finding"]:
    """Yield what `doctor` and `status` find of DVC, MLflow, Prefect and Dask."""
    from pcgflow.flows.runtime.cluster import check_cluster
    from pcgflow.flows.runtime.prefect_server import check_prefect
    from pcgflow.upkeep.services import check_services

    return check_services(workspace, {"Prefect": partial(check_prefect, workspace), "Dask": check_cluster})


def _findings(subject: str, part: Callable[[], Iterator[tuple[str, str, str]]]) -> Iterator[tuple[str, str, str]]:
    """A check that raises is a failure, and the others go on."""
    try:
        yield from part()
    except Exception as error:  # Each library has errors of its own.
        yield "FAILED", subject, explain(error)
