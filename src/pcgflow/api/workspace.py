"""`init`: making a workspace."""

from pathlib import Path
from typing import Any

from pcgflow.api.study import PathLike
from pcgflow.common.errors import PcgflowError
from pcgflow.common.outputs import check_outputs
from pcgflow.corpora.own.account import MAY_CROSS_A_SPLIT, are_of_unknown_people
from pcgflow.corpora.own.folder import read_tasks
from pcgflow.corpora.params import NamedColumns, OwnParams, WordList, Words, listed, named_columns
from pcgflow.corpora.tasks import task_names


def init(
    folder: PathLike,
    *,
    own: PathLike | None = None,
    task: str | None = None,
    table: PathLike | None = None,
    ill: WordList = (),
    healthy: WordList = (),
    skip: WordList = (),
    demo: bool = False,
    tasks: WordList = (),
    columns: NamedColumns | None = None,
) -> None:
    """Make `folder` a workspace.

    With `own`, it trains on that folder of recordings alone, which is read as `evaluate` reads it.
    With `demo`, it trains on simulated recordings.
    """
    from pcgflow.workspace.init import create_workspace, refuse_existing

    folder, words, names = Path(folder), Words.of(ill, healthy, skip), task_names(task, listed(tasks))
    if own is None:
        if names or table or columns or words != Words():
            raise PcgflowError(
                "A task, a table, its columns and label words are about own recordings; name them with --own."
            )
        create_workspace(folder, demo)
        return
    if demo:
        raise PcgflowError("A workspace trains on simulated recordings or on your own; leave out --demo or --own.")
    refuse_existing(folder)
    check_outputs([folder / "params.yaml"], [Path(own)])
    named: Any = named_columns(columns)
    first, *others = read_tasks(Path(own), None if table is None else Path(table), names, words, named)
    if are_of_unknown_people(first.recordings):
        raise PcgflowError(MAY_CROSS_A_SPLIT)
    params = OwnParams(
        path=_as_seen_from(folder, Path(own)),
        task=first.task,
        table=_as_seen_from(Path(own), first.table) if first.table else None,
        columns=named,
        more_tasks={other.task: words for other in others},
        **words.model_dump(),
    )
    create_workspace(folder, own=params)


def _as_seen_from(folder: Path, path: Path) -> str:
    """Relative where it lies inside the folder, so that the two can move together."""
    folder, path = folder.resolve(), path.resolve()
    return (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()
