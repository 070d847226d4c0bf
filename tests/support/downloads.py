"""A toy public corpus, and a server on 127.0.0.1 that can misbehave."""

import io
import threading
import zipfile
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from pcgflow.corpora.public.corpus import Distribution, PublicCorpus, content_digest
from pcgflow.corpora.recording import Recording
from support.sounds import write_heart


def read_toy(folder):
    files = sorted(folder.rglob("*.wav"))
    return [Recording(file.stem, file, "toy", file.stem, {"abnormal": "ill" in file.stem}) for file in files]


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def toy_files(folder):
    names = ("ill_1.wav", "well_1.wav")
    return {name: write_heart(folder / name, seed, 30).read_bytes() for seed, name in enumerate(names)}


def toy_corpus(folder, *bases):
    return PublicCorpus("toy", read_toy, (Distribution(bases, ("toy.zip",)),), 2, content_digest(read_toy(folder)))


@contextmanager
def file_server(content, script=()):
    """Serves `content` at any path, after one answer for each step of `script`. Yields its URL and the paths asked."""
    steps, asked, done = list(script), [], threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            step = steps.pop(0) if steps else "whole"
            if isinstance(step, int):
                return self.send_error(step)
            body = step if isinstance(step, bytes) else content
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[: len(body) // 2] if step in ("truncated", "stalled") else body)
            if step == "stalled":
                done.wait(60)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/", asked
        finally:
            done.set()
            server.shutdown()


@contextmanager
def range_server(content, drop_every=None, pause=0.0, tag='"1"', honours_range=True, refusals=()):
    """Serves ranges of `content`. Yields its state, which a test may change: `url`, `sent`, `asked` and the arguments.

    It hangs up after `drop_every` bytes, pauses after each kB, and first answers 429 with each of `refusals` to wait.
    """
    state = SimpleNamespace(content=content, drop_every=drop_every, tag=tag, sent=0, asked=[], waits=list(refusals))

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.asked.append(dict(self.headers))
            if state.waits:
                return self.answer(429, {"Retry-After": state.waits.pop(0), "Content-Length": 0})
            size, headers = len(state.content), {"ETag": state.tag} if state.tag else {}
            asks_for_rest = "Range" in self.headers and self.headers.get("If-Range", state.tag) == state.tag
            first = int(self.headers["Range"][6:].split("-")[0]) if asks_for_rest and honours_range else 0
            if first:
                headers["Content-Range"] = f"bytes {first}-{size - 1}/{size}"
            self.answer(206 if first else 200, {**headers, "Content-Length": size - first})
            body, step = memoryview(state.content)[first:][: state.drop_every], 1000 if pause else 2**20
            with suppress(OSError):
                for start in range(0, len(body), step):
                    state.sent += len(body[start : start + step])
                    self.wfile.write(body[start : start + step])
                    threading.Event().wait(pause)

        def answer(self, status, headers):
            self.send_response(status)
            for name, value in headers.items():
                self.send_header(name, str(value))
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        state.url = f"http://127.0.0.1:{server.server_port}/"
        try:
            yield state
        finally:
            server.shutdown()
