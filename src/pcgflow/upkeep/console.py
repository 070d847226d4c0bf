"""What a person sees of a run: a line for each stage, and how far it has come. All the rest goes to a log file."""

import logging
import re
import statistics
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from typing import TextIO

from rich.console import Console
from rich.live import Live
from rich.text import Text

from pcgflow.common.errors import explain
from pcgflow.common.text import duration, printable
from pcgflow.workspace.environment import logging_to
from pcgflow.workspace.events import Event
from pcgflow.workspace.params import Params
from pcgflow.workspace.paths import Workspace

LOGS = "logs"
"""The folder of the runs' logs, in the workspace's state."""
_BAR_SHARE = re.compile(r"(\d+)%\|")
_BAR_WIDTH = 20
_TAKING_A_RESULT_SECONDS = 1


def expected_stages(params: Params) -> list[str]:
    """Return the stages of the standard pipeline in order, and the gate."""
    downloads = [f"download@{corpus}" for corpus in params.corpora.use]
    trainings = [f"train@{name}" for name in params.train.models]
    return ["check", *downloads, "index", "segment", "featurize", *trainings, "evaluate", "register", "gate"]


class RunConsole(logging.Handler):
    """Follows the stages' events and this process's log. `seconds` has their last times, and gets the new ones."""

    def __init__(self, params: Params, seconds: dict[str, float], log_file: TextIO, verbose: bool) -> None:
        super().__init__()
        self._waiting = expected_stages(params)
        self._width = max(map(len, self._waiting))
        self._seconds = seconds
        self._log_file = log_file
        self._verbose = verbose
        self._done = 0
        self._queued: set[str] = set()
        """The stages whose models train side by side."""
        self._trained: set[str] = set()
        self._timed: list[str] = []
        """The stages that have run this time."""
        self._first_said_in: dict[str, str | None] = {}
        self._current: str | None = None
        self._started = self._run_started = time.monotonic()
        self._share_done = 0.0

    def on_event(self, event: Event) -> None:
        """Take what a stage, or DVC, has to say."""
        match event.kind:
            case "started":
                self.begin(event.stage)
            case "finished":
                self.end()
            case "queued":
                self._queued = set(event.text.split())
            case "trained":
                self._trained.add(event.stage)
                self._log(f"{event.text} {self._words_left().capitalize()}.".removesuffix(" ."), is_shown=True)
            case "note":
                self._log(event.text, is_shown=self._is_news(event.text))
            case "output":
                self._log(event.text, is_shown=False)
                if share := _BAR_SHARE.search(event.text):
                    self._share_done = int(share[1]) / 100

    def _is_news(self, note: str) -> bool:
        """Each stage is a new process, and may say what an earlier one did, such as that the GPU fails."""
        return self._first_said_in.setdefault(note, self._current) == self._current

    def emit(self, record: logging.LogRecord) -> None:
        self._log(record.getMessage(), is_shown=record.levelno >= logging.WARNING)

    def begin(self, stage: str) -> None:
        """Start a stage. DVC has skipped those of an earlier kind that are still waiting."""
        self.end()
        kinds = [name.partition("@")[0] for name in self._waiting]
        for skipped in self._waiting[: kinds.index(stage.partition("@")[0])] if stage in self._waiting else ():
            self._make_current(skipped)
            self.end("unchanged")
        self._make_current(stage)

    def _make_current(self, stage: str) -> None:
        self._waiting = [name for name in self._waiting if name != stage]
        self._current, self._started, self._share_done = stage, time.monotonic(), 0.0

    def end(self, outcome: str | None = None) -> None:
        """Show the current stage's line, with its time or else `outcome`."""
        if self._current is None:
            return
        stage, self._current = self._current, None
        self._done += 1
        left = ""
        if outcome is None:
            self._seconds[stage] = round(time.monotonic() - self._started, 1)
            self._timed.append(stage)
            outcome = duration(self._seconds[stage])
            left = self._words_left() if self._waiting else ""
        total = self._done + len(self._waiting)
        count = f"[{self._done:>{len(str(total))}}/{total}]"
        self._log(f"{count} {stage:<{self._width}}  {outcome:>9}  {left}".rstrip(), is_shown=True)

    def _estimate(self, stage: str) -> float | None:
        """A stage's last time, or else the mean of this run's like stages. Nothing else foretells a training's."""
        is_training = stage.startswith("train@")
        if is_training and self._queued:
            return _TAKING_A_RESULT_SECONDS
        alike = [self._seconds[name] for name in self._timed if name.startswith("train@") == is_training]
        return self._seconds.get(stage, statistics.mean(alike) if alike else None)

    def _current_left(self, stage: str) -> float | None:
        passed = time.monotonic() - self._started
        if waiting := self._queued - self._trained:
            return passed * len(waiting) / len(self._trained) if self._trained else None
        whole = passed / self._share_done if self._share_done and not self._queued else self._estimate(stage)
        return None if whole is None else max(0, whole - passed)

    def _left(self) -> float | None:
        """If every stage to come runs. It is None until this machine has shown how fast it trains."""
        parts = [*map(self._estimate, self._waiting), self._current_left(self._current) if self._current else 0]
        return None if None in parts else sum(filter(None, parts))

    def _words_left(self) -> str:
        left = self._left()
        return "" if left is None else f"about {duration(left)} left"

    def __rich__(self) -> Text:
        """The line that stays at the bottom of a terminal."""
        passed, left = time.monotonic() - self._run_started, self._left()
        filled = 0 if left is None else round(_BAR_WIDTH * passed / (passed + left))
        bar = "#" * filled + "-" * (_BAR_WIDTH - filled)
        times = ", ".join(filter(None, [duration(passed), self._words_left()]))
        return Text(f"{bar} {times}  {printable(self._current or '')}", no_wrap=True, overflow="ellipsis")

    def _log(self, text: str, is_shown: bool) -> None:
        with suppress(OSError):  # A full disk is reported by whatever it stops.
            self._log_file.write(f"{text}\n")
            self._log_file.flush()
        for line in text.splitlines() if is_shown or self._verbose else ():
            print(printable(line), file=sys.stderr, flush=True)


@contextmanager
def run_console(workspace: Workspace, params: Params, seconds: dict[str, float], verbose: bool) -> Iterator[RunConsole]:
    """Yield the console of a run, with a new log file."""
    file = workspace.state / LOGS / f"{datetime.now():%Y-%m-%dT%H.%M.%S}.log"
    file.parent.mkdir(exist_ok=True)
    print(f"The full log is {printable(str(file))}", file=sys.stderr, flush=True)
    log_file = file.open("a", encoding="utf-8", errors="backslashreplace")
    console = RunConsole(params, seconds, log_file, verbose)
    with ExitStack() as stack:
        stack.callback(_close, log_file)
        stack.enter_context(logging_to(console))
        if sys.stderr.isatty():
            terminal = Console(stderr=True)
            stack.enter_context(
                Live(console, console=terminal, refresh_per_second=2, transient=True, redirect_stdout=False)
            )
        try:
            yield console
        except BaseException as error:
            console.end("failed" if isinstance(error, Exception) else "stopped")
            with suppress(OSError):
                log_file.write(f"{explain(error)}\n")
            raise


def _close(file: TextIO) -> None:
    with suppress(OSError):
        file.close()
