"""Killing a command at each of its writes in turn. Run it as a script: it forks, so that libraries load once."""

import itertools
import json
import os
import shutil
import signal
import sys
from pathlib import Path


def forked(work, *arguments):
    """Returns whether the work was killed."""
    sys.stdout.flush()
    if not (child := os.fork()):
        status = 1
        try:
            work(*arguments)
            status = 0
        except BaseException:
            sys.excepthook(*sys.exc_info())
        finally:
            sys.stdout.flush()
            os._exit(status)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return bool(status)


def killer(fatal):
    """A function whose call number `fatal` is the process's last act."""
    calls = itertools.count()
    return lambda *_: next(calls) == fatal and os.kill(os.getpid(), signal.SIGKILL)


def registry_command(*command):
    """For each write, prints the aliases after the kill, and the aliases and the history after the command's repeat."""
    import mlflow.store.model_registry.sqlalchemy_store
    import mlflow.store.tracking.sqlalchemy_store  # noqa: F401
    import sqlalchemy

    from pcgflow.cli import app
    from pcgflow.models.inference import model  # noqa: F401
    from pcgflow.registry.versions import Registry
    from pcgflow.workspace.paths import Workspace

    def run(fatal=None):
        kill = killer(fatal)

        def before_statement(_connection, _cursor, statement, *_):
            if statement.startswith(("INSERT", "UPDATE", "DELETE")):
                kill()

        sqlalchemy.event.listen(sqlalchemy.Engine, "before_cursor_execute", before_statement)
        sys.stdout = sys.stderr
        app(command, standalone_mode=False)

    def show():
        versions = Registry(Workspace.find()).versions("abnormal")
        tags = sorted((name, found.number, text) for found in versions for name, text in found.tags.items())
        history = [[number, text.split(" by ")[0]] for name, number, text in tags if name.startswith("history.")]
        return {alias: found.number for found in versions for alias in found.aliases}, history

    def look_and_repeat():
        killed = show()[0]
        run()
        print(json.dumps([killed, *show()]), file=sys.__stdout__, flush=True)

    shutil.copy("mlflow.db", "before.db")
    for fatal in itertools.count():
        Path("mlflow.db-journal").unlink(missing_ok=True)
        shutil.copy("before.db", "mlflow.db")
        if not forked(run, fatal):
            return
        forked(look_and_repeat)


def adapt(folder, out):
    """For each write, with and without the swap that only Linux has, prints the threshold of the model at `out`."""
    import pcgflow
    from pcgflow.api import study
    from pcgflow.common import files
    from pcgflow.evaluation.own import adaptation

    def remembering(function):
        results = []
        return lambda *given, **named: (
            results[0] if results else results.append(function(*given, **named)) or results[0]
        )

    def run(fatal):
        kill = killer(fatal)
        events = ("os.mkdir", "os.rename", "os.remove", "os.rmdir", "shutil.rmtree", "ctypes.dlsym")
        sys.addaudithook(
            lambda event, given: (event in events or (event == "open" and "w" in f"{given[1]}")) and kill()
        )
        pcgflow.adapt(folder, out, task="murmur")

    study.predict_folder, adaptation.adapt_model = (
        remembering(study.predict_folder),
        remembering(adaptation.adapt_model),
    )
    pcgflow.adapt(folder, out, task="murmur")
    for swapped in (files._swapped, lambda *_: False):
        files._swapped = swapped
        for fatal in itertools.count():
            if not forked(run, fatal):
                break
            print(pcgflow.Classifier.load(model=out).threshold)


if __name__ == "__main__":
    adapt(*sys.argv[2:]) if sys.argv[1] == "adapt" else registry_command(*sys.argv[1:])
