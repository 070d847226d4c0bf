"""Whose feature functions may run. Loading a saved model runs the code that it holds, which anyone may have written.

A function runs if this workspace has its code, or has had it, or if the user says to trust it.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from pcgflow.common.errors import PcgflowError
from pcgflow.common.hashing import digest, file_digest
from pcgflow.features.params import FrontEnd
from pcgflow.models.inference.card import CODE, read_card
from pcgflow.workspace.paths import Workspace

TRUST_VARIABLE = "PCGFLOW_TRUST_CODE"
_RECORDS = "trusted_code"


def require_trusted(folder: Path, name: str, workspace: Workspace | None, is_registered: bool = False) -> None:
    """Raise `PcgflowError` unless the feature functions of the model in `folder` may run.

    A folder that the user chose may also hold code from their other workspaces. What a registry's name means is chosen
    by whoever can write there.
    """
    if not (folder / CODE).exists():
        return
    said = os.environ.get(TRUST_VARIABLE, "").replace(",", " ").split()
    records = ([workspace.home / ".pcgflow" / _RECORDS] if workspace else []) + ([] if is_registered else [_of_user()])
    unknown = {}
    for front_end in (front_end for _, front_end in read_card(folder).plan.stores if front_end.is_custom):
        key = _key(front_end)
        if "all" in said or key in said or any((place / key).exists() for place in records):
            continue
        if workspace and _has_code(workspace, front_end):
            remember_code(workspace, front_end)
        else:
            unknown[key] = front_end.frames
    if unknown:
        raise PcgflowError(
            f"The model {name} would run {' and '.join(unknown.values())} from code that no workspace here has; read "
            f"its {CODE}, and set {TRUST_VARIABLE}={','.join([*said, *unknown])} if you trust it."
        )


def remember_code(workspace: Workspace, front_end: FrontEnd) -> None:
    """Record that a function is this workspace's, so that its models still load when it has been edited."""
    for place in (workspace.home / ".pcgflow" / _RECORDS, _of_user()):
        with suppress(OSError):  # Either may be read-only.
            place.mkdir(parents=True, exist_ok=True)
            (place / _key(front_end)).touch()


def _of_user() -> Path:
    import platformdirs

    return platformdirs.user_data_path("pcgflow") / _RECORDS


def _key(front_end: FrontEnd) -> str:
    """Options and data files count, since they can say what to run. The digest that the model states does not."""
    assert front_end.code
    return digest([front_end.frames, front_end.options, front_end.code.files, front_end.code.data_digests])


def _has_code(workspace: Workspace, front_end: FrontEnd) -> bool:
    """Whether params.yaml names the function with these options, and its files are here or in git's history."""
    assert front_end.code
    data = {workspace.root / name: content for name, content in front_end.code.data_digests.items()}
    return (
        any(_names(text, front_end) for text in _versions(workspace, workspace.params.name))
        and all(
            any(_is_same_code(text, source.encode(errors="replace")) for text in _versions(workspace, name))
            for name, source in front_end.code.files.items()
        )
        and all(file.is_file() and file_digest(file) == content for file, content in data.items())
    )


def _versions(workspace: Workspace, name: str) -> Iterator[bytes]:
    """Today's content of a file, and then the committed ones, for which a light install or a folder may lack git."""
    with suppress(OSError):
        yield (workspace.root / name).read_bytes()
    with suppress(PcgflowError, OSError, ImportError):
        from pcgflow.workspace.run_commits import committed_texts

        if workspace.params.exists():
            yield from map(os.fsencode, committed_texts(workspace, f":(literal){name}"))


def _names(params: bytes, front_end: FrontEnd) -> bool:
    from pcgflow.workspace.yaml_text import parse_yaml

    with suppress(PcgflowError, ValueError, LookupError, TypeError, AttributeError):  # It may be any earlier draft.
        stores = parse_yaml(params.decode("utf-8-sig"), "params.yaml")["featurize"]["stores"].values()
        return (front_end.frames, front_end.options) in [(each["frames"], each.get("options", {})) for each in stores]
    return False


def _is_same_code(ours: bytes, theirs: bytes) -> bool:
    """Both are parsed from bytes, as Python runs them, since a comment can state an encoding that hides code."""
    from pcgflow.workspace.code_hash import source_digest

    with suppress(SyntaxError, ValueError, RecursionError):
        return source_digest(ours) == source_digest(theirs)
    return False
