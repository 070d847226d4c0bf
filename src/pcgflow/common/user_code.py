"""Running a user's code, which params.yaml names as `file.py:name` or `module:name`."""

import importlib
import importlib.util
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from pcgflow.common.errors import PcgflowError
from pcgflow.common.text import suggest

SPEC_PATTERN = r"^.+:[^\W\d]\w*$"

loaded: set[str] = set()
"""The specs whose code has run in this process."""


def load_named(spec: str, folder: Path, kind: str) -> Any:
    """Return the class or function of a spec whose file lies in `folder`. `kind` says which, for a message."""
    where, _, name = spec.rpartition(":")
    loaded.add(spec)
    module = _import(where, folder)
    callables = {key: value for key, value in vars(module).items() if callable(value)}
    if name not in callables:
        defined = [key for key, value in callables.items() if getattr(value, "__module__", None) == module.__name__]
        raise PcgflowError(f"{where} has no {kind} {name}; {suggest(name, defined) if defined else 'add it.'}")
    return callables[name]


def _import(where: str, folder: Path) -> ModuleType:
    file = folder / where
    for place in (folder, file.parent):
        if str(place) not in sys.path:
            sys.path.append(str(place))
    # A cached compilation is known by the second of its file's last change, and could hide a quick edit.
    writes_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        if not where.endswith(".py"):
            return importlib.import_module(where)
        name = ".".join(Path(where).with_suffix("").parts)
        spec = importlib.util.spec_from_file_location(name, file)
        assert spec and spec.loader
        module = importlib.util.module_from_spec(spec)
        sys.modules.setdefault(name, module)
        spec.loader.exec_module(module)
        return module
    finally:
        sys.dont_write_bytecode = writes_bytecode


@contextmanager
def pointing_into(folder: Path, failure: str, kind: type[PcgflowError] = PcgflowError) -> Iterator[None]:
    """Turn an error of the user's code into one sentence: `failure`, and the last line of theirs that ran."""
    try:
        yield
    except PcgflowError:
        raise
    except (Exception, SystemExit) as error:
        causes: list[BaseException] = [error]
        while cause := causes[-1].__cause__:
            causes.append(cause)
        frames = [frame for each in causes for frame in traceback.extract_tb(each.__traceback__)]
        files = [(Path(frame.filename), frame.lineno) for frame in frames if "site-packages" not in frame.filename]
        in_folder = [(file, line) for file, line in files if file.is_relative_to(folder) and not _is_ours(file)]
        place = f" at {in_folder[-1][0].relative_to(folder)}, line {in_folder[-1][1]}" if in_folder else ""
        text = next(iter(str(causes[-1]).strip().splitlines()), "").rstrip(".")[:300]
        raise kind(f"{failure}{place}: {type(causes[-1]).__name__}: {text}.") from None


def _is_ours(file: Path) -> bool:
    """In a checkout of pcgflow, the workspace also holds its code."""
    modules = [module for name, module in list(sys.modules.items()) if name.startswith("pcgflow.")]
    return any(getattr(module, "__file__", None) == str(file) for module in modules)
