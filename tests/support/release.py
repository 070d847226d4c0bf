"""The releases of pcgflow, installed from git history, and what a user made with them."""

import json
import subprocess

from filelock import FileLock

from support.needs import missing
from support.workspaces import CHECKOUT, call, install, set_models, set_params

FIRST, SECOND, THIRD, FOURTH = "85f7611", "491e644", "9b0b5a8", "9f2d4bc"
VERSIONS = {
    ("abnormal", 1): "pcgnet",  # A network. test_old_champion.py has a classic model.
    ("murmur", 1): "band_cnn_boost",  # A model on cycles.
}


def released(*arguments):
    """What a git command prints about the release, as bytes."""
    done = subprocess.run(["git", *arguments], cwd=CHECKOUT, capture_output=True)
    if done.returncode:
        missing("this checkout's git history lacks the release")
    return done.stdout


def released_file(name, commit=FIRST):
    return released("show", f"{commit}:{name}").decode()


def install_release(commit, shared):
    """Returns the folder with its `pcgflow` and `python`. All test processes share one install."""
    folder = shared / f"release-{commit}"
    with FileLock(f"{folder}.lock"):
        if not (folder / "environment/bin/pcgflow").exists():
            (folder / "source").mkdir(parents=True, exist_ok=True)
            subprocess.run(["tar", "-x", "-C", folder / "source"], input=released("archive", commit), check=True)
            install(folder / "source", folder / "environment")
    return folder / "environment/bin"


def predictions(folder, pcgflow, task, model):
    command = [pcgflow, "predict", "examples", "--task", task, "--model", model, "--format", "jsonl"]
    return [json.loads(line) for line in call(folder, *command).stdout.splitlines()]


def build_released_workspace(scripts, folder, variables):
    """Register `VERSIONS`, each as its task's champion. Returns the answers of every model."""
    pcgflow = scripts / "pcgflow"
    call(folder.parent, pcgflow, "init", folder, "--demo")
    changes = {
        "corpora.simulated.patients": 45,
        "segment.recordings_per_source": 5,
        "evaluate.resamples": 100,
        "promote.min_sensitivity": 0,
        "promote.min_specificity": 0,
        "architectures.pcgnet.budgets.demo": {"examples": 1280, "checks": 1},
        "architectures.band_cnn_boost.budgets.demo": {"examples": 256, "checks": 1},
    }
    set_params(folder, changes)
    set_models(folder, *(f"{task}-{architecture}" for (task, _), architecture in VERSIONS.items()))
    call(folder, pcgflow, "run", **variables)
    return {(task, number): predictions(folder, pcgflow, task, number) for task, number in VERSIONS}
