"""The file of `serve --log`: a line of JSON for each answer, without audio or file names."""

import json
from datetime import UTC, datetime
from pathlib import Path

from pcgflow.common.outputs import check_outputs, starts_with
from pcgflow.models.classifier import Outcome


class AnswerLog:
    """Appends to a file, which may be rotated meanwhile."""

    def __init__(self, file: Path) -> None:
        check_outputs([file], may_replace=starts_with(b'{"time"'))
        file.open("ab").close()
        self._file = file

    def add(self, route: str, outcome: Outcome) -> None:
        """Write an answer's line. The digest of its audio is the one that `trace --recordings` lists."""
        answer = {name: value for name, value in vars(outcome.prediction).items() if name != "path"}
        about = {"time": datetime.now(UTC).isoformat(), "route": route, "audio_digest": outcome.audio_digest}
        with self._file.open("a", encoding="utf-8") as opened:
            opened.write(json.dumps(about | answer) + "\n")
