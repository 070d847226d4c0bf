"""Turning a saved model into a registered pyfunc model."""

import importlib
import importlib.metadata
import json
import shutil
import warnings
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import mlflow
from mlflow.exceptions import MlflowException
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, Schema

from pcgflow.corpora.manifest import read_manifest, task_rows
from pcgflow.corpora.tasks import TASKS
from pcgflow.evaluation.gate import marks
from pcgflow.flows.registry.names import registered_name
from pcgflow.flows.registry.tracking import model_tags, plan_tags, training_run
from pcgflow.flows.registry.versions import FORMAT, Registry, Version
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.inference.card import read_card
from pcgflow.models.training.borrowing import with_borrowed
from pcgflow.models.training.scores import read_scores

_NEEDED = (
    "av", "mlflow", "numba", "numpy", "pandas", "pyarrow", "pydantic", "pywavelets", "safetensors", "scipy",
    "soundfile", "soxr", "torch",
)  # fmt: skip
_SIGNATURE = ModelSignature(
    Schema([ColSpec("binary", "audio")]),
    Schema([
        *(ColSpec("string", name, required=False) for name in ("task", "label", "model", "note", "error")),
        *(ColSpec("double", name, required=False) for name in ("probability", "heart_rate_bpm")),
    ]),
)  # fmt: skip
_DESCRIPTION = "Heart-sound classifier from pcgflow. A research tool, not a medical device."


def register_model(workspace: Workspace, registry: Registry, folder: Path, figures: dict[str, str]) -> Version:
    """The version appears in one step, with its tags, after its files are whole."""
    plan, client = read_card(folder).plan, registry.client
    manifest = read_manifest(workspace.manifest)
    name, rows = registered_name(plan.task), task_rows(manifest, plan.task)
    tags = {
        **plan_tags(workspace, plan),
        **model_tags(folder),
        "parameters": plan.model_dump_json(),
        "format": str(FORMAT),
    }
    tags |= {f"test_{metric}": figures[metric] for metric in ("macc", "auroc", "within_source_auroc")}
    runs = client.search_runs([registry.experiment], f"tags.model_digest = '{tags['model_digest']}'", max_results=1)
    if runs:
        run_id = runs[0].info.run_id
    else:  # Trained elsewhere, and brought here by `dvc pull`.
        with training_run(workspace, plan) as tracked:
            for check in read_card(folder).history:
                tracked.log_check(check)
            tracked.log_result(folder, rows, read_scores(workspace.scores(plan.task, plan.architecture)))
        run_id = tracked.run_id

    with TemporaryDirectory(dir=workspace.state) as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # MLflow asks for an input example, which would be audio.
        seen = sorted(set(marks(with_borrowed(plan, rows[rows["split"] != "test"], manifest)).to_numpy().ravel()))
        Path(scratch, "seen.json").write_text(json.dumps(seen))
        shutil.copytree(folder, Path(scratch, "model"))
        _copy_code(Path(scratch, "code/pcgflow"))
        mlflow.pyfunc.save_model(
            Path(scratch, "pyfunc"),
            python_model=str(Path(__file__).with_name("pyfunc_script.py")),
            artifacts={part: Path(scratch, part).as_uri() for part in ("model", "code", "seen.json")},
            model_config={"name": name},
            signature=_SIGNATURE,
            pip_requirements=[f"{need}=={importlib.metadata.version(need).split('+')[0]}" for need in _NEEDED],
        )
        client.log_artifacts(run_id, str(Path(scratch, "pyfunc")), "model")
    with suppress(MlflowException):
        client.create_registered_model(name, description=_DESCRIPTION)
    description = _DESCRIPTION + " Trained on simulated data." * read_card(folder).simulated
    source = f"{client.get_run(run_id).info.artifact_uri}/model"
    created = client.create_model_version(name, source, run_id, tags, description=description)
    return Version(plan.task, int(created.version), tags, [])


def _copy_code(target: Path) -> None:
    """The packages that prediction needs. pcgflow is on no package index for MLflow to install it from."""
    for package in ("common", "corpora", "features", "models"):
        (source,) = importlib.import_module(f"pcgflow.{package}").__path__
        shutil.copytree(source, target / package, ignore=shutil.ignore_patterns("__pycache__", *TASKS))
    (target / "__init__.py").touch()
