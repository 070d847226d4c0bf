"""The workspace's embedded Prefect server. It lives while any process holds a lease on it.

Run as a module, this file is that server.
"""

import gc
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from filelock import FileLock

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import write_text
from pcgflow.flows.runtime import processes
from pcgflow.flows.runtime.ports import answers, free_port
from pcgflow.flows.workspace.paths import Workspace

_START_SECONDS = 180


def _folder(workspace: Workspace) -> Path:
    folder = workspace.state / "prefect"
    (folder / "leases").mkdir(parents=True, exist_ok=True)
    return folder


def _leased(folder: Path) -> bool:
    with suppress(OSError):  # The workspace may be gone.
        return any(
            processes.find(lease.name) and lease.read_text() == str(folder) for lease in (folder / "leases").iterdir()
        )
    return False


def _running(folder: Path) -> tuple[psutil.Process, str] | None:
    """The server and its address. A copy of a workspace does not take over the original's."""
    with suppress(OSError, ValueError):
        identity, url, owner = (folder / "server").read_text().split(maxsplit=2)
        if owner == str(folder) and (process := processes.find(identity)):
            return process, url
    return None


def _start(folder: Path) -> str:
    port = free_port()
    url = f"http://127.0.0.1:{port}/api"
    environment = {**os.environ, "PREFECT_API_URL": url, "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING"}
    environment.setdefault("PREFECT_SERVER_UI_STATIC_DIRECTORY", str(folder / "pages"))
    environment.setdefault("PREFECT_SERVER_REGISTER_BLOCKS_ON_START", "false")  # pcgflow uses none.
    with (folder / "server.log").open("wb") as log:
        # In a session of its own, so that after Ctrl-C it is still there to record the interrupted run.
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(folder), str(port)],
            env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True,
        )  # fmt: skip
    write_text(folder / "server", f"{processes.identify(psutil.Process(server.pid))} {url} {folder}")
    return url


def release(workspace: Workspace, holder: str) -> None:
    """Give a lease back, and stop the server if it was the last."""
    folder = _folder(workspace)
    with FileLock(folder / "lock"):
        (folder / "leases" / holder).unlink(missing_ok=True)
        if not _leased(folder) and (running := _running(folder)):
            with suppress(psutil.Error):
                running[0].kill()  # SQLite has committed all that the server acknowledged.
                while _running(folder):
                    time.sleep(0.01)


@contextmanager
def prefect_api(workspace: Workspace, holder: str | None = None) -> Iterator[str]:
    """Point Prefect at `PREFECT_API_URL` if that is set, and otherwise at the embedded server.

    Prefect reads its settings on import, so import it inside this context. The server outlasts a
    successful context for as long as the process `holder` lives.
    """
    if url := os.environ.get("PREFECT_API_URL"):
        _check_configured(url)
        yield url
        return
    folder, lessee = _folder(workspace), holder or processes.myself()
    os.environ["PREFECT_HOME"] = str(folder)
    os.environ["no_proxy"] = ",".join(
        filter(None, [os.environ.get("no_proxy", os.environ.get("NO_PROXY")), "127.0.0.1"])
    )
    try:
        with FileLock(folder / "lock"):
            for lease in (folder / "leases").iterdir():
                if not processes.find(lease.name):
                    lease.unlink()
            (folder / "leases" / lessee).write_text(str(folder))
            running = _running(folder)
            url = os.environ["PREFECT_API_URL"] = running[1] if running else _start(folder)
        import prefect.flow_engine  # noqa: F401  # The import takes seconds, which the server needs as well.

        deadline = time.monotonic() + _START_SECONDS
        while not answers(f"{url}/health"):
            if not _running(folder) or time.monotonic() > deadline:
                raise PcgflowError(f"The embedded Prefect server did not start; see {folder / 'server.log'}.")
            time.sleep(0.1)
        yield url
    except BaseException:
        holder = None
        raise
    finally:
        os.environ.pop("PREFECT_API_URL", None)
        _flush()
        if holder is None:
            release(workspace, lessee)


def _check_configured(url: str) -> None:
    import requests

    try:
        requests.get(f"{url.rstrip('/')}/health", timeout=10)
    except requests.exceptions.SSLError:
        return  # Prefect has its own certificate settings.
    except requests.RequestException:
        raise PcgflowError("No Prefect server answers at PREFECT_API_URL; start it, or unset that variable.") from None


def _flush() -> None:
    """Prefect sends logs and events in the background, and would wait at exit for a server that has gone."""
    for module, worker in (("prefect.logging.handlers", "APILogWorker"), ("prefect.events.worker", "EventsWorker")):
        if module in sys.modules:
            getattr(sys.modules[module], worker).drain_all(timeout=10)


def _serve(folder: Path, port: int) -> None:
    processes.exit_when(lambda: not _leased(folder))
    gc.set_threshold(100_000)  # Spares the imports most of their garbage collections.
    import uvicorn
    from prefect.server.api.server import create_app

    uvicorn.run(create_app(final=True), host="127.0.0.1", port=port, log_level="warning")


if __name__ == "__main__":
    _serve(Path(sys.argv[1]), int(sys.argv[2]))
