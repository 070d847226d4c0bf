"""One of DVC's remotes. Each kind has errors of its own, which become a `PcgflowError` that names the remote."""

import io
import posixpath
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO

from pcgflow.common.buckets import erase_versions, stored_versions
from pcgflow.common.errors import PcgflowError, explain
from pcgflow.common.files import remove
from pcgflow.workspace.dvc_cache import FolderStore


class Remote:
    """A remote, in which each file is named for its hash. It is first contacted when it is used."""

    def __init__(self, repo: Any, name: str) -> None:
        self.title = f"DVC's remote {name}"
        self._repo, self._name = repo, name

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except PcgflowError:
            raise
        except Exception as error:
            raise PcgflowError(f"{self.title} cannot be used: {explain(error).rstrip('.')}.") from error

    @cached_property
    def _remote(self) -> Any:
        with self._explaining():
            return self._repo.cloud.get_remote(self._name)

    @cached_property
    def _objects(self) -> Any:
        if self._remote.fs.version_aware:
            raise PcgflowError(
                f"{self.title} is version_aware, so its files are not known by their hashes; "
                "delete from it by hand, and push to a remote without that setting."
            )
        return self._remote.odb

    @property
    def _protocol(self) -> str:
        return str(self._remote.fs.protocol)

    @cached_property
    def _versions(self) -> dict[str, list[str]]:
        """What a bucket with versioning had when it was first asked. `erase` reports a lack of rights."""
        with suppress(OSError):
            return stored_versions(self._objects.fs.fs, self._objects.path) if self._protocol == "s3" else {}
        return {}

    @property
    def may_hide_versions(self) -> bool:
        """Whether it is of a kind that can keep deleted files, and that cannot be asked for them."""
        return self._protocol not in ("local", "s3", "ssh")

    def holding(self, names: Collection[str]) -> set[str]:
        """Return those of these files that it has now."""
        if self._protocol == "local":
            return FolderStore(self.title, Path(self._objects.path)).holding(names)
        with self._explaining():
            self._objects.fs.fs.invalidate_cache()
            return set(self._objects.oids_exist(names)) if names else set()

    def holding_any_version(self, names: Collection[str]) -> set[str]:
        """Return those of these files that it has, or keeps an earlier version of."""
        return self.holding(names) | {name for name in names if self._objects.oid_to_path(name) in self._versions}

    def open(self, name: str) -> BinaryIO | None:
        """Open a file for reading, if it is there."""
        with self._explaining(), suppress(FileNotFoundError):
            opened: BinaryIO = self._objects.fs.open(self._objects.oid_to_path(name), "rb")
            return opened
        return None

    def open_any_version(self, name: str) -> BinaryIO | None:
        """Open a file for reading, or else a version that a bucket keeps since it was deleted."""
        path = self._objects.oid_to_path(name)
        if (file := self.open(name)) or path not in self._versions:
            return file
        with self._explaining():  # Without `start`, s3fs asks for the size of the current version.
            return io.BytesIO(self._objects.fs.fs.cat_file(path, version_id=self._versions[path][0], start=0))

    def upload(self, cache: FolderStore, names: Collection[str]) -> None:
        """Copy files from the cache."""
        with self._explaining():
            paths = [str(cache.path(name)) for name in names]
            self._objects.add(paths, self._repo.cache.local.fs, list(names), check_exists=False)

    def check_erasable(self) -> None:
        """Raise `PcgflowError` unless a file that cannot be found on it is really not there."""
        if self._protocol in ("http", "https"):
            raise PcgflowError(f"{self.title} is HTTP, which cannot delete; name its folder as a remote in its place.")
        if self._protocol in ("local", "ssh") and not self._objects.fs.isdir(self._objects.path):
            raise PcgflowError(
                f"{self.title} has no data in {self._remote.path}, as on a share that is not mounted; "
                f"mount it, or `dvc remote remove {self._name}` if nothing was ever pushed to it."
            )
        with self._explaining():
            if self._protocol == "s3":  # A bucket that does not exist would seem empty.
                self._objects.fs.fs.call_s3("head_bucket", Bucket=self._objects.path.partition("/")[0])
            self.holding(["0" * 32])

    def erase(self, names: Collection[str]) -> None:
        """Delete files with all their versions, and look again."""
        with self._explaining():
            self.check_erasable()
            # DVC takes a folder's record for a sign that all its files are there, so those go first.
            for name in sorted(self.holding(names), key=lambda name: not name.endswith(".dir")):
                path = self._objects.oid_to_path(name)
                remove(Path(path)) if self._protocol == "local" else self._objects.fs.remove(path)
            if self._protocol == "s3":
                erase_versions(self._objects.fs.fs, self._objects.path, set(map(self._objects.oid_to_path, names)))
            if left := self.holding(names):
                raise PcgflowError(f"{self.title} still has {len(left)} files after deleting them; check its rights.")

    def _notes(self, folder: str) -> list[str]:
        with suppress(FileNotFoundError):
            return list(self._remote.fs.find(self._remote.fs.join(self._remote.path, folder)))
        return []

    def read_notes(self, folder: str) -> list[bytes]:
        """Return the JSON files in a folder beside DVC's. An HTTP remote cannot be listed, and has none."""
        with self._explaining():
            notes = [] if self._protocol in ("http", "https") else self._notes(folder)
            return [self._remote.fs.read_bytes(path) for path in notes if path.endswith(".json")]

    def add_notes(self, folder: str, texts: Mapping[str, str]) -> None:
        """Write those of these files that such a folder lacks."""
        if not texts or self._protocol in ("http", "https"):
            return
        with self._explaining():
            fs = self._remote.fs
            for name in texts.keys() - {posixpath.basename(fs.as_posix(path)) for path in self._notes(folder)}:
                fs.makedirs(fs.join(self._remote.path, folder), exist_ok=True)
                fs.put_file(io.BytesIO(texts[name].encode()), fs.join(self._remote.path, folder, name))


def all_remotes(repo: Any) -> list[Remote]:
    """Return the remotes of DVC's `Repo`, the default one first."""
    default = repo.config["core"].get("remote")
    return [Remote(repo, name) for name in sorted(repo.config["remote"], key=lambda name: name != default)]
