"""The environment variables and the logging that the three tools run with."""

import io
import logging
import os
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager

NOTE = "Note: "
TRAINED = "is trained after"
"""Follows a model's name in a note, from which the console learns that its stage has nothing left to do."""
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
_FOR_READING = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",  # MLflow's own seven wait out an outage of four minutes.
}


def prepare_environment() -> None:
    """Set the variables that Prefect, DVC and MLflow read; call this before importing them.

    Whatever the user has set stays.
    """
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    scripts = sysconfig.get_path("scripts")
    path = os.environ.get("PATH", "")
    if path.split(os.pathsep)[0] != scripts:  # dvc.yaml calls `pcgflow`, activated or not.
        os.environ["PATH"] = scripts + os.pathsep + path


@contextmanager
def private_mlflow() -> Iterator[None]:
    """Let MLflow be read without telemetry, progress bars or long retries, and leave the environment as it was."""
    ours = {name: value for name, value in _FOR_READING.items() if name not in os.environ}
    os.environ.update(ours)
    try:
        yield
    finally:
        for name in ours:
            os.environ.pop(name, None)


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
    if not _console_handlers():
        log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    log.propagate = False


def _console_handlers() -> list[logging.Handler]:
    return [handler for handler in logging.getLogger("pcgflow").handlers if type(handler) is logging.StreamHandler]


class _Notes(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        text = super().format(record)
        if record.levelno < logging.WARNING and not getattr(record, "is_note", False):
            return text
        return "\n".join(NOTE + line for line in text.splitlines())


def mark_notes() -> None:
    """In a stage, start with `NOTE` the lines that the person who started the run should see."""
    for handler in _console_handlers():
        handler.setFormatter(_Notes())


@contextmanager
def logging_to(handler: logging.Handler) -> Iterator[None]:
    """Send pcgflow's messages to `handler` in place of standard error."""
    log, console = logging.getLogger("pcgflow"), _console_handlers()
    log.handlers = [handler, *(other for other in log.handlers if other not in console)]
    try:
        yield
    finally:
        log.handlers = [*console, *(other for other in log.handlers if other is not handler)]
