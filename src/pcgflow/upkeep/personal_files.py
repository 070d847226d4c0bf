"""Which of the files that the stages made hold a person: in the workspace, and in DVC's cache and remotes.

Only files that a lock names, or that lie where a stage writes them, are considered. Nothing else is even read.
"""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import BinaryIO

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pcgflow.common.files import replacing, write_json
from pcgflow.common.memo import Memo
from pcgflow.corpora.names import BUILT_IN_CORPORA, is_own
from pcgflow.corpora.own.withdrawals import Withdrawn
from pcgflow.corpora.raw import LISTING, are_withdrawn
from pcgflow.models.inference.model import FILES
from pcgflow.models.inference.seen import FILE, parse_seen
from pcgflow.upkeep.people import COLUMNS, People
from pcgflow.workspace.dvc_cache import FolderStore
from pcgflow.workspace.params import Params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.stage_outputs import MANIFEST, Opener, Output, experiment_folders, past_outputs

_REPORT = "reports/report.html"
_OWN_SHARD = rf"[^/]+/(?!({'|'.join(BUILT_IN_CORPORA)})-)\w+-[0-9a-f]{{20}}\.parquet"
_TABLE_OF_RECORDINGS = re.compile(
    rf"{MANIFEST}|data/features/{_OWN_SHARD}|data/scores/.+\.parquet|reports/left_out\.csv"
    r"|reports/predictions/[^/]+\.csv|reports/cross-validate/[^/]+/predictions\.csv"
    rf"|\.pcgflow/(features/{_OWN_SHARD}|last_manifest\.parquet|(cross-validate|reproduce)/.+\.parquet)"
)
_SAME_IN_MANY_MODELS = ("filter_banks.safetensors", "segmenter.json", "code.json", "files.zip")


def _is_import(path: str) -> bool:
    return path.startswith("data/raw/") and is_own(path.removeprefix("data/raw/"))


def _read_rows(file: BinaryIO | None) -> pd.DataFrame | None:
    """The `COLUMNS` of a Parquet or CSV table, which are empty where it lacks them."""
    if file is None:
        return None
    with file, suppress(pa.ArrowInvalid, ValueError):  # Its writer may have been killed.
        is_parquet = file.read(4) == b"PAR1"
        file.seek(0)
        if is_parquet:
            table = pq.ParquetFile(file)
            rows = table.read([name for name in COLUMNS if name in table.schema_arrow.names]).to_pandas()
        else:
            rows = pd.read_csv(file, usecols=COLUMNS.__contains__, dtype=str)
        return rows.reindex(columns=COLUMNS).astype(object)
    return None


def _open_path(path: str) -> BinaryIO | None:
    return Path(path).open("rb") if Path(path).is_file() else None


