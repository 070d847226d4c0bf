import multiprocessing
import socket

import pytest

from pcgflow.common.errors import PcgflowError
from pcgflow.common.ports import free_port
from pcgflow.corpora.public import transfer
from pcgflow.corpora.public.archives import extract
from pcgflow.corpora.public.download import obtain
from support.downloads import file_server, toy_corpus, toy_files, zipped
from support.workspaces import until


@pytest.fixture
def files(tmp_path, monkeypatch):
    """The toy corpus names only this test's servers, so it needs no mirror to stay offline."""
    monkeypatch.setenv("PCGFLOW_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("PCGFLOW_MIRROR")
    return toy_files(tmp_path / "toy")


def names(corpus, copy=None):
    with obtain(corpus, copy) as recordings:
        assert all(recording.file.is_file() for recording in recordings)
        return [recording.name for recording in recordings]


@pytest.mark.slow
@pytest.mark.parametrize("script", [[], ["truncated"], [b"<html>busy</html>"], [503, 500]], ids=str)
def test_download_recovers_and_is_then_cached(tmp_path, files, script):
    with file_server(zipped(files), script) as (url, asked):
        for _ in range(2):
            assert names(toy_corpus(tmp_path / "toy", url)) == ["ill_1", "well_1"]
    assert asked == ["/toy.zip"] * (len(script) + 1)


def test_other_audio_is_refused_and_the_next_address_is_used(tmp_path, files):
    swapped = zipped(dict(zip(files, reversed(files.values()), strict=True)))
    with (
        file_server(swapped) as (bad, _),
        file_server(b"", [404]) as (gone, asked),
        file_server(zipped(files)) as (good, _),
    ):
        with pytest.raises(PcgflowError, match="differ from the published"):
            names(toy_corpus(tmp_path / "toy", bad))
        assert len(names(toy_corpus(tmp_path / "toy", bad, gone, good))) == 2
    assert len(asked) == 1


def test_layout_and_names_do_not_matter(tmp_path, files):
    with file_server(zipped({f"deep/copy_of_{name}": content for name, content in files.items()})) as (url, _):
        assert len(names(toy_corpus(tmp_path / "toy", url))) == 2


def test_a_mirror_replaces_the_publisher(tmp_path, files, monkeypatch):
    (tmp_path / "mirror/toy").mkdir(parents=True)
    (tmp_path / "mirror/toy/toy.zip").write_bytes(zipped(files))
    with file_server(b"") as (publisher, unasked), file_server(zipped(files)) as (url, asked):
        for mirror in (tmp_path / "mirror", (tmp_path / "mirror").as_uri(), url):
            monkeypatch.setenv("PCGFLOW_MIRROR", str(mirror))
            assert len(names(toy_corpus(tmp_path / "toy", publisher))) == 2
    assert (asked, unasked) == (["/toy/toy.zip"], [])


@pytest.mark.slow
def test_without_a_network_the_ways_out_are_named(tmp_path, files):
    with pytest.raises(PcgflowError, match=r"could not be reached.*PCGFLOW_MIRROR.*corpora\.toy\.path.*--demo"):
        names(toy_corpus(tmp_path / "toy", f"http://127.0.0.1:{free_port()}/"))


def test_silent_servers_use_up_one_patience_between_them(tmp_path, monkeypatch):
    assert transfer.PATIENCE_S + sum(transfer.TIMEOUT_S) < 50
    monkeypatch.setattr(transfer, "TIMEOUT_S", (0.1, 0.1))
    downloader = transfer.Downloader(patience_s=0.05)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        for cause in ("did not answer in time", "was not tried"):
            with pytest.raises(PcgflowError, match=cause):
                downloader.fetch(f"http://127.0.0.1:{silent.getsockname()[1]}/a", tmp_path / "a")


def test_a_download_killed_midway_is_not_taken_for_whole(tmp_path, files):
    with file_server(zipped(files), ["stalled"]) as (url, asked):
        corpus = toy_corpus(tmp_path / "toy", url)
        child = multiprocessing.get_context("fork").Process(target=names, args=[corpus])
        child.start()
        until(lambda: list((tmp_path / "cache/toy").glob("*.partial")))
        child.kill()
        child.join()
        assert not (tmp_path / "cache/toy/toy.zip").exists()
        assert (len(names(corpus)), len(asked)) == (2, 2)


def test_an_incomplete_copy_on_disk_is_named(tmp_path, files):
    corpus = toy_corpus(tmp_path / "toy")
    assert len(names(corpus, tmp_path / "toy")) == 2
    (tmp_path / "toy/ill_1.wav").unlink()
    with pytest.raises(PcgflowError, match="1 of the 2"):
        names(corpus, tmp_path / "toy")


@pytest.mark.parametrize(
    ("name", "size", "cause"),
    [("../out", 1, "leaves its folder"), ("..\\out", 1, "leaves"), ("zeros", 2**27, "expand")],
)
def test_unsafe_archives_are_refused(tmp_path, name, size, cause):
    (tmp_path / "a.zip").write_bytes(zipped({name: bytes(size)}))
    with pytest.raises(PcgflowError, match=cause):
        extract(tmp_path / "a.zip", tmp_path / "in")
    assert [path.name for path in tmp_path.iterdir()] == ["a.zip"]
