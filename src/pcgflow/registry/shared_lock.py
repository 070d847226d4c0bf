"""A lock that every clone on one MLflow server respects.

It is a registered model without versions: of all who create one name at once, the server lets one succeed.
"""

import logging
import socket
import threading
import uuid
from contextlib import suppress
from http import HTTPStatus
from pathlib import Path
from time import sleep

from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from pcgflow.common import processes
from pcgflow.common.errors import PcgflowError

log = logging.getLogger(__name__)

STALE_SECONDS = 90.0
"""A lock whose holder has given no sign of life for so long is broken."""
_POLL_SECONDS = 0.5
_KEPT_BROKEN_MS = 3_600_000
_ABOUT = "pcgflow holds this while it changes the registry. It goes away by itself."

Holder = dict[str, str]
"""The lock's tags, which say who holds it."""


def _this_machine() -> Holder:
    """Two machines or containers may have one name, and yet not see each other's processes. Linux tells them apart."""
    namespace = ""
    with suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text(encoding="ascii").strip()
        namespace = f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    return {"machine": socket.gethostname(), "namespace": namespace or "unknown"}


def _has_ended(holder: Holder) -> bool:
    """Return whether the holder was a process that this one could see, and is gone."""
    here = _this_machine()
    is_here = holder.get("machine") == here["machine"] and holder.get("namespace") in (None, here["namespace"])
    return is_here and not processes.find(holder.get("process", ""))


class SharedLock:
    """Use it as a context. The one who holds it may enter again, which fails if it has been broken meanwhile."""

    def __init__(self, client: MlflowClient, name: str) -> None:
        self._client, self._name = client, name
        self._depth = 0
        self._token = ""
        self._released = threading.Event()

    def __enter__(self) -> None:
        if not self._depth:
            self._acquire()
            self._released = threading.Event()
            threading.Thread(target=self._beat, args=[self._released], daemon=True).start()
        elif not self._is_ours(self._holder()):
            raise PcgflowError(
                "Another run has taken over the registry's lock, since this one gave no sign of life for too long; "
                "run this command again."
            )
        self._depth += 1

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if not self._depth:
            self._released.set()
            with suppress(MlflowException):  # Left behind, it goes stale.
                if self._is_ours(self._holder()):
                    self._client.delete_registered_model(self._name)

    def _holder(self) -> Holder | None:
        try:
            return dict(self._client.get_registered_model(self._name).tags)
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            return None

    def _is_ours(self, holder: Holder | None) -> bool:
        return holder is not None and holder.get("token") == self._token

    def _acquire(self) -> None:
        self._token = uuid.uuid4().hex
        ours = {"token": self._token, **_this_machine(), "process": processes.myself(), "beat": "0"}
        last_sign, quiet_polls, has_told = None, 0, False
        while True:
            try:
                self._client.create_registered_model(self._name, ours, _ABOUT)
                return
            except MlflowException as error:
                # MLflow looks a taken name up before it says so, and misses it if the holder has just let go.
                if error.error_code not in ("RESOURCE_ALREADY_EXISTS", "RESOURCE_DOES_NOT_EXIST"):
                    raise
            holder = self._holder()
            if self._is_ours(holder):  # The answer to an earlier attempt was lost.
                return
            if holder and not has_told:
                log.info("Waiting for %s, which is changing the registry.", holder.get("machine"))
                has_told = True
            # Polls are counted, and not seconds: while the server is away, the holder cannot give a sign either.
            last_sign, quiet_polls = holder, quiet_polls + 1 if holder == last_sign else 0
            is_stale = quiet_polls * _POLL_SECONDS > STALE_SECONDS
            if holder is None and is_stale:
                raise PcgflowError(
                    f"MLflow neither has the registered model {self._name} nor lets it be created; have its admin "
                    "delete what is left of that name in its database."
                )
            if holder is not None and (is_stale or _has_ended(holder)):
                self._break(holder)
            sleep(_POLL_SECONDS)

    def _break(self, holder: Holder) -> None:
        """By renaming: the new name is taken then, so a second waiter cannot break the next holder's lock as well."""
        if self._holder() != holder:  # It may have let go in good order just before its process ended.
            return
        try:
            self._client.rename_registered_model(self._name, f"{self._name}.broken.{holder.get('token')}")
        except MlflowException as error:
            if error.get_http_status_code() == HTTPStatus.FORBIDDEN and holder == self._holder():
                raise PcgflowError(
                    f"A run on {holder.get('machine')} left the registry locked, and MLflow lets only its user unlock "
                    f"it; have them or an admin run again, or delete the registered model {self._name}."
                ) from None
        with suppress(MlflowException):
            broken = self._client.search_registered_models(f"name LIKE '{self._name}.broken.%'")
            newest = max((old.last_updated_timestamp for old in broken), default=0)  # By the server's clock.
            for old in broken:
                if old.last_updated_timestamp < newest - _KEPT_BROKEN_MS:
                    self._client.delete_registered_model(old.name)

    def _beat(self, released: threading.Event) -> None:
        while not released.wait(STALE_SECONDS / 6):
            with suppress(MlflowException):
                self._client.set_registered_model_tag(self._name, "beat", uuid.uuid4().hex)
