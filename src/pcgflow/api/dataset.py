"""`load_recordings`: a labelled folder or a workspace as a table, with its audio, folds and examples."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pcgflow.common.errors import AudioError, PcgflowError
from pcgflow.common.text import suggest
from pcgflow.corpora.audio.copies import fingerprint
from pcgflow.corpora.audio.inputs import Input
from pcgflow.corpora.listed_audio import check_readable, read_recording
from pcgflow.corpora.own.account import MAY_CROSS_A_SPLIT
from pcgflow.corpora.own.folder import read_tasks
from pcgflow.corpora.own.patient_ids import own_group
from pcgflow.corpora.own.user_columns import with_user_columns
from pcgflow.corpora.params import NamedColumns, WordList, Words, named_columns
from pcgflow.corpora.recordings_table import complete_manifest_rows, name_patients, tabulate_recordings
from pcgflow.corpora.splits import (
    FIXED_SPLIT,
    assign_folds,
    fixed_splits,
    join_duplicates,
    may_be_divided,
    splits_of_people,
)
from pcgflow.corpora.tasks import match_task, task_key, task_name
from pcgflow.workspace.paths import Workspace

if TYPE_CHECKING:
    from pcgflow.models.training.dataset import ExampleDataset


class Recordings:
    """Labelled recordings. `table` has a row for each, with `label` true for the positives of `task`."""

    def __init__(self, task: str, table: pd.DataFrame, rows: pd.DataFrame, workspace: Workspace | None = None) -> None:
        self.task = task
        self.table = table
        self._known = rows.set_index(table["path"].rename(None))
        """What pcgflow knows of each recording, by its path, since the caller may edit `table`."""
        self._workspace = workspace

    def __len__(self) -> int:
        return len(self.table)

    def __iter__(self) -> Iterator[str]:
        return iter(self.table["path"])

    def __repr__(self) -> str:
        people, positives = self.table["patient"].nunique(), self.table["label"].sum()
        return f"{len(self)} recordings of {people} people, {positives} of them positive for {self.task}"

    def _repr_html_(self) -> str:
        from html import escape

        return f"<p>{escape(repr(self))}</p>{self.table.to_html(max_rows=10)}"

    def _rows(self) -> pd.DataFrame:
        """The rows of `table` as it is now, numbered from 0, with the `group` of all who share an ID or audio."""
        table = self.table.reset_index(drop=True)
        for name in ("path", "patient", "label"):
            if name not in table or table[name].isna().any():
                raise PcgflowError(f"Each row of the table needs its {name}; fill it in, or drop the row.")
        rows = self._known.reindex(table["path"].map(str)).reset_index(drop=True)
        for place in rows.index[rows["audio_digest"].isna()]:
            path = str(table["path"][place])
            rows.loc[place, "audio_digest"] = Input(path, Path(path)).read_or_raise().digest
        is_as_read = table["patient"] == rows["patient"]
        people = ("own/" + table["patient"].map(str)).map(own_group)
        as_read = rows["group"].where(is_as_read).groupby(people).transform("first")
        groups = join_duplicates(
            as_read.fillna(people), rows.get("original", rows["audio_digest"]).fillna(rows["audio_digest"])
        )
        fixed = splits_of_people(fixed_splits(rows), groups, table["patient"].map(str))
        edited = table[table.columns.intersection(["label", "split"])]
        return rows.assign(**edited, group=groups, is_as_read=is_as_read, **{FIXED_SPLIT: fixed})

    def audio(self, row: int) -> np.ndarray:
        """Return the samples of a row of `table`, as one channel at 2 kHz."""
        path = self.table["path"].iloc[row]
        return Input(path, Path(path)).read_or_raise().samples

    def folds(self, count: int = 5, seed: int = 0) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the rows that train and those that test in each fold, as scikit-learn takes them for `cv`.

        A person and the copies of a recording stay in one fold. Adding people moves nobody, unless a fold would lack
        a class. The people of your own test set are in no fold.
        """
        rows = self._rows()
        if "is_unknown" in rows and (rows["is_unknown"].eq(True) & rows["is_as_read"]).any():
            raise PcgflowError(MAY_CROSS_A_SPLIT)
        rows = rows[may_be_divided(rows)]
        if not 2 <= count <= rows["group"].nunique():
            raise PcgflowError(f"{rows['group'].nunique()} people make no {count} folds; ask for 2 or more, and fewer.")
        fold = assign_folds(rows, count, seed, spread=count)
        places = rows.index.to_numpy()
        return [(places[fold != number], places[fold == number]) for number in range(1, count + 1)]

    def examples(self, architecture: str, split: str | None = None) -> "ExampleDataset":
        """Return an architecture's chunks or cycles from the workspace's feature stores, as a torch `Dataset`.

        An item has a tensor (frames, width) for each store, then the label. `split` is a value of `table.split`.
        """
        from pcgflow.models.training.dataset import ExampleDataset
        from pcgflow.models.training.trainer import read_examples
        from pcgflow.workspace.params import load_params

        if self._workspace is None:
            raise PcgflowError("Only a workspace has feature stores; make one with `pcgflow init DIR --own FOLDER`.")
        rows = self._rows()
        if rows["id"].isna().any():
            raise PcgflowError("The table has files that the workspace's stores lack; add them to it, and run it.")
        if split is not None and split not in set(rows["split"]):
            raise PcgflowError(f"No recording is in the split {split}; {suggest(split, rows['split'].unique())}")
        rows = rows[rows["split"] == split] if split else rows
        plan = load_params(self._workspace.params).plan(task_key(self.task), architecture)
        examples = read_examples(plan, self._workspace.features, rows)
        return ExampleDataset(examples, rows["label"].to_numpy(bool), rows.index.to_numpy())


