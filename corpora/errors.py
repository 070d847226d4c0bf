"""The errors that users can mend themselves."""


class PcgflowError(Exception):
    """A mistake in input or set-up. The message is one sentence with the cause and the remedy."""


class AudioError(PcgflowError):
    """One recording cannot be used. The message names the cause, not the file."""


def explain(error: BaseException) -> str:
    """One sentence for whatever ended a command."""
    cause: BaseException | None = error
    while cause is not None:  # SQLite and Arrow each report a full disk in their own way.
        if "No space left on device" in str(cause) or "disk is full" in str(cause):
            return "The disk is full; free some space and run again, and finished work will be kept."
        cause = cause.__cause__ or cause.__context__
    if isinstance(error, PcgflowError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename or 'A system call failed'}: {error.strerror.lower()}; mend that and run again."
    return f"{type(error).__name__}: {error}"
