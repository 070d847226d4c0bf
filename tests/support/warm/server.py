"""A Python that imports pcgflow's libraries once, and runs each command that it is handed in a fork.

Those imports are half of what a small run costs. A fork imports pcgflow itself anew, and Prefect too, which reads its
settings on import. It has the caller's environment, folder, variables and standard streams,
but not its parent or process group.
"""

import atexit
import gc
import importlib
import io
import marshal
import os
import runpy
import select
import signal
import socket
import sys
import sysconfig
from contextlib import suppress
from pathlib import Path

import sitecustomize

LIBRARIES = """
    numpy pandas pyarrow.parquet pyarrow.dataset scipy.signal scipy.stats sklearn.ensemble sklearn.svm numba
    librosa.filters soundfile soxr av onnxruntime matplotlib.figure matplotlib.backends.backend_svg jinja2 ruamel.yaml
    torch torch._dynamo torch.export._trace torch.onnx._internal.exporter._compat onnx onnxscript.optimizer
    onnxscript.function_libs.torch_lib.ops mlflow.pyfunc mlflow.store.tracking.sqlalchemy_store
    mlflow.store.model_registry.sqlalchemy_store alembic.command dvc.repo dvc.scm dulwich.repo pygit2 networkx
    typer rich.console rich.table pydantic_settings fastapi httpx httpcore jsonschema websockets.asyncio.client
    graphviz griffe scipy.io pyarrow.acero sqlalchemy.dialects.sqlite
"""


def prepare():
    os.environ["PYTORCH_NVML_BASED_CUDA_CHECK"] = "1"  # A process that has started CUDA cannot fork.
    for name in LIBRARIES.split():
        with suppress(ModuleNotFoundError):  # `make newest` may have other ones.
            importlib.import_module(name)
    sys.modules["numba"].njit(lambda: 0)()
    sys.modules["sqlalchemy.orm"].configure_mappers()
    figure = sys.modules["matplotlib.figure"].Figure(layout="constrained")
    figure.subplots().set_title("This loads the fonts")
    figure.savefig(io.BytesIO(), format="svg")
    gc.freeze()


def serve():
    """Returns in each fork, with the connection to its caller."""
    listener, address = socket.socket(socket.AF_UNIX), sitecustomize.address(sysconfig.get_path("purelib"))
    listener.bind(f"{address}.new")
    listener.listen()
    Path(f"{address}.new").rename(address)
    select.select([listener], [], [])  # Many sessions of tests start no command.
    prepare()
    while True:
        connection, _ = listener.accept()
        if not os.fork():
            listener.close()
            return connection
        connection.close()
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass


def supervise(connection):
    """Returns the request in one more fork. This process reports how that ends, or kills it if the caller goes."""
    _, streams, _, _ = socket.recv_fds(connection, 1, 3)
    with connection.makefile("rb") as file:
        request = marshal.load(file)
    if not (command := os.fork()):
        connection.close()
        return streams, *request
    for stream in streams:
        os.close(stream)
    if connection in select.select([connection, os.pidfd_open(command)], [], [])[0]:
        os.kill(command, signal.SIGKILL)
    else:
        connection.sendall(b"%d" % os.waitstatus_to_exitcode(os.waitpid(command, 0)[1]))
    os._exit(0)


def run(streams, python, folder, variables):
    for number, (name, stream) in enumerate(zip(("stdin", "stdout", "stderr"), streams, strict=True)):
        os.dup2(stream, number)
        os.close(stream)
        setattr(sys, name, os.fdopen(number, "w" if number else "r", 1 if name == "stderr" else -1, closefd=False))
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(variables)
    vars(sys).update(python)  # The wheel and the releases have environments that borrow these libraries.
    importlib.reload(sysconfig)
    (runpy.run_module if sys.argv[0] == "pcgflow" else runpy.run_path)(sys.argv[0], run_name="__main__")
    sys.exit()


def leave():
    """The last act of an ordinary exit, before Python would take every module apart."""
    sys.stdout.flush()
    os._exit(status)


if __name__ == "__main__":
    status = 1
    atexit.register(leave)
    try:
        run(*supervise(serve()))
    except SystemExit as end:
        status = end.code or 0
