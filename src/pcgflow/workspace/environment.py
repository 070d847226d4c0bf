"""The environment variables and the logging that the three tools run with."""

import io
import logging
import os
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

_DEFAULTS = {
    "PYTHONUTF8": "1",  # For the processes that we start. Windows has a legacy code page otherwise.
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "DVC_NO_ANALYTICS": "1",
    # Prefect keeps tracebacks for its pages; the terminal gets one sentence from pcgflow.
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_EXTRA_LOGGERS": "pcgflow",
    "PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW": "ignore",
    "MLFLOW_LOGGING_LEVEL": "CRITICAL",  # It logs a traceback for errors that it raises as well.
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
}
_RETRIES = "MLFLOW_HTTP_REQUEST_MAX_RETRIES"
_FOR_READING = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    _RETRIES: "2",
}
_LOOPBACK = ("127.0.0.1", "localhost", "::1")


def without_proxy_for_loopback() -> dict[str, str]:
    """Return the variable that keeps requests to this machine from a proxy, with the hosts that the user has in it."""
    hosts = os.environ.get("no_proxy", os.environ.get("NO_PROXY", ""))
    listed = [host.strip() for host in hosts.split(",") if host.strip()]
    return {"no_proxy": "*" if listed == ["*"] else ",".join(dict.fromkeys([*listed, *_LOOPBACK]))}


def _unset(defaults: dict[str, str]) -> dict[str, str]:
    """Return those of the defaults that the user has not set, and if they have set a proxy, the way around it."""
    has_proxy = any(name.lower().endswith("_proxy") for name in os.environ)
    variables = {name: value for name, value in defaults.items() if name not in os.environ}
    exemption = without_proxy_for_loopback() if has_proxy else {}
    return variables | {name: value for name, value in exemption.items() if os.environ.get(name) != value}


def _tool_variables() -> dict[str, str]:
    """Whatever the user has set stays. dvc.yaml calls `pcgflow`, whether its environment is activated or not."""
    variables = _unset(_DEFAULTS)
    scripts, path = sysconfig.get_path("scripts"), os.environ.get("PATH", "")
    return variables if path.split(os.pathsep)[0] == scripts else variables | {"PATH": scripts + os.pathsep + path}


def prepare_environment() -> None:
    """Set the variables that Prefect, DVC and MLflow read; call this before importing them."""
    os.environ.update(_tool_variables())


def tool_environment() -> AbstractContextManager[None]:
    """Set those variables within a context, in a program that is not ours."""
    return _with_variables(_tool_variables())


def private_mlflow() -> AbstractContextManager[None]:
    """Let MLflow be read without telemetry, progress bars or long retries, within a context."""
    return _with_variables(_unset(_FOR_READING))


def patient_mlflow() -> AbstractContextManager[None]:
    """Keep MLflow's own seven retries, which wait out an outage of four minutes, for all calls within a context."""
    return _with_variables({_RETRIES: os.environ.get(_RETRIES, "7")})


def without_cuda() -> AbstractContextManager[None]:
    """Let torch say whether there is a GPU without starting CUDA, within a context."""
    return _with_variables({"PYTORCH_NVML_BASED_CUDA_CHECK": "1"})


@contextmanager
def _with_variables(variables: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            os.environ.pop(name, None)
        os.environ.update(before)


def use_utf8() -> None:
    """Write UTF-8 to files and pipes. A terminal keeps its encoding, and shows what that lacks as escapes."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="backslashreplace")


def tracking_server() -> str | None:
    """Return the MLflow tracking URI that the user has set, if any."""
    return os.environ.get("MLFLOW_TRACKING_URI") or None


def log_to_stderr() -> None:
    """Send pcgflow's messages, from INFO up, to standard error instead of the root logger."""
    log = logging.getLogger("pcgflow")
    if not console_handlers():
        log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    log.propagate = False


def console_handlers() -> list[logging.Handler]:
    """Return the handlers of `log_to_stderr`."""
    return [handler for handler in logging.getLogger("pcgflow").handlers if type(handler) is logging.StreamHandler]


@contextmanager
def logging_to(handler: logging.Handler) -> Iterator[None]:
    """Send pcgflow's messages, from INFO up, to `handler` in place of standard error."""
    log, console = logging.getLogger("pcgflow"), console_handlers()
    level, propagates = log.level, log.propagate
    log.handlers = [handler, *(other for other in log.handlers if other not in console)]
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        yield
    finally:
        log.handlers = [*console, *(other for other in log.handlers if other is not handler)]
        log.setLevel(level)
        log.propagate = propagates
