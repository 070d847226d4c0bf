"""Results that are kept in a file, so that they are computed once."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from pcgflow.common.files import write_text


class Memo:
    """A JSON object on disk. One that is missing or damaged counts as empty, since it can be computed again."""

    def __init__(self, file: Path) -> None:
        self._file = file
        self.values: dict[str, Any] = {}
        with suppress(OSError, ValueError):
            self.values = json.loads(file.read_bytes())

    def add(self, values: dict[str, Any]) -> None:
        """Keep these too."""
        if values:
            self.values |= values
            write_text(self._file, json.dumps(self.values))
