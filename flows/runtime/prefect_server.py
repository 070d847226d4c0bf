"""The workspace's embedded Prefect server. It lives while any process holds a lease on it.

Run as a module, this file is that server.
"""

import gc
import os
import sqlite3
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import psutil
from filelock import FileLock

from pcgflow.common import processes
from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import write_text
from pcgflow.common.ports import answers, free_port
from pcgflow.common.service_faults import sqlite_fault
from pcgflow.flows.runtime.connection import bypass_proxies, check_configured
from pcgflow.flows.runtime.secret import read_secret
from pcgflow.workspace.paths import Workspace

_START_SECONDS = 180
_START_POLL_SECONDS = 0.1
_STOP_POLL_SECONDS = 0.01
_FLUSH_SECONDS = 10
_GC_THRESHOLD_OBJECTS = 100_000
_DELETE = "delete it, which loses only the history of runs"


class _Server(NamedTuple):
    process: psutil.Process
    url: str


def _folder(workspace: Workspace) -> Path:
    folder = workspace.state / "prefect"
    folder.mkdir(mode=0o700, exist_ok=True)
    (folder / "leases").mkdir(exist_ok=True)
    return folder


def _leased(folder: Path) -> bool:
    with suppress(OSError):  # The workspace may be gone.
        return any(
            processes.find(lease.name) and lease.read_text(encoding="utf-8") == str(folder)
            for lease in (folder / "leases").iterdir()
        )
    return False


def _running(folder: Path) -> _Server | None:
    """Return the server, if it runs. A copy of a workspace does not take over the original's."""
    with suppress(OSError, ValueError):
        identity, url, owner = (folder / "server").read_text(encoding="utf-8").split(maxsplit=2)
        if owner == str(folder) and (process := processes.find(identity)):
            return _Server(process, url)
    return None


def is_running(workspace: Workspace) -> bool:
    """Return whether some command runs the embedded server now."""
    return _running(_folder(workspace)) is not None


def is_reachable(workspace: Workspace) -> bool:
    """Return whether there is a server without starting one: a configured one, or that of another command."""
    return bool(os.environ.get("PREFECT_API_URL") or _running(_folder(workspace)))


def embedded_database(workspace: Workspace) -> Path | None:
    """Return the embedded server's database, if it has one and no other server is configured."""
    database = _folder(workspace) / "prefect.db"
    url, server = os.environ.get("PREFECT_API_URL"), _running(_folder(workspace))
    is_embedded = not url or (server is not None and server.url == url)
    return database if is_embedded and database.exists() else None


def check_prefect(workspace: Workspace | None) -> str | None:
    """Raise `PcgflowError` unless the configured server answers, or else the embedded one can open its database."""
    if workspace and not is_reachable(workspace):
        _check_database(_folder(workspace) / "prefect.db")
    return check_configured()


def _check_database(database: Path) -> None:
    if database.exists():
        try:
            with closing(sqlite3.connect(database)) as connection:
                connection.execute("SELECT count(*) FROM sqlite_master")
        except sqlite3.Error as error:
            raise PcgflowError(sqlite_fault(str(error), database, _DELETE) or f"{database}: {error}.") from None


def _start(folder: Path, secret: str) -> str:
    _check_database(folder / "prefect.db")
    port = free_port()
    url = f"http://127.0.0.1:{port}/api"
    environment = {**os.environ, "PREFECT_API_URL": url, "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING"}
    environment["PREFECT_SERVER_API_AUTH_STRING"] = secret
    environment["PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS"] = f"http://127.0.0.1:{port},http://localhost:{port}"
    environment.setdefault("PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT", "false")
    environment.setdefault("PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED", "events,orphans")
    environment.setdefault("PREFECT_SERVER_UI_STATIC_DIRECTORY", str(folder / "pages"))
    environment.setdefault("PREFECT_SERVER_REGISTER_BLOCKS_ON_START", "false")  # pcgflow uses none.
    with (folder / "server.log").open("wb") as log:
        # After Ctrl-C it must still be there to record the interrupted run.
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(folder), str(port)],
            env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **processes.spared_by_ctrl_c(),
        )  # fmt: skip
    identity = processes.identify(psutil.Process(server.pid))
    write_text(folder / "server", f"{identity} {url} {folder}")
    return url


