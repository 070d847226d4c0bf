"""The files behind a custom network or a feature function, whose content decides what runs again."""

import ast
import importlib.metadata
import importlib.util
import os
from collections.abc import Iterator
from pathlib import Path

from pcgflow.common.errors import PcgflowError
from pcgflow.common.hashing import bytes_digest, digest
from pcgflow.features.params import FeatureCode, FrontEnd
from pcgflow.workspace.code_hash import parse_source, source_digest
from pcgflow.workspace.named_files import named_files
from pcgflow.workspace.paths import Workspace


def custom_code_digest(workspace: Workspace, spec: str) -> str:
    """Return a hash of a spec's file, and of all that it imports from the workspace or from its own package."""
    return _sources_digest(workspace, spec, custom_files(workspace, spec))


def _sources_digest(workspace: Workspace, spec: str, sources: dict[Path, bytes]) -> str:
    first, _, version = _locate(workspace, spec.rpartition(":")[0])
    names = {file: Path(os.path.relpath(file, first.parent)).as_posix() for file in sources}
    return digest([version, {names[file]: source_digest(source) for file, source in sources.items()}])


def custom_files(workspace: Workspace, spec: str) -> dict[Path, bytes]:
    """Return those files, each with its content."""
    first, top, _ = _locate(workspace, spec.rpartition(":")[0])
    reached: dict[Path, bytes] = {}
    waiting = [first]
    while waiting:
        file = waiting.pop()
        if file not in reached:
            reached[file] = file.read_bytes()
            try:
                tree = parse_source(reached[file])
            except (SyntaxError, ValueError) as error:
                line = f", line {error.lineno}" if isinstance(error, SyntaxError) else ""
                raise PcgflowError(f"{file.name}{line}: {error.args[0]}; mend it.") from None
            waiting += _imported_files(tree, file, [top, first.parent])
    return reached


def feature_code(workspace: Workspace, front_end: FrontEnd) -> FeatureCode:
    """Return a feature function's code and files, as a saved model holds them. An installed module is only required.

    Each file is read once, so that the digest is of what will run even if somebody is editing.
    """
    spec = front_end.frames
    first, top, _ = _locate(workspace, spec.rpartition(":")[0])
    sources = custom_files(workspace, spec)
    files = {file: importlib.util.decode_source(source) for file, source in sources.items() if top == workspace.root}
    if spec.startswith("/") or any(".." in file.parts or not file.is_relative_to(top) for file in files):
        raise PcgflowError(f"{first.name} or a file that it imports lies outside the workspace; move it there.")
    imported = {top.name} if not files else {name for source in files.values() for name in _imported_packages(source)}
    installed = importlib.metadata.packages_distributions()
    libraries = {library for name in imported - {"pcgflow"} for library in installed.get(name, ())}
    data = {name: file.read_bytes() for name, file in named_files(workspace, front_end.files).items()}
    data_digests = {name: bytes_digest(content) for name, content in data.items()}
    return FeatureCode(
        files={file.relative_to(top).as_posix(): source for file, source in sorted(files.items())},
        digest=digest([_sources_digest(workspace, spec, sources), data_digests]),
        requirements=[f"{name}=={importlib.metadata.version(name).split('+')[0]}" for name in sorted(libraries)],
        data_digests=data_digests,
        data=data,
    )


def _imported_packages(source: str) -> Iterator[str]:
    for node in ast.walk(parse_source(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def _locate(workspace: Workspace, where: str) -> tuple[Path, Path, list[str]]:
    """The file, the folder from which its imports are followed, and the versions of what installed it."""
    in_workspace = (
        [workspace.root / where] if where.endswith(".py") else _files_of(workspace.root, where.split("."))[-1:]
    )
    if in_workspace and in_workspace[0].is_file():
        return in_workspace[0], workspace.root, []
    if where.endswith(".py"):
        remedy = "check the path" if workspace.root == workspace.home else "`git add` it, so that an experiment gets it"
        raise PcgflowError(f"The workspace has no file {where}, which params.yaml names; {remedy}.")
    package, *inside = where.split(".")
    spec = importlib.util.find_spec(package)
    places = [Path(place).parent for place in spec.submodule_search_locations or [str(spec.origin)]] if spec else []
    for place in places:
        if files := _files_of(place, [package, *inside]):
            installed_by = importlib.metadata.packages_distributions().get(package, [])
            return files[-1], place / package, [importlib.metadata.version(name) for name in installed_by]
    raise PcgflowError(f"The module {where}, which params.yaml names, is not installed; install it.")


def _files_of(folder: Path, parts: list[str]) -> list[Path]:
    """What importing a dotted name from `folder` runs."""
    packages = [folder.joinpath(*parts[:end], "__init__.py") for end in range(1, len(parts) + 1)]
    return [file for file in (*packages, Path(f"{folder.joinpath(*parts)}.py")) if file.is_file()]


def _imported_files(tree: ast.Module, file: Path, folders: list[Path]) -> list[Path]:
    files = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, module = getattr(node, "level", 0), getattr(node, "module", None)
            start = module.split(".") if module else []
            names = [start, *([*start, *alias.name.split(".")] for alias in node.names)]
            for folder in [file.parents[level - 1]] if level else folders:
                # Inside an installed package, an absolute import starts with that package's name.
                inside = [name[1:] if not level and name[:1] == [folder.name] else name for name in names]
                files += [path for name in (*names, *inside) if name for path in _files_of(folder, name)]
    return files
