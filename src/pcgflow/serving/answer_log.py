"""The file of `serve --log`: a line of JSON for each answer, without audio or file names."""

import errno
import json
import logging
import os
from datetime import UTC, datetime
from http import HTTPStatus
from pathlib import Path

from pcgflow.common.outputs import check_outputs, starts_with
from pcgflow.models.classifier import Outcome
from pcgflow.serving.uploads import RefusedError

log = logging.getLogger(__name__)


class AnswerLog:
    """Appends to a file, which may be rotated meanwhile. An answer that it cannot keep is refused."""

    def __init__(self, file: Path) -> None:
        check_outputs([file], may_replace=starts_with(b'{"time"'))
        file.open("ab").close()
        self._file, self._is_failing = file, False

    def add(self, route: str, outcome: Outcome) -> None:
        """Write an answer's line. The digest of its audio is the one that `trace --recordings` lists."""
        answer = {name: value for name, value in vars(outcome.prediction).items() if name != "path"}
        about = {"time": datetime.now(UTC).isoformat(), "route": route, "audio_digest": outcome.audio_digest}
        try:
            self._append(f"{json.dumps(about | answer)}\n".encode())
        except OSError as error:
            cause = f"cannot be written ({(error.strerror or 'an error').lower()}), so no answer is given until it can"
            if not self._is_failing:
                log.error("%s %s; mend that, or serve without --log.", self._file, cause)
            self._is_failing = True
            raise RefusedError(HTTPStatus.SERVICE_UNAVAILABLE, f"The server's log of answers {cause}.") from None
        self._is_failing = False

    def _append(self, line: bytes) -> None:
        """Half a line, as a full disk leaves it, would spoil the next one too."""
        with self._file.open("ab", buffering=0) as opened:
            if (written := opened.write(line)) < len(line):
                opened.truncate(opened.tell() - written)
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
