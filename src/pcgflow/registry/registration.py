"""Turning a saved model into a registered pyfunc model."""

import importlib
import importlib.metadata
import json
import shutil
import warnings
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from tempfile import TemporaryDirectory

import mlflow
from mlflow.exceptions import MlflowException
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, Schema

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.manifest import manifest_if_any, read_manifest
from pcgflow.corpora.raw import are_withdrawn
from pcgflow.evaluation.board_file import SHIPPED, read_board
from pcgflow.evaluation.roles import SCOPES, Roles, assign_roles
from pcgflow.models.inference.bundle import model_folders
from pcgflow.models.inference.card import SHIPPED_FOLDER, Card, model_digest, read_card
from pcgflow.models.inference.model import FILES, Model
from pcgflow.models.inference.result import Prediction
from pcgflow.models.training.start import seen_by
from pcgflow.registry.result import CHAMPION_TAG, Version
from pcgflow.registry.tracking import model_run, model_tags, plan_tags
from pcgflow.registry.versions import FORMAT, Registry
from pcgflow.registry.withdrawals import withdrawn_in_registry
from pcgflow.workspace.params import Params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.snapshots import record_state
from pcgflow.workspace.trust import require_trusted
from pcgflow.workspace.withdrawals import read_withdrawn

_NEEDED = (
    "av", "mlflow", "numba", "numpy", "onnxruntime", "pandas", "psutil", "pyarrow", "pydantic", "pywavelets",
    "safetensors", "scipy", "soundfile", "soxr", "threadpoolctl", "torch",
)  # fmt: skip
_OUTPUTS = [
    ColSpec("double" if field.type == float | None else "string", field.name, required=False)
    for field in fields(Prediction)
    if field.name != "path"
]
_INPUTS = [ColSpec("binary", "audio"), *(ColSpec("string", name, required=False) for name in ("site", "path"))]
_SIGNATURE = ModelSignature(Schema([*_INPUTS]), Schema([*_OUTPUTS]))
_DESCRIPTION = "Heart-sound classifier from pcgflow. A research tool, not a medical device."
_LIMIT = "Its threshold may not hold on another stethoscope; `pcgflow evaluate` tells."


def ensure_registered(workspace: Workspace, registry: Registry, params: Params, task: str, name: str) -> Version:
    """Return the version of a row of the leaderboard, and register its model if there is none yet."""
    row = read_board(workspace.leaderboard).get(task, {}).get(name, {})
    if name == SHIPPED:
        return _register(workspace, registry, SHIPPED_FOLDER / task, row, is_shipped=True)
    roles = assign_roles(read_manifest(workspace.manifest), task, params.evaluate)
    folder = workspace.model(task, name)
    if known := registry.with_digest(task, model_digest(folder)):
        return known
    _refuse_withdrawn(workspace, registry, folder)
    if are_withdrawn(read_manifest(workspace.manifest), read_withdrawn(workspace)).any():
        raise PcgflowError("This run's data has a person who withdrew; run again, which leaves them out.")
    lineage = {"recordings": json.dumps(roles.rows["split"].value_counts().sort_index().to_dict())}
    if commit := record_state(workspace, params):
        lineage |= {"git_commit": commit, "recorded": "true"}
    return _register(workspace, registry, folder, row, roles, lineage)


def _refuse_withdrawn(workspace: Workspace, registry: Registry, folder: Path) -> None:
    withdrawn = read_withdrawn(workspace)
    withdrawn |= withdrawn_in_registry(registry, withdrawn.by_name)
    if withdrawn.audio and any(map(seen_by(folder, manifest_if_any(workspace.manifest)).has, withdrawn.audio)):
        raise PcgflowError(f"{folder} learnt from a person who withdrew; train it again without them.")


def register_folder(workspace: Workspace, registry: Registry, folder: Path) -> list[Version]:
    """Register a saved model, or each task's in a model of several, and make it its task's challenger."""
    places = model_folders(folder)
    for place in places:
        require_trusted(place, str(place), workspace)
        Model.load(place)  # What cannot be served is not registered.
        _refuse_withdrawn(workspace, registry, place)
    versions = []
    for place in places:
        with TemporaryDirectory(dir=workspace.state) as scratch, registry.lock:
            for file in filter(Path.exists, (place / name for name in FILES)):
                shutil.copy(file, scratch)
            if "own" in read_card(place).corpora:  # An earlier release's hashes of IDs have no key.
                seen_by(place, manifest_if_any(workspace.manifest)).save(Path(scratch))
            versions.append(_register(workspace, registry, Path(scratch), {}))
            registry.point(versions[-1], "challenger")
    return versions