def _md5(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()


class _Outputs:
    """Outputs whose files one function opens by a key, which is DVC's hash or a path."""

    def __init__(self, files: Mapping[Output, dict[str, str]], open_file: Opener) -> None:
        self.files, self._open = files, open_file
        self.rows = cache(lambda key: _read_rows(open_file(key)) if key else None)

    def listings(self) -> list[pd.DataFrame]:
        """Return the listing of each import of own recordings."""
        keys = {
            files.get(f"{output.path}/{LISTING}") for output, files in self.files.items() if _is_import(output.path)
        }
        return [rows for key in keys if (rows := self.rows(key)) is not None]

    def hold(self, key: str | None, people: People) -> bool | None:
        """Return whether a table has a row about them, or None if it is not to be had."""
        return None if (rows := self.rows(key)) is None else bool(people.are_in(rows).any())

    def their_files(self, output: Output, people: People, audio: set[str]) -> list[str]:
        """Return the paths of an output's files that hold them. `audio` uncovers the keys of models."""
        files, path = self.files[output], output.path
        if _is_import(path):
            rows = self.rows(files.get(f"{path}/{LISTING}"))
            if rows is None or not people.are_in(rows).any():
                return []
            copies = [f"{path}/{file}" for file in rows["file"][rows["audio_digest"].isin(people.audio)].dropna()]
            return [name for name in (*copies, f"{path}/{LISTING}") if name in files]
        is_of_their_manifest = self.hold(output.manifest, people)
        if path.startswith("data/models/"):
            has_learnt = is_of_their_manifest  # The first release's models do not say whom they have seen.
            if record := f"{path}/{FILE}" in files and self._open(files[f"{path}/{FILE}"]):
                with record:
                    has_learnt = people.have_taught(parse_seen(json.load(record), path).unlocked(audio))
            return [f"{path}/{name}" for name in FILES if has_learnt and f"{path}/{name}" in files]
        if path == _REPORT or is_of_their_manifest is False:
            return list(files) if is_of_their_manifest else []
        return [name for name, key in files.items() if _TABLE_OF_RECORDINGS.fullmatch(name) and self.hold(key, people)]


class Holdings:
    """All that the stages have made for a workspace."""

    def __init__(self, workspace: Workspace, params: Params, openers: Sequence[Opener]) -> None:
        """`openers` read DVC's cache and remotes."""
        self._remains = FolderStore("the workspace's records", workspace.records / "remains")
        self._deleted = Memo(workspace.records / "deleted.json")
        self._open: Opener = lambda name: next(
            filter(None, (each(name) for each in (*openers, self._remains.open))), None
        )
        outputs = past_outputs(workspace)
        folders = cache(lambda path, md5: Output(path, md5).files(self._open) or {})
        self._stored = _Outputs({output: folders(output.path, output.md5) for output in outputs}, self._open)
        places = {output.path for output in outputs} | _written_paths(params)
        roots = (workspace.root, *experiment_folders(workspace))
        self._on_disk = _Outputs({out: files for root in roots for out, files in _on_disk(root, places)}, _open_path)

    @property
    def names(self) -> set[str]:
        """The hashes of all that is on record."""
        return {name for output, files in self._stored.files.items() for name in (output.md5, *files.values())}

    @property
    def paths(self) -> set[Path]:
        """The files in the workspace that the stages wrote."""
        recorded = {name for files in self._stored.files.values() for name in files}
        return {Path(key) for files in self._on_disk.files.values() for name, key in files.items() if name in recorded}

    def listed_rows(self) -> pd.DataFrame:
        """Return every own recording that any import has ever had."""
        tables = [pd.DataFrame(columns=COLUMNS, dtype=object), *self._stored.listings(), *self._on_disk.listings()]
        return pd.concat(tables).drop_duplicates(ignore_index=True)

    def their_files(self, people: People, audio: set[str]) -> tuple[list[Path], dict[str, str]]:
        """Return their files in the workspace, and the hashes of those in DVC, each with the path of its output.

        The hashes include those of earlier withdrawals, which a remote may still have.
        """
        hashes: dict[str, str] = dict(self._deleted.values)
        of_other_models: set[str] = set()
        for output, files in self._stored.files.items():
            if theirs := self._stored.their_files(output, people, audio):
                own = [files[name] for name in theirs if not name.endswith(_SAME_IN_MANY_MODELS)]
                hashes |= dict.fromkeys([output.md5, *own], output.path)
            elif output.path.startswith("data/models/"):  # One that only set its threshold on them has equal weights.
                of_other_models.update(files.values())
        paths = []
        for output, files in self._on_disk.files.items():
            theirs = self._on_disk.their_files(output, people, audio)
            if output.path == _REPORT and _md5(Path(files[_REPORT])) in hashes:
                theirs = [_REPORT]
            paths += [Path(files[name]) for name in theirs]
            if _is_import(output.path):  # An earlier release's `forget` deleted DVC's record of the folder.
                hashes |= {_md5(Path(files[name])): output.path for name in theirs}
        return paths, {name: path for name, path in hashes.items() if name not in of_other_models}

    def note_deletion(self, withdrawn: Withdrawn, hashes: Mapping[str, str]) -> None:
        """Keep what a repeated or later `forget` must know once these files are gone.

        That is their hashes, and what the listings and DVC's records of folders among them say about other people.
        """
        self._deleted.add(dict(hashes))
        for output, files in self._stored.files.items():
            if output.md5.endswith(".dir") and output.md5 in hashes and files:
                listing = files.get(f"{output.path}/{LISTING}", "")
                if (rows := self._stored.rows(listing)) is not None:
                    have_left = are_withdrawn(rows, withdrawn)
                    with replacing(self._remains.path(listing)) as draft:
                        rows[~have_left].astype("string").to_parquet(draft, index=False)
                    theirs = {f"{output.path}/{file}" for file in rows["file"][have_left]}
                    files = {name: key for name, key in files.items() if name not in theirs}
                others = [
                    {"md5": key, "relpath": name.removeprefix(f"{output.path}/")}
                    for name, key in files.items()
                    if key not in hashes or key == listing
                ]
                write_json(self._remains.path(output.md5), others)


def _written_paths(params: Params) -> set[str]:
    """Where the stages and protocols write about people. A run that failed has written there without a lock."""
    paths = {
        MANIFEST,
        "data/features",
        _REPORT,
        "reports/left_out.csv",
        "reports/predictions",
        "reports/cross-validate",
    }
    paths |= {f".pcgflow/{name}" for name in ("last_manifest.parquet", "features", "cross-validate", "reproduce")}
    paths |= {f"data/raw/{name}" for name in params.corpora.used_folders}
    for name, choice in params.train.models.items():
        paths |= {f"data/models/{choice.task}/{choice.architecture}", f"data/scores/{name}.parquet"}
    return paths


def _on_disk(root: Path, paths: set[str]) -> Iterator[tuple[Output, dict[str, str]]]:
    """Each output that is there, with its files by their paths. Of predictions, only those of its tasks count."""
    tasks = tuple(f"{path.split('/')[2]}-" for path in paths if path.startswith("data/models/"))
    for path in paths:
        place = root / path
        files = [file for file in (place, *place.rglob("*")) if file.is_file()]
        if path == "reports/predictions":
            files = [file for file in files if file.name.startswith(tasks)]
        if files:
            manifest = str(root / MANIFEST) if path == _REPORT or path.startswith("data/models/") else None
            yield Output(path, str(place), manifest=manifest), {f.relative_to(root).as_posix(): str(f) for f in files}
