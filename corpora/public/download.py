"""Obtaining a verified copy of a public corpus: from disk, a mirror, the cache or its publisher."""

import logging
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, urlsplit
from urllib.request import url2pathname

import platformdirs
from filelock import FileLock

from pcgflow.common.errors import NetworkError, PcgflowError
from pcgflow.corpora.public.archives import extract
from pcgflow.corpora.public.corpus import PublicCorpus, content_digest
from pcgflow.corpora.public.transfer import CrawlError, Downloader
from pcgflow.corpora.recording import Recording

log = logging.getLogger(__name__)

_DOWNLOADS_OF_A_BAD_COPY = 2


class Origin(NamedTuple):
    """A URL or a folder, and the names of the files there that make up a corpus."""

    base: str | Path
    names: tuple[str, ...]

    def files(self, cache: Path) -> list[Path]:
        """Return where those files are read from."""
        folder = self.base if isinstance(self.base, Path) else cache
        return [folder / name for name in self.names]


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


def origins(corpus: PublicCorpus) -> list[Origin]:
    """Return where the corpus is to be had, in the order of preference."""
    mirror = os.environ.get("PCGFLOW_MIRROR")
    if not mirror:
        return [Origin(base, offered.files) for offered in corpus.distributions for base in offered.bases]
    address = urlsplit(mirror)
    base: str | Path
    if address.scheme in ("http", "https"):
        base = f"{mirror.rstrip('/')}/{corpus.name}/"
    else:
        base = Path(url2pathname(address.path) if address.scheme == "file" else mirror).expanduser() / corpus.name
    return [Origin(base, offered.files) for offered in corpus.distributions]


def _download(corpus: PublicCorpus, cache: Path, scratch: Path) -> list[Recording]:
    """Return the recordings of the first origin that gives a true copy. One that crawls goes to the end of the line."""
    downloader = Downloader()
    waiting = sorted(origins(corpus), key=lambda origin: not all(file.exists() for file in origin.files(cache)))
    crawling: list[Origin] = []
    errors: list[PcgflowError] = []
    while waiting:
        origin = waiting.pop(0)
        may_crawl = origin in crawling or not waiting
        try:
            return _from_origin(corpus, origin, cache, scratch, partial(downloader.fetch, may_crawl=may_crawl))
        except CrawlError as error:
            log.warning("%s; trying another address first.", error)
            crawling.append(origin)
            waiting.append(origin)
        except PcgflowError as error:
            errors.append(error)
    failure = NetworkError if any(isinstance(error, NetworkError) for error in errors) else PcgflowError
    raise failure(
        f"Could not get {corpus.name} ({'; '.join(dict.fromkeys(map(str, errors)))}); set PCGFLOW_MIRROR to a folder "
        f"or URL that holds {corpus.name}/, set corpora.{corpus.name}.path in params.yaml to a copy on disk, go on "
        f"without it with `pcgflow drop {corpus.name}`, or try simulated data with `pcgflow init DIR --demo`."
    )


def _from_origin(
    corpus: PublicCorpus, origin: Origin, cache: Path, scratch: Path, fetch: Callable[[str, Path], None]
) -> list[Recording]:
    files = origin.files(cache)
    if isinstance(origin.base, Path):
        try:
            return _unpack(corpus, files, scratch)
        except PcgflowError as error:
            raise PcgflowError(f"the mirror {origin.base}: {error}") from None
    for _ in range(_DOWNLOADS_OF_A_BAD_COPY):
        for file in files:
            if not file.exists():
                fetch(origin.base + quote(file.name), file)
        try:
            return _unpack(corpus, files, scratch)
        except PcgflowError as error:
            cause = error
            log.warning("Discarding the download of %s: %s.", corpus.name, cause)
            for file in files:
                file.unlink()
    raise PcgflowError(f"{urlsplit(origin.base).hostname}: {cause}")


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
