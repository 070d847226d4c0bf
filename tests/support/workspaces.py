"""Driving real workspaces through the command line."""

import json
import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from filelock import FileLock
from ruamel.yaml import YAML

from pcgflow.common.hashing import file_digest

CHECKOUT = Path(__file__).parents[2]
FOLDERS = ("corpora", "features", "models", "evaluation", "flows")
MODELS = ("abnormal-energy_svm", "murmur-spectrogram_cnn")
GIT = ["git", "-c", "maintenance.auto=false", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
WARM = {}
"""The variable that lets commands start warm, while a session of tests has a server for that."""


def call(folder, *command, status=0, **variables):
    """Returns the finished process, with `stdout` and `stderr` as text. pcgflow starts warm in it; see warm/."""
    variables = os.environ | WARM | variables
    done = subprocess.run(
        list(map(str, command)), cwd=folder, env=variables, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == status, f"{command}\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    return done


def refusal(folder, *command, **variables):
    """The last line of a command that must fail without a traceback."""
    done = call(folder, *command, status=1, **variables)
    assert "Traceback" not in done.stderr, done.stderr
    return done.stderr.strip().splitlines()[-1]


@contextmanager
def started(folder, *command, log, **variables):
    """A command in a process group of its own, which ends with the context."""
    with log.open("w") as file:
        process = psutil.Popen(
            list(map(str, command)), cwd=folder, env=os.environ | variables, stdout=file, stderr=file,
            stdin=subprocess.DEVNULL, start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        )  # fmt: skip
    try:
        yield process
    except BaseException:
        print(log.read_text()[-6000:])
        raise
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGINT)
            with suppress(psutil.TimeoutExpired):
                process.wait(30)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def until(condition, process=None, seconds=400):
    """Wait for a true value and return it. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while True:
        asked = time.monotonic()
        if value := condition():
            return value
        assert time.monotonic() < deadline, "waited in vain"
        assert process is None or process.poll() is None, "the process ended first"
        # A costly question is asked less often, which leaves the cores to what is awaited.
        time.sleep(min(1, max(0.02, 20 * (time.monotonic() - asked))))


def processes_in(folder, wait=False):
    def running():
        found = psutil.process_iter(["cwd", "cmdline"])
        return [p.info["cmdline"] for p in found if p.pid != os.getpid() and p.info["cwd"] == str(folder)]

    with suppress(AssertionError):
        until(lambda: not wait or not running(), seconds=20)
    return running()


def set_params(folder, changes):
    yaml = YAML()
    params = yaml.load(folder / "params.yaml")
    for path, value in changes.items():
        *parents, name = path.split(".")
        section = params
        for parent in parents:
            section = section.setdefault(parent, {})
        section[name] = value
    yaml.dump(params, folder / "params.yaml")


def set_models(folder, *names):
    """Train only these, each given as task-architecture."""
    models = {name: dict(zip(("task", "architecture"), name.split("-"), strict=True)) for name in names}
    set_params(folder, {"train.models": models})


def install(requirement, folder):
    """pcgflow alone in a new environment, which borrows its dependencies from this one. Returns its command."""
    call(folder.parent, sys.executable, "-m", "venv", "--without-pip", folder)
    (site,) = folder.glob("lib/python*/site-packages")
    pip = [sys.executable, "-m", "pip", "--python", folder / "bin/python", "install", "--no-deps", "--ignore-installed"]
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    call(folder.parent, *pip, "--no-build-isolation", requirement)
    where = call(folder.parent, folder / "bin/python", "-c", "import pcgflow.flows as f; print(f.__file__)").stdout
    assert where.startswith(str(site))
    return folder / "bin/pcgflow"


def source_packages():
    """The folder in the checkout of each package, by its installed name."""
    tops = {"pcgflow": CHECKOUT / "src/pcgflow"} | {f"pcgflow.{name}": CHECKOUT / name for name in FOLDERS}
    return {
        ".".join([name, *file.parent.relative_to(top).parts]): file.parent
        for name, top in tops.items()
        for file in top.rglob("*.py")
    }


def copy_source(target):
    for name in ("src", *FOLDERS):
        shutil.copytree(CHECKOUT / name, target / name, ignore=shutil.ignore_patterns("__pycache__", "*.egg-info"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(CHECKOUT / name, target)
    return target


def build_trained(shared):
    """From a built wheel, with the environment not activated, so that every test of it tests the packaging too."""
    source, folder = copy_source(shared / "source"), shared / "trained"
    call(source, sys.executable, "-m", "build", "--wheel", "--no-isolation")
    pcgflow = install(next(source.glob("dist/*.whl")), shared / "environment")
    call(shared, pcgflow, "init", folder, "--demo", PATH=os.defpath)
    set_models(folder, *MODELS)
    changes = {
        "corpora.simulated.patients": 90,
        "segment.recordings_per_source": 8,
        "evaluate.resamples": 100,
        "architectures.spectrogram_cnn.batch_size": 32,
        "architectures.spectrogram_cnn.budgets.demo": {"examples": 3000, "checks": 4},
    }
    set_params(folder, changes)
    call(folder, *GIT, "add", ".")
    call(folder, *GIT, "commit", "-m", "Start")
    done = call(folder, pcgflow, "run", PATH=os.defpath, **dict.fromkeys(WARM, ""))  # As cold as a user's.
    left = processes_in(folder)
    call(folder, *GIT, "add", ".")
    call(folder, *GIT, "commit", "-m", "Train")
    shutil.rmtree(folder / ".pcgflow/prefect/pages", ignore_errors=True)  # Large, and made anew by each server.
    (shared / "trained.log").write_text(json.dumps({"stdout": done.stdout, "stderr": done.stderr, "left": left}))


def trained_workspace(shared):
    with FileLock(shared / "trained.lock"):
        if not (shared / "trained.log").exists():
            build_trained(shared)
    return shared / "trained"


def copy_workspace(source, target):
    return shutil.copytree(source, target, ignore=shutil.ignore_patterns("pages", "logs"), symlinks=True)


def stages_run(output):
    return [line.split("'")[1] for line in output.splitlines() if line.startswith("Running stage '")]


def full_log(folder):
    """That of all runs so far."""
    return "".join(file.read_text() for file in sorted(folder.glob(".pcgflow/logs/*.log")))


def files_in(*folders):
    return [file for folder in folders for file in folder.rglob("*") if file.is_file()]


def contents(folder):
    return {str(file.relative_to(folder)): file_digest(file) for file in folder.rglob("*") if file.is_file()}


def last_changes(folder):
    """Folders count too, whose time changes when a file in them comes and goes."""
    return {path: path.lstat().st_mtime_ns for path in [folder, *folder.rglob("*")]}


def registry_of(folder):
    from pcgflow.registry.versions import Registry
    from pcgflow.workspace.paths import Workspace

    return Registry(Workspace.at(folder))


def aliases(folder, task="abnormal"):
    return {alias: version.number for version in registry_of(folder).versions(task) for alias in version.aliases}


def add_challenger(folder, shuffled=False):
    """Train the abnormal model once more, on other examples or on shuffled labels, and register it."""
    from pcgflow.corpora.manifest import read_manifest, task_rows
    from pcgflow.models.training.scores import write_scores
    from pcgflow.models.training.trainer import TrainingContext, score_rows, train_model
    from pcgflow.registry.registration import ensure_registered
    from pcgflow.workspace.params import load_params
    from pcgflow.workspace.paths import Workspace

    place = Workspace.at(folder)
    params, rows = load_params(place.params), task_rows(read_manifest(place.manifest), "abnormal")
    if shuffled:
        rows["label"] = rows["label"].sample(frac=1, random_state=0).to_numpy()
    plan = params.plan("abnormal", "energy_svm").model_copy(update={"seed": 7})
    parts = (rows[rows["split"] == split] for split in ("train", "val"))
    context = TrainingContext(place.features, place.segmenter)
    model, _ = train_model(plan, *parts, context)
    model.save(place.model("abnormal", "energy_svm"))
    write_scores(place.scores("abnormal", "energy_svm"), score_rows(model, context, rows[rows["split"] != "train"]))
    registry = registry_of(folder)
    registry.point(ensure_registered(place, registry, params, "abnormal", "energy_svm"), "challenger")
