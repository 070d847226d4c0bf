"""The environment variables and the logging that the three tools run with."""

import logging
import os
import sysconfig

_DEFAULTS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "DVC_NO_ANALYTICS": "1",
    # Prefect keeps tracebacks for its pages; the terminal gets one sentence from pcgflow.
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_EXTRA_LOGGERS": "pcgflow",
    "PREFECT_LOGGING_TO_API_WHEN_MISSING_FLOW": "ignore",
    "MLFLOW_LOGGING_LEVEL": "ERROR",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "3",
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


def tracking_server() -> str | None:
    """Return the MLflow tracking URI that the user has set, if any."""
    return os.environ.get("MLFLOW_TRACKING_URI") or None


def log_to_stderr() -> None:
    """Send pcgflow's messages, from INFO up, to standard error instead of the root logger."""
    log = logging.getLogger("pcgflow")
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    log.propagate = False
