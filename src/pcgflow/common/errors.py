"""The errors that users can mend themselves."""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from pcgflow.common.service_faults import service_fault
from pcgflow.common.text import printable

_NEARLY_FULL_BYTES = 2**20


class PcgflowError(Exception):
    """A mistake in input or set-up. The message is one sentence with the cause and the remedy."""


class AudioError(PcgflowError):
    """One recording cannot be used. The message names the cause, not the file."""


class NetworkError(PcgflowError):
    """A server could not be reached, or failed in a way that may pass."""


def disk_is_full(error: BaseException | None) -> bool:
    """Return whether a full disk is the likely cause of `error`.

    SQLite, Arrow and a Prefect server each report a full disk in their own way, or only as an error 500.
    """
    while error is not None:
        if "No space left on device" in str(error) or "disk is full" in str(error):
            return True
        error = error.__cause__ or error.__context__
    try:
        return shutil.disk_usage(".").free < _NEARLY_FULL_BYTES and os.access(".", os.W_OK)
    except OSError:
        return False


def is_expected(error: BaseException) -> bool:
    """Return whether `explain` says all that a user needs, so that a traceback would add nothing."""
    return (
        isinstance(error, PcgflowError | OSError | ModuleNotFoundError)
        or disk_is_full(error)
        or bool(service_fault(error))
    )


def explain(error: BaseException) -> str:
    """Return one sentence for the user about the error that ended a command."""
    if disk_is_full(error):
        return "The disk is full; free some space and run again, and finished work will be kept."
    if isinstance(error, PcgflowError):
        return str(error)
    if fault := service_fault(error):
        return fault
    if isinstance(error, ModuleNotFoundError) and error.name:
        library = error.name.partition(".")[0]
        if library in ("boto3", "botocore", "s3fs", "dvc_s3"):
            return "S3 needs pcgflow's extra `s3`; run `pip install \".[s3]\"` in pcgflow's folder."
        return f"This needs {library}, which is not installed; `pip install .` in pcgflow's folder installs everything."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'A system call failed'}: {error.strerror.lower()}; mend that and run again."
    return f"{type(error).__name__}: {error}"


@contextmanager
def exit_on_mistake(quietly: bool = False) -> Iterator[None]:
    """End the process with one sentence and status 1 after an expected error. `quietly` leaves out the sentence."""
    try:
        yield
    except Exception as error:
        if not is_expected(error) or os.environ.get("PCGFLOW_DEBUG"):
            raise
        if not quietly:
            print(f"pcgflow: {printable(explain(error))}", file=sys.stderr)
        sys.exit(1)
