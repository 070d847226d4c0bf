"""A copy of a user's files, from which their code runs wherever its model is."""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from multiprocessing.util import Finalize
from pathlib import Path, PurePosixPath
from types import ModuleType
from typing import Any, TypeVar

from pcgflow.common.errors import PcgflowError

Result = TypeVar("Result")

_calling = threading.RLock()
if sys.platform != "win32":  # A fork must get neither the lock nor the modules of a call in another thread.
    os.register_at_fork(before=_calling.acquire, after_in_parent=_calling.release, after_in_child=_calling.release)


class CodeCopy:
    """Two models may hold different files of one name, so each copy sees only its own modules."""

    def __init__(self, spec: str, files: Mapping[str, bytes]) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="pcgflow-")).resolve()
        # Unlike atexit, this also runs when a worker ends, and never in a fork.
        Finalize(self, shutil.rmtree, (self.folder, True), exitpriority=0)
        for name, content in files.items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).write_bytes(content)
        self._places = [self.folder, (self.folder / spec.rpartition(":")[0]).parent]
        tops = {PurePosixPath(path.name).stem for place in self._places for path in place.iterdir()}
        self._tops = tops - sys.stdlib_module_names
        self._modules: dict[str, ModuleType] = {}

    def _take_modules(self) -> dict[str, ModuleType]:
        return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in self._tops}

    def call(self, function: Callable[..., Result], *arguments: object) -> Result:
        """Call a function of ours, during which imports find these files and no others of their names."""
        with _calling:
            path, others = sys.path[:], self._take_modules()
            sys.modules.update(self._modules)
            sys.path[:0] = map(str, self._places)
            try:
                return function(*arguments)
            finally:
                self._modules = self._take_modules()
                sys.modules.update(others)
                sys.path[:] = path


class CodeProcess(CodeCopy):
    """A copy with data files, which its code opens by their relative paths.

    The working directory belongs to all threads of a process, so the calls go to a process of their own.
    """

    def __init__(self, spec: str, files: Mapping[str, bytes]) -> None:
        super().__init__(spec, files)
        self._processes: dict[int, tuple[Any, Finalize]] = {}
        """By the process that calls, since a fork must not share its parent's."""

    def _start(self) -> tuple[Any, Finalize]:
        path = os.pathsep.join(str(Path(place).resolve()) for place in sys.path if place)
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *map(str, self._places)],
            cwd=self.folder, env={"OMP_NUM_THREADS": "1", **os.environ, "PYTHONPATH": path},
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True,
        )  # fmt: skip
        return process, Finalize(self, _stop, (process,), exitpriority=1)

    def call(self, function: Callable[..., Result], *arguments: object) -> Result:
        """Raises `ChildProcessError` if the process ends during the call. The next call starts another."""
        with _calling:
            caller = os.getpid()
            process, stop = self._processes.pop(caller) if caller in self._processes else self._start()
            try:
                process.stdin.write(pickle.dumps((function, arguments)))
                process.stdin.flush()
                result: Result = pickle.load(process.stdout)
            except BaseException as error:  # After Ctrl-C, too, the answer to this call must not reach the next.
                stop()
                if isinstance(error, OSError | EOFError | pickle.UnpicklingError):
                    raise ChildProcessError from None
                raise
            self._processes[caller] = process, stop
        if isinstance(result, PcgflowError):
            raise result
        return result


def _stop(process: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), process:
        process.kill()


def _answer_calls() -> None:
    """The other end of `CodeProcess`. What the user's code prints goes to standard error."""
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    sys.stdout, places = sys.stderr, sys.argv[1:]
    with suppress(EOFError, BrokenPipeError), answers:
        while True:
            function, arguments = pickle.load(sys.stdin.buffer)
            sys.path[:0], places = places, []  # Only now, when none of the user's files can replace one of our imports.
            try:
                result = function(*arguments)
            except PcgflowError as error:
                result = error
            answers.write(pickle.dumps(result))
            answers.flush()


if __name__ == "__main__":
    _answer_calls()
