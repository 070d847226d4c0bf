"""Servers that drop, throttle, crawl and lie."""

import time
from email.utils import formatdate

import numpy as np
import pytest

from pcgflow.common.errors import NetworkError, PcgflowError
from pcgflow.corpora.public import transfer
from pcgflow.corpora.public.download import obtain
from pcgflow.corpora.public.transfer import Downloader
from support.downloads import file_server, range_server, toy_corpus, toy_files, zipped

CONTENT = np.random.default_rng(0).bytes(100_000)


@pytest.fixture(autouse=True)
def waits(monkeypatch):
    """The pauses that the downloader would have made."""
    asked = []
    monkeypatch.setattr(transfer.time, "sleep", asked.append)
    return asked


@pytest.mark.slow
def test_190_mb_from_a_server_that_drops_every_10_mb(tmp_path):
    content = np.random.default_rng(0).bytes(190 * 10**6)
    with range_server(content, drop_every=10**7) as server:
        Downloader().fetch(server.url, tmp_path / "a")
    assert (tmp_path / "a").read_bytes() == content
    assert (server.sent, len(server.asked)) == (len(content), 19)
    assert [path.name for path in tmp_path.iterdir()] == ["a"]
    (tmp_path / "a").unlink()


def break_off(server, target):
    """Leave 30,000 bytes, as a run does that is stopped."""
    server.drop_every = 30_000

    def interrupt(_):
        if server.sent:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(transfer.time, "sleep", interrupt)
        Downloader().fetch(server.url, target)
    server.drop_every = None


@pytest.mark.parametrize("tag", ['"1"', 'W/"1"', None])
def test_a_later_run_goes_on_where_the_last_one_ended(tmp_path, tag):
    with range_server(CONTENT, tag=tag) as server:
        break_off(server, tmp_path / "a")
        Downloader().fetch(server.url, tmp_path / "a")
    assert (tmp_path / "a").read_bytes() == CONTENT
    assert (server.sent, server.asked[-1]["Range"]) == (len(CONTENT), "bytes=30000-")
    assert server.asked[-1].get("If-Range") == (tag if tag == '"1"' else None)


@pytest.mark.parametrize(
    ("tag", "changed"), [('"2"', CONTENT[::-1]), (None, CONTENT[:70_000][::-1])], ids=["tag", "size"]
)
def test_a_file_that_has_changed_meanwhile_starts_again(tmp_path, tag, changed):
    with range_server(CONTENT, tag=tag and '"1"') as server:
        break_off(server, tmp_path / "a")
        server.content, server.tag = changed, tag
        Downloader().fetch(server.url, tmp_path / "a")
    assert (tmp_path / "a").read_bytes() == changed


def test_a_server_that_drops_and_ignores_ranges_is_given_up(tmp_path):
    with range_server(CONTENT, 10_000, honours_range=False) as server, pytest.raises(NetworkError, match="broke off"):
        Downloader().fetch(server.url, tmp_path / "a")
    assert len(server.asked) == 1 + transfer.ATTEMPTS
    assert not (tmp_path / "a").exists()


def test_retry_after_is_honoured_in_seconds_and_as_a_date_up_to_a_limit(tmp_path, waits):
    with range_server(CONTENT, refusals=["7", formatdate(time.time() + 100, usegmt=True)]) as server:
        Downloader().fetch(server.url, tmp_path / "a")
        server.waits.append("86400")
        with pytest.raises(PcgflowError, match="asks to wait 86400 s"):
            Downloader().fetch(server.url, tmp_path / "b")
    assert [wait for wait in waits if wait > 2] == [7, pytest.approx(90, abs=10)]


@pytest.mark.parametrize("page", [b"<!DOCTYPE html><p>Sign in", b"\xef\xbb\xbf\n <HTML>"])
def test_a_web_page_is_not_taken_for_the_file(tmp_path, page):
    with file_server(page) as (url, _), pytest.raises(PcgflowError, match="sent a web page in place of a"):
        Downloader().fetch(url, tmp_path / "a.mp3")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("other_has_it", [True, False])
def test_an_address_that_crawls_is_left_and_is_the_last_resort(tmp_path, monkeypatch, other_has_it):
    monkeypatch.setenv("PCGFLOW_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("PCGFLOW_MIRROR")
    monkeypatch.setattr(transfer, "CRAWL_WINDOW_S", 0.02)
    monkeypatch.setattr(transfer, "CRAWL_BYTES_PER_S", 10**6)
    content = zipped(toy_files(tmp_path / "toy"))
    with range_server(content, pause=0.003) as slow, range_server(content, tag='"other"') as other:
        other.waits = [] if other_has_it else ["86400"]
        with obtain(toy_corpus(tmp_path / "toy", slow.url, other.url)) as recordings:
            assert len(recordings) == 2
    assert "Range" in other.asked[0]
    assert (len(slow.asked), other.sent > 0) == ((1, True) if other_has_it else (2, False))
