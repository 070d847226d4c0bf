"""The command line. Each command imports what it needs, so that the light ones start fast."""

import atexit
import gc
import importlib.util
import signal
from collections.abc import Callable
from typing import Annotated

import typer
from typer import Option

from pcgflow import __version__
from pcgflow.cli import audit, doctor, own, pipeline, protocols, recordings, registry, servers, workspace
from pcgflow.common.errors import exit_on_mistake
from pcgflow.workspace.environment import log_to_stderr, prepare_environment, use_utf8

_LIGHT_COMMANDS = ("predict", "measure", "segment", "evaluate", "serve", "doctor")
"""Those that work with requirements-light.txt alone."""
_FULL_INSTALL = ("torch", "prefect", "dvc", "mlflow")

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"pcgflow {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    context: typer.Context,
    version: Annotated[bool, Option("--version", help="Show the version.", callback=_show_version)] = False,
) -> None:
    """Segment and classify heart sounds, and run the pipeline that trains the models.

    A research tool, not a medical device.
    """
    if context.invoked_subcommand not in _LIGHT_COMMANDS:
        for library in _FULL_INSTALL:
            if importlib.util.find_spec(library) is None:
                raise ModuleNotFoundError(name=library)


command: Callable[..., None]
for command in (
    workspace.init,
    workspace.upgrade,
    pipeline.run,
    pipeline.schedule,
    workspace.status,
    workspace.clean,
    workspace.drop,
    doctor.doctor,
    recordings.predict,
    recordings.measure,
    recordings.segment,
    own.evaluate,
    own.adapt,
    registry.export,
    registry.models,
    registry.register,
    registry.promote,
    registry.rollback,
    audit.trace,
    audit.forget,
    servers.serve,
    servers.ui,
    protocols.reproduce,
    protocols.cross_validate,
):
    app.command()(command)
for command in (pipeline.rebuild_weights, pipeline.stage):
    app.command(hidden=True)(command)


def main() -> None:
    """Run the command in `sys.argv`. A user's mistake ends it with one sentence and status 1."""
    # Importing torch, Prefect and MLflow makes millions of objects that live to the end. Do not keep scanning them.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    prepare_environment()
    use_utf8()
    log_to_stderr()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # A service manager's stop cleans up as Ctrl-C does.
    with exit_on_mistake():
        app()
