"""The checks of `pcgflow doctor`. Each gives what it found, and for a failure the remedy."""

import importlib
import importlib.metadata
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple
from urllib.parse import quote, urlsplit

from pcgflow.common.errors import PcgflowError, explain
from pcgflow.common.text import size
from pcgflow.workspace.paths import Workspace

_LIBRARIES = ("numpy", "scipy", "soundfile", "av", "onnxruntime", "torch", "librosa", "prefect", "dvc", "mlflow")
_FULL_RUN_BYTES = 8e9
_REINSTALL = "run `pip install .` in pcgflow's folder"


class Finding(NamedTuple):
    """One line of the report."""

    state: Literal["ok", "note", "FAILED"]
    subject: str
    text: str


def check_install() -> Iterator[Finding]:
    """Load each large library, and have the shipped model answer."""
    versions = []
    for name in _LIBRARIES:
        try:
            importlib.import_module(name)
            versions.append(f"{name} {importlib.metadata.version(name)}")
        except ModuleNotFoundError as error:
            yield Finding("FAILED", "install", f"{error.name} is not installed; {_REINSTALL}")
        except Exception as error:  # A broken binary library raises whatever it likes.
            yield Finding("FAILED", "install", f"{name} does not load ({explain(error)}); {_REINSTALL}")
    yield Finding("ok", "install", f"Python {platform.python_version()} on {sys.platform}, {', '.join(versions)}")
    if not shutil.which("pcgflow"):
        yield Finding("FAILED", "install", f"DVC's stages will not find the command pcgflow; {_REINSTALL}")
    try:
        from pcgflow.corpora.audio.samples import Audio
        from pcgflow.corpora.simulated.hearts import simulate
        from pcgflow.models.classifier import shipped_classifier

        shipped_classifier("murmur").predict_audio(Audio(simulate(5)[0]))
    except Exception as error:
        yield Finding("FAILED", "model", f"the shipped model does not answer ({explain(error)}); {_REINSTALL}")
    else:
        yield Finding("ok", "model", "the shipped model answers")


def check_devices(wanted: str) -> Iterator[Finding]:
    """Try a real operation on each GPU, and name the device that a training would take."""
    from pcgflow.models.training.device import choose_device, device_counts, device_fault, device_name

    counts = device_counts()
    for name in [*(f"cuda:{index}" for index in range(counts["cuda"])), *(["mps"] if counts["mps"] else [])]:
        fault = device_fault(name)
        yield Finding("FAILED", "device", f"{name}: {fault}") if fault else Finding("ok", "device", f"{name} works")
    if not counts["cuda"] and shutil.which("nvidia-smi"):
        yield Finding("note", "device", "torch sees no NVIDIA card; see pytorch.org/get-started for a build with CUDA")
    yield Finding("ok", "device", f"{wanted} trains on {device_name(choose_device(wanted))}")


def check_disk(workspace: Workspace | None) -> Iterator[Finding]:
    """Write a file, and compare the free space with what a run takes."""
    folder = workspace.root if workspace else Path.cwd()
    free = shutil.disk_usage(folder).free
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        yield Finding("FAILED", "disk", f"{folder} cannot be written to; work in a folder of your own")
        return
    if free < _FULL_RUN_BYTES:
        needed = f"a run on the public corpora takes {size(_FULL_RUN_BYTES)}"
        yield Finding("note", "disk", f"{size(free)} free, and {needed}; `pcgflow clean` frees some")
    else:
        yield Finding("ok", "disk", f"{size(free)} free")


def check_git(workspace: Workspace | None) -> Iterator[Finding]:
    """DVC needs git, unless the workspace was made without it."""
    from pcgflow.workspace.dvc import uses_git

    expects_git = workspace is not None and uses_git(workspace)
    if not shutil.which("git"):
        state: Literal["note", "FAILED"] = "FAILED" if expects_git else "note"
        yield Finding(state, "git", "it is not installed, so `dvc exp` and tags cannot work; install git")
    elif workspace and expects_git and _git(workspace, "rev-parse", "--git-dir").returncode:
        yield Finding("FAILED", "git", "the workspace is in no repository that git accepts; see `git status` there")
    else:
        yield Finding("ok", "git", "it is installed")


def _git(workspace: Workspace, *arguments: str) -> subprocess.CompletedProcess[bytes]:
    return subprocess.run(["git", *arguments], cwd=workspace.home, capture_output=True)


def check_workspace(workspace: Workspace | None) -> Iterator[Finding]:
    """Read the parameters, and say what `pcgflow upgrade` would bring."""
    if workspace is None:
        yield Finding("note", "workspace", "this folder is in none; `pcgflow init DIR` makes one")
        return
    from pcgflow.upkeep.space import lack_of_space
    from pcgflow.workspace.params import load_params
    from pcgflow.workspace.upgrade import plan_upgrade

    params = load_params(workspace.params)
    yield Finding("ok", "workspace", f"params.yaml is valid, with {len(params.train.models)} models")
    if cause := lack_of_space(workspace, params):
        yield Finding("FAILED", "disk", cause)
    if plan_upgrade(workspace).texts:
        yield Finding("note", "workspace", "there are newer defaults; see `pcgflow upgrade --dry-run`")


def check_network(workspace: Workspace | None) -> Iterator[Finding]:
    """Ask each address of the corpora in use, or the mirror, for the first bytes of a file."""
    from pcgflow.corpora.catalog import public_corpus
    from pcgflow.corpora.names import BUILT_IN_CORPORA, is_own
    from pcgflow.corpora.public.download import origins
    from pcgflow.corpora.public.transfer import probe
    from pcgflow.workspace.params import load_params

    used: Sequence[str] = load_params(workspace.params).corpora.use if workspace else BUILT_IN_CORPORA
    for name in (name for name in used if not is_own(name) and name != "simulated"):
        faults: dict[str, str | None] = {}
        for base, (first, *_) in origins(public_corpus(name)):
            if isinstance(base, Path):
                place, fault = os.fspath(base), None if (base / first).is_file() else f"lacks {first}"
            else:
                place, fault = str(urlsplit(base).hostname), probe(base + quote(first))
            faults[place] = fault if faults.get(place, fault) else None
        text = f"{name}: " + "; ".join(f"{place} {fault or 'has it'}" for place, fault in faults.items())
        if all(faults.values()):
            remedy = f"set PCGFLOW_MIRROR or corpora.{name}.path, or run `pcgflow drop {name}`"
            yield Finding("FAILED", "download", f"{text}; {remedy}")
        else:
            yield Finding("ok", "download", text)


def check_training(wanted: str, precision: str) -> Iterator[Finding]:
    """Take a few steps with every network on the device, and compare them with the CPU's."""
    from pcgflow.models.training.device import choose_device
    from pcgflow.models.training.self_test import network_to_test, training_fault
    from pcgflow.workspace.params import load_params
    from pcgflow.workspace.templates import TEMPLATE

    device, params = choose_device(wanted), load_params(TEMPLATE / "params.yaml")
    for name in params.architectures:
        plan = params.plan("abnormal", name)
        if (network := network_to_test(plan)) is None:
            continue
        try:
            fault = training_fault(network, plan, device, precision)
        except (RuntimeError, PcgflowError) as error:
            fault = explain(error).partition("\n")[0]
        if fault:
            remedy = "try `train.precision: float32`, another torch or another train.device"
            yield Finding("FAILED", "training", f"{name} on {device}: {fault}; {remedy}")
        else:
            yield Finding("ok", "training", f"{name} on {device} has the CPU's loss and gradients")