def _register(
    workspace: Workspace,
    registry: Registry,
    folder: Path,
    row: dict[str, str],
    roles: Roles | None = None,
    lineage: dict[str, str] | None = None,
    is_shipped: bool = False,
) -> Version:
    """A version appears in one step, with its tags, after its files are whole. `row` is its leaderboard's."""
    card, tags = read_card(folder), model_tags(folder)
    task, client = card.plan.task, registry.client
    if known := registry.with_digest(task, tags["model_digest"]):
        return known
    metrics = ["macc", "auroc", "within_source_auroc", "unsure", *(f"{scope}_auroc" for scope in SCOPES)]
    tags |= {f"test_{metric}": row.get(metric, "") for metric in metrics}
    tags |= {name: value for name, value in row.items() if name.startswith("locked_") and value}
    tags |= plan_tags(workspace, card.plan) | (lineage or {}) | {"sealed": "true"}
    tags |= {"parameters": card.plan.model_dump_json(), "shipped": str(is_shipped).lower(), "format": str(FORMAT)}

    run_id = model_run(workspace, folder, roles).run_id
    client.set_tag(run_id, "git_commit", tags["git_commit"])
    with TemporaryDirectory(dir=workspace.state) as scratch:
        client.log_artifacts(run_id, str(_save_pyfunc(folder, registry.names.model(task), Path(scratch))), "model")
    with suppress(MlflowException):  # It is there already.
        client.create_registered_model(registry.names.model(task), {CHAMPION_TAG: "none"}, _DESCRIPTION)
    source = f"{client.get_run(run_id).info.artifact_uri}/model"
    description = _model_card(card, is_shipped, row)
    created = client.create_model_version(registry.names.model(task), source, run_id, tags, description=description)
    return registry.resolve(task, str(created.version))


def _model_card(card: Card, is_shipped: bool, row: dict[str, str]) -> str:
    """A version's description, in Markdown. `row` has its metrics on `test`."""
    plan = card.plan
    origin = "It ships with pcgflow." if is_shipped else f"It was trained with the budget `{plan.budget_name}`."
    answer = "`" + plan.label.replace("`", "'") + "`"
    lines = [
        f"**{_DESCRIPTION}**\n",
        f"- **Answers** {answer} from a probability of {card.threshold:.3f}, `normal` below, or `unsure`.",
        f"- **Model:** `{plan.architecture}`, revision {plan.revision}. {origin}",
        f"- **Trained on** {', '.join(card.corpora)}.",
    ]
    if plan.functions:
        lines.append("- **Runs code:** loading it runs the team's feature function, which is in its `code.json`.")
    for scope, words in SCOPES.items():
        if row.get(f"{scope}_too_few"):
            lines.append(f"- **On the {words}:** {row[f'{scope}_too_few']}.")
        elif row.get(f"{scope}_auroc"):
            names = ("auroc", "auroc_low", "auroc_high", "sensitivity", "specificity", "unsure")
            auroc, low, high, sensitivity, specificity, unsure = (float(row[f"{scope}_{name}"]) for name in names)
            lines.append(
                f"- **On {row[f'{scope}_people']} held-out people of the {words}:** AUROC {auroc:.3f} "
                f"({low:.2f} to {high:.2f}), sensitivity {sensitivity:.2f}, specificity {specificity:.2f}, "
                f"{unsure:.1%} unsure."
            )
    limit = "Trained on simulated data, so it says nothing about real hearts." if card.simulated else _LIMIT
    return "\n".join([*lines, f"- **Limits:** {limit}"])


def _save_pyfunc(model: Path, name: str, scratch: Path) -> Path:
    shutil.copytree(model, scratch / "model")
    _copy_code(scratch / "code/pcgflow")
    requirements = [f"{need}=={importlib.metadata.version(need).split('+')[0]}" for need in _NEEDED]
    requirements += [need for _, each in read_card(model).plan.stores if each.code for need in each.code.requirements]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # MLflow asks for an input example, which would be audio.
        mlflow.pyfunc.save_model(
            scratch / "pyfunc",
            python_model=str(Path(__file__).with_name("pyfunc_script.py")),
            artifacts={part: (scratch / part).as_uri() for part in ("model", "code")},
            model_config={"name": name},
            signature=_SIGNATURE,
            pip_requirements=list(dict.fromkeys(requirements)),
        )
    return scratch / "pyfunc"


def _copy_code(target: Path) -> None:
    """The packages that prediction needs, with the shipped murmur model for the timing.

    pcgflow is on no package index for MLflow to install it from.
    """
    for package in ("common", "corpora", "features", "models"):
        (source,) = importlib.import_module(f"pcgflow.{package}").__path__
        shutil.copytree(source, target / package, ignore=shutil.ignore_patterns("__pycache__", "abnormal"))
    (target / "__init__.py").touch()