def release(workspace: Workspace, holder: str) -> None:
    """Give a lease back, and stop the server if it was the last."""
    folder = _folder(workspace)
    with FileLock(folder / "lock"):
        (folder / "leases" / holder).unlink(missing_ok=True)
        if not _leased(folder) and (server := _running(folder)):
            with suppress(psutil.Error):
                server.process.kill()  # SQLite has committed all that the server acknowledged.
                while _running(folder):
                    time.sleep(_STOP_POLL_SECONDS)


@contextmanager
def prefect_api(workspace: Workspace, holder: str | None = None, meanwhile: Iterable[object] = ()) -> Iterator[str]:
    """Point Prefect at `PREFECT_API_URL` if that is set, and otherwise at the embedded server, and yield that URL.

    Prefect reads its settings on import, so import it inside this context. The server outlasts a
    successful context for as long as the process `holder` lives. While it starts, steps of `meanwhile` are taken.
    """
    if url := os.environ.get("PREFECT_API_URL"):
        bypass_proxies(url)
        if not embedded_database(workspace):
            check_configured()
        try:
            yield url
        finally:
            _flush()
        return
    folder = _folder(workspace)
    lessee = holder or processes.myself()
    keep_lease = holder is not None
    os.environ["PREFECT_HOME"] = str(folder)
    bypass_proxies()
    try:
        with FileLock(folder / "lock"):
            _take_lease(folder, lessee)
            server = _running(folder)
            secret = os.environ["PREFECT_API_AUTH_STRING"] = read_secret(workspace, may_renew=server is None)
            url = server.url if server else _start(folder, secret)
            os.environ["PREFECT_API_URL"] = url
        import prefect.flow_engine  # noqa: F401  # The import takes seconds, which the server needs as well.

        _wait_until_healthy(folder, url, meanwhile)
        yield url
    except BaseException:
        keep_lease = False
        raise
    finally:
        for name in ("PREFECT_API_URL", "PREFECT_API_AUTH_STRING"):
            os.environ.pop(name, None)
        _flush()
        if not keep_lease:
            release(workspace, lessee)


def _take_lease(folder: Path, lessee: str) -> None:
    """Remove the leases of processes that have ended, and write this one. The caller holds the folder's lock."""
    for lease in (folder / "leases").iterdir():
        if not processes.find(lease.name):
            lease.unlink()
    (folder / "leases" / lessee).write_text(str(folder), encoding="utf-8")


def _wait_until_healthy(folder: Path, url: str, meanwhile: Iterable[object]) -> None:
    for _ in meanwhile:
        if answers(f"{url}/health"):
            break
    deadline = time.monotonic() + _START_SECONDS
    while not answers(f"{url}/health"):
        if not _running(folder) or time.monotonic() > deadline:
            log = folder / "server.log"
            fault = sqlite_fault(log.read_text(encoding="utf-8", errors="replace"), folder / "prefect.db", _DELETE)
            raise PcgflowError(
                fault
                or f"The embedded Prefect server did not start; see {log}, and if that blames prefect.db, {_DELETE}."
            )
        time.sleep(_START_POLL_SECONDS)


def _flush() -> None:
    """Prefect sends logs and events in the background, and would wait at exit for a server that has gone."""
    for module, worker in (("prefect.logging.handlers", "APILogWorker"), ("prefect.events.worker", "EventsWorker")):
        if module in sys.modules:
            getattr(sys.modules[module], worker).drain_all(timeout=_FLUSH_SECONDS)


def _serve(folder: Path, port: int) -> None:
    processes.exit_when(lambda: not _leased(folder))
    gc.set_threshold(_GC_THRESHOLD_OBJECTS)  # Spares the imports most of their garbage collections.
    import uvicorn
    from prefect.server.api.server import create_app

    uvicorn.run(create_app(final=True), host="127.0.0.1", port=port, log_level="warning")


if __name__ == "__main__":
    _serve(Path(sys.argv[1]), int(sys.argv[2]))
