"""Obtaining a verified copy of a public corpus: from disk, a mirror, the cache or its publisher."""

import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote, urlsplit
from urllib.request import url2pathname

import platformdirs
from filelock import FileLock

from pcgflow.common.errors import NetworkError, PcgflowError
from pcgflow.corpora.public.archives import extract
from pcgflow.corpora.public.corpus import PublicCorpus, content_digest
from pcgflow.corpora.public.transfer import Downloader
from pcgflow.corpora.recording import Recording

log = logging.getLogger(__name__)


def read_verified(corpus: PublicCorpus, folder: Path) -> list[Recording]:
    """Read a copy and compare its audio and labels with the pinned digest."""
    try:
        recordings = corpus.read(folder)
        is_published = content_digest(recordings) == corpus.digest or corpus.other_releases(folder)
    except (KeyError, IndexError, ValueError) as error:
        raise PcgflowError(f"its label files are damaged ({type(error).__name__}: {error})") from None
    if is_published:
        return recordings
    if len(recordings) != corpus.count:
        raise PcgflowError(f"it holds {len(recordings):,} of the {corpus.count:,} labelled recordings")
    raise PcgflowError("its audio or labels differ from the published ones")


@contextmanager
def obtain(corpus: PublicCorpus, copy: Path | None = None) -> Iterator[list[Recording]]:
    """Yield the corpus's recordings; their files last as long as the context."""
    if copy is not None:
        yield _read_copy(corpus, copy)
        return
    cache = Path(os.environ.get("PCGFLOW_CACHE") or platformdirs.user_cache_dir("pcgflow")) / corpus.name
    cache.mkdir(parents=True, exist_ok=True)
    with FileLock(cache / ".lock"):
        for leftover in cache.glob(".unpacked-*"):
            shutil.rmtree(leftover)
        with tempfile.TemporaryDirectory(dir=cache, prefix=".unpacked-") as scratch:
            yield _download(corpus, cache, Path(scratch) / "corpus")


def _read_copy(corpus: PublicCorpus, copy: Path) -> list[Recording]:
    try:
        if not copy.is_dir():
            raise PcgflowError("it is not a folder")
        return read_verified(corpus, copy)
    except PcgflowError as error:
        raise PcgflowError(
            f"{copy} is no copy of {corpus.name}: {error}; mend it, or set corpora.{corpus.name}.path to null."
        ) from None


def _origins(corpus: PublicCorpus) -> list[tuple[str | Path, tuple[str, ...]]]:
    """Return the URLs or folders to try in turn, each with the names of its files."""
    mirror = os.environ.get("PCGFLOW_MIRROR")
    if not mirror:
        return [(base, distribution.files) for distribution in corpus.distributions for base in distribution.bases]
    files = corpus.distributions[0].files
    address = urlsplit(mirror)
    if address.scheme in ("http", "https"):
        return [(f"{mirror.rstrip('/')}/{corpus.name}/", files)]
    folder = url2pathname(address.path) if address.scheme == "file" else mirror
    return [(Path(folder).expanduser() / corpus.name, files)]


def _download(corpus: PublicCorpus, cache: Path, scratch: Path) -> list[Recording]:
    """Return the recordings of the first origin that gives a true copy. A bad download is fetched once more."""
    downloader = Downloader()
    causes = []
    failure = PcgflowError
    for origin, names in _origins(corpus):
        if isinstance(origin, Path):
            try:
                return _unpack(corpus, [origin / name for name in names], scratch)
            except PcgflowError as error:
                causes.append(f"the mirror {origin}: {error}")
                continue
        files = [cache / name for name in names]
        for last_try in (False, True):
            try:
                for file in files:
                    if not file.exists():
                        downloader.fetch(origin + quote(file.name), file)
            except PcgflowError as error:
                causes.append(str(error))
                if isinstance(error, NetworkError):
                    failure = NetworkError
                break
            try:
                return _unpack(corpus, files, scratch)
            except PcgflowError as error:
                log.warning("Discarding the download of %s: %s.", corpus.name, error)
                for file in files:
                    file.unlink()
                if last_try:
                    causes.append(f"{urlsplit(origin).hostname}: {error}")
    raise failure(
        f"Could not get {corpus.name} ({'; '.join(causes)}); set PCGFLOW_MIRROR to a folder or URL that holds "
        f"{corpus.name}/, set corpora.{corpus.name}.path in params.yaml to a copy on disk, or try simulated data "
        "with `pcgflow init DIR --demo`."
    )


def _unpack(corpus: PublicCorpus, files: list[Path], scratch: Path) -> list[Recording]:
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir()
    for file in files:
        if not file.is_file():
            raise PcgflowError(f"{file.name} is missing")
        if file.suffix == ".zip":
            extract(file, scratch / file.stem)
        else:
            shutil.copyfile(file, scratch / file.name)
    return read_verified(corpus, scratch)
