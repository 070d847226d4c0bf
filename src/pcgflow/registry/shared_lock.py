"""A lock that every clone on one MLflow server respects.

It is a registered model without versions: of all who create one name at once, the server lets one succeed.
"""

import logging
import socket
import threading
import time
import uuid
from contextlib import suppress
from http import HTTPStatus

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


class SharedLock:
    """Use it as a context. The one who holds it may enter again."""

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
        self._depth += 1

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if not self._depth:
            self._released.set()
            with suppress(MlflowException):  # Left behind, it goes stale.
                if self._holder().get("token") == self._token:
                    self._client.delete_registered_model(self._name)

    def _holder(self) -> dict[str, str]:
        try:
            return dict(self._client.get_registered_model(self._name).tags)
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            return {}

    def _acquire(self) -> None:
        self._token = uuid.uuid4().hex
        ours = {"token": self._token, "machine": socket.gethostname(), "process": processes.myself(), "beat": "0"}
        last_sign, since = None, time.monotonic()
        while True:
            try:
                self._client.create_registered_model(self._name, ours, _ABOUT)
                return
            except MlflowException as error:
                # MLflow looks a taken name up before it says so, and misses it if the holder has just let go.
                if error.error_code not in ("RESOURCE_ALREADY_EXISTS", "RESOURCE_DOES_NOT_EXIST"):
                    raise
            holder = self._holder()
            if holder.get("token") == self._token:  # The answer to an earlier attempt was lost.
                return
            if holder and last_sign is None:
                log.info("Waiting for %s, which is changing the registry.", holder.get("machine"))
            if holder != last_sign:  # Only this machine's clock counts, since clocks differ.
                last_sign, since = holder, time.monotonic()
            is_dead = holder.get("machine") == ours["machine"] and not processes.find(holder.get("process", ""))
            if is_dead or time.monotonic() - since > STALE_SECONDS:
                self._break(holder)
            time.sleep(_POLL_SECONDS)

    def _break(self, holder: dict[str, str]) -> None:
        """By renaming: the new name is taken then, so a second waiter cannot break the next holder's lock as well."""
        try:
            self._client.rename_registered_model(self._name, f"{self._name}.broken.{holder.get('token')}")
        except MlflowException as error:
            if error.get_http_status_code() == HTTPStatus.FORBIDDEN and holder == self._holder():
                raise PcgflowError(
                    f"A run on {holder.get('machine')} left the registry locked, and MLflow lets only its user unlock "
                    f"it; have them or an admin run again, or delete the registered model {self._name}."
                ) from None
        with suppress(MlflowException):
            for old in self._client.search_registered_models(f"name LIKE '{self._name}.broken.%'"):
                if old.last_updated_timestamp < 1000 * time.time() - _KEPT_BROKEN_MS:
                    self._client.delete_registered_model(old.name)

    def _beat(self, released: threading.Event) -> None:
        while not released.wait(STALE_SECONDS / 6):
            with suppress(MlflowException):
                self._client.set_registered_model_tag(self._name, "beat", uuid.uuid4().hex)