def load_recordings(
    folder: str | os.PathLike[str],
    task: str | None = None,
    *,
    table: str | os.PathLike[str] | None = None,
    ill: WordList = (),
    healthy: WordList = (),
    skip: WordList = (),
    columns: NamedColumns | None = None,
) -> Recordings:
    """Read a labelled folder as `evaluate` does, with the same arguments, or the recordings of a workspace."""
    folder, words = Path(folder), Words.of(ill, healthy, skip)
    workspace = Workspace.nearest(folder) if folder.is_dir() else None
    if workspace is None or workspace.root != folder.resolve():
        return _of_folder(folder, task, Path(table) if table else None, words, named_columns(columns))
    if table or columns or words != Words():
        raise PcgflowError("A workspace takes its table and label words from params.yaml; leave them out.")
    return _of_workspace(workspace, task)


def _of_folder(folder: Path, task: str | None, table: Path | None, words: Words, columns: NamedColumns) -> Recordings:
    listed = read_tasks(folder, table, [task_name(task)] if task else [], words, columns)[0]
    digests, fingerprints, left_out = [], [], {}
    for recording in listed.recordings:
        try:
            audio = read_recording(recording)
        except AudioError as error:
            left_out[recording.name] = str(error)
        else:
            digests.append(audio.digest)
            fingerprints.append(fingerprint(audio.samples))
    check_readable(left_out, listed.recordings)
    kept = [recording for recording in listed.recordings if recording.name not in left_out]
    rows = tabulate_recordings(kept, listed.task, digests, fingerprints)
    return _show(listed.task, rows.assign(source=rows["source"].str.removeprefix("own-")))


def _show(task: str, rows: pd.DataFrame, workspace: Workspace | None = None) -> Recordings:
    rows = rows.assign(path=rows["file"].map(str), patient=name_patients(rows))
    names = ["path", "label", "patient", "source", "site", *(["split", "corpus", "id"] if workspace else [])]
    return Recordings(task, with_user_columns(rows[names], rows["columns"].tolist()), rows, workspace)


def _of_workspace(workspace: Workspace, task: str | None) -> Recordings:
    from pcgflow.corpora.manifest import read_manifest
    from pcgflow.evaluation.roles import assign_roles
    from pcgflow.workspace.params import load_params

    if not workspace.manifest.exists():
        raise PcgflowError(f"{workspace.root} has no recordings yet; run `pcgflow run` or `dvc pull` there.")
    params = load_params(workspace.params)
    names = {plan.task: plan.label for plan in params.plans().values()}
    key = match_task(task, names) if task else next(iter(names))
    if key is None:
        raise PcgflowError(f"The workspace has no task {task}; {suggest(str(task), names.values())}")
    rows = assign_roles(read_manifest(workspace.manifest), key, params.evaluate).rows
    return _show(names[key], complete_manifest_rows(rows, workspace.root), workspace)
