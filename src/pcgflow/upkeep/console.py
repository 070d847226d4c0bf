"""What a person sees of a run: a line for each stage, and how far it has come. All the rest goes to a log file."""

import logging
import re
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
_TRAINING_SECONDS = {"demo": 8, "few": 40, "cpu": 90}
"""By the budget, on two idle cores, until this machine has shown its own."""
_UNKNOWN_TRAINING_SECONDS = 3600
_PUBLIC_SECONDS = {"segment": 30, "featurize": 90, "evaluate": 240, "gate": 20}
"""The same for the stages that compute, with PhysioNet 2016."""
_STAGE_SECONDS = 8
_BAR_SHARE = re.compile(r"(\d+)%\|")
_BAR_WIDTH = 20
_TAKING_A_RESULT_SECONDS = 3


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
        self._guesses = {"train": _TRAINING_SECONDS.get(params.train.budget, _UNKNOWN_TRAINING_SECONDS)}
        self._guesses |= _PUBLIC_SECONDS if "physionet2016" in params.corpora.use else {}
        self._pace = 1.0
        """How many times longer than its guess the last stage took that had one."""
        self._seconds = seconds
        self._log_file = log_file
        self._verbose = verbose
        self._done = 0
        self._trained_ahead: set[str] = set()
        self._trained_in_turn: set[str] = set()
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
            case "trained":
                self._trained_ahead |= {event.stage} & {self._current, *self._waiting}  # A fold is no stage.
                self._log(f"{event.text} About {duration(self._left())} left.", is_shown=True)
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
            if stage.startswith("train@"):
                self._trained_in_turn.add(stage)
            elif stage in self._guesses:  # A stage may have had little to do, so only a slower one tells.
                self._pace = max(1, self._seconds[stage] / self._guesses[stage])
            outcome = duration(self._seconds[stage])
            left = f"about {duration(self._left())} left" if self._waiting else ""
        total = self._done + len(self._waiting)
        count = f"[{self._done:>{len(str(total))}}/{total}]"
        self._log(f"{count} {stage:<{self._width}}  {outcome:>9}  {left}".rstrip(), is_shown=True)

    def _estimate(self, stage: str) -> float:
        """For a training, the mean of this run's so far. Before there is any, the stage's last time or a guess."""
        if stage in self._trained_ahead:
            return _TAKING_A_RESULT_SECONDS
        if not stage.startswith("train@"):
            return self._seconds.get(stage, self._guesses.get(stage, _STAGE_SECONDS) * self._pace)
        if not (trained := self._trained_ahead | self._trained_in_turn):
            return self._seconds.get(stage, self._guesses["train"] * self._pace)
        spent = sum(self._seconds[name] for name in self._trained_in_turn)
        if self._current and self._current.startswith("train@"):
            spent += time.monotonic() - self._started
        return (spent + self._guesses["train"] * self._pace) / (len(trained) + 1)  # One guess steadies the first few.

    def _left(self) -> float:
        """If every stage to come runs."""
        left = sum(map(self._estimate, self._waiting))
        if (stage := self._current) and self._trained_ahead and stage.startswith("train@"):
            left += self._estimate(stage)
        elif stage:
            passed = time.monotonic() - self._started
            by_its_bar = passed / self._share_done if self._share_done else 0
            left += max(0, max(self._estimate(stage), by_its_bar) - passed)
        return left

    def __rich__(self) -> Text:
        """The line that stays at the bottom of a terminal."""
        passed, left = time.monotonic() - self._run_started, self._left()
        filled = round(_BAR_WIDTH * passed / (passed + left))
        bar = "#" * filled + "-" * (_BAR_WIDTH - filled)
        words = f"{bar} {duration(passed)}, about {duration(left)} left  {printable(self._current or '')}"
        return Text(words, no_wrap=True, overflow="ellipsis")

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
