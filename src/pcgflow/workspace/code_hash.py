"""Hashes of code, which no comment or formatting changes.

A user's code counts whole. Of pcgflow's modules, whose conventions are known, the docstrings, the annotations of
functions and the wording of errors and logs are left out, and the minor versions of their libraries are added.
"""

import ast
import gc
import importlib.metadata
import importlib.util
from collections.abc import Collection
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from pcgflow.common.hashing import digest

_COMPUTING_PACKAGES = ("common", "corpora", "features", "models", "evaluation")
_COMPUTE_NOTHING = (
    "common.compiling",
    "common.errors",
    "common.files",
    "common.forked_map",
    "common.memo",
    "common.progress",
    "common.resources",
    "common.service_faults",
    "common.settings",
    "common.text",
    "corpora.public.archives",  # What is downloaded is verified by its content, however it arrives.
    "corpora.public.download",
    "corpora.public.partial",
    "corpora.public.transfer",
    "evaluation.data_check",
    "models.architectures.catalog",  # A training depends on its own line of the table only.
)
_DATA_FILES = {
    "features.segmentation.network": "network.json",
    "features.segmentation.springer": "springer.json",
    "evaluation.report.html": "template.html",
    "evaluation.report.page": "head.html",
    "evaluation.report.study": "study.html",
}
_LIBRARIES = {
    "av", "librosa", "matplotlib", "numpy", "onnxruntime", "optuna", "pandas", "pywt", "scipy", "sklearn",
    "soundfile", "soxr", "torch",
}  # fmt: skip
"""Those whose version can change a result."""
_DISTRIBUTIONS = {"pywt": "pywavelets", "sklearn": "scikit-learn"}
_LOG_METHODS = ("debug", "info", "warning", "error", "exception", "log")

hashed_files: set[Path] = set()
"""Those of pcgflow that this process has hashed."""


class _Module(NamedTuple):
    syntax: str
    imports: frozenset[str]
    """Modules of pcgflow, without the leading `pcgflow.`."""
    libraries: frozenset[str]


def code_digest(*modules: str, without: Collection[str] = ()) -> str:
    """Return a hash of these modules and of the computing ones that they import, short of those in `without`.

    Modules are named without the leading `pcgflow.`.
    """
    reached: dict[str, _Module] = {}
    waiting = list(modules)
    while waiting:
        name = waiting.pop()
        if name not in reached:
            reached[name] = _read_module(name)
            waiting += [other for other in reached[name].imports if _computes(other) and other not in without]
    libraries = {library for module in reached.values() for library in module.libraries}
    versions = {library: _minor_version(library) for library in libraries}
    return digest([{name: module.syntax for name, module in reached.items()}, versions])


def parse_source(source: str | bytes) -> ast.Module:
    """Return the syntax tree. Some builds of Python 3.11 fail if a collection lets another thread parse meanwhile."""
    collects = gc.isenabled()
    gc.disable()
    try:
        return ast.parse(source)
    finally:
        if collects:
            gc.enable()


@cache
def source_digest(source: bytes) -> str:
    """Return a hash of a user's Python file. Even a docstring, an annotation or the order of imports may be read."""
    return digest(_whole(parse_source(source)))


def _whole(node: Any) -> Any:
    """A syntax tree as lists. Unlike `ast.dump`, this leaves out the empty fields that each new Python adds."""
    if isinstance(node, list):
        return list(map(_whole, node))
    if not isinstance(node, ast.AST):
        return repr(node)
    fields = {name: _whole(value) for name, value in ast.iter_fields(node) if value is not None and value != []}
    return [type(node).__name__, fields]


def _computes(module: str) -> bool:
    return module.split(".")[0] in _COMPUTING_PACKAGES and module not in _COMPUTE_NOTHING


@cache
def _minor_version(library: str) -> list[str]:
    return importlib.metadata.version(_DISTRIBUTIONS.get(library, library)).split(".")[:2]


@cache
def _read_module(name: str) -> _Module:
    spec = importlib.util.find_spec(f"pcgflow.{name}")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(name)
    file = Path(spec.origin)
    tree = parse_source(file.read_text(encoding="utf-8"))
    imported = [other for node in ast.walk(tree) for other in _imported_modules(node)]
    data_files = [file.with_name(_DATA_FILES[name])] if name in _DATA_FILES else []
    data = "".join(each.read_text(encoding="utf-8") for each in data_files)
    hashed_files.update([file, *data_files])
    packages = {other.split(".")[0] for other in imported}
    return _Module(
        syntax=digest([module_digest(tree), data]),
        imports=frozenset(other.removeprefix("pcgflow.") for other in imported if other.startswith("pcgflow.")),
        libraries=frozenset(packages & _LIBRARIES),
    )


def _imported_modules(node: ast.AST) -> list[str]:
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if not isinstance(node, ast.ImportFrom) or node.module is None:
        return []
    if node.module.startswith("pcgflow.") and _is_package(node.module):
        return [f"{node.module}.{alias.name}" for alias in node.names]
    return [node.module]


@cache
def _is_package(name: str) -> bool:
    spec = importlib.util.find_spec(name)
    return spec is not None and spec.submodule_search_locations is not None


def module_digest(tree: ast.Module) -> str:
    """Return a hash of what a module of pcgflow computes. Imports count as a set, since ruff sorts and groups them."""
    imports, statements = set(), []
    for node in tree.body:
        if isinstance(node, ast.Import | ast.ImportFrom):
            imports |= {f"{getattr(node, 'module', '')} {alias.name} {alias.asname}" for alias in node.names}
        else:
            statements.append(node)
    return digest([sorted(imports), _plain(statements)])


def _plain(node: Any) -> Any:
    """Like `_whole`, without what is only words."""
    if isinstance(node, list):
        return [_plain(item) for item in node if not _is_only_words(item)]
    if not isinstance(node, ast.AST):
        return repr(node)
    if isinstance(node, ast.Constant):
        return repr(node.value)
    if isinstance(node, ast.arg):
        return node.arg
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id == "PcgflowError":
        return node.func.id
    fields = {name: _plain(value) for name, value in ast.iter_fields(node) if name != "returns" and value is not None}
    return [type(node).__name__, {name: value for name, value in fields.items() if value != []}]


def _is_only_words(node: Any) -> bool:
    """Whether this is a docstring, `pass`, `...` or a call of the log."""
    if isinstance(node, ast.Pass):
        return True
    if not isinstance(node, ast.Expr):
        return False
    if isinstance(node.value, ast.Call) and isinstance(node.value.func, ast.Attribute):
        owner = node.value.func.value
        return isinstance(owner, ast.Name) and owner.id == "log" and node.value.func.attr in _LOG_METHODS
    return isinstance(node.value, ast.Constant)
