"""For people.py: a recipe's predictions in a workspace's folds, from the pcgflow of the Python that runs this.

It trains as `pcgflow run` does, but leaves out the final model, which no held-out figure needs.
Usage: python benchmarks/people_folds.py WORKSPACE RECIPE DRAW OUT.csv, after the stage featurize.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import torch

from pcgflow.corpora.manifest import read_manifest
from pcgflow.evaluation.roles import assign_roles
from pcgflow.models.inference.combining import calibrated
from pcgflow.models.training.calibration import fit_calibration
from pcgflow.models.training.start import find_start
from pcgflow.models.training.trainer import TrainingContext
from pcgflow.workspace.params import load_params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.prediction_cache import prediction_cache

try:
    from pcgflow.models.training import candidate
except ImportError:  # As in 9f2d4bc.
    from pcgflow.evaluation.protocols import candidate


def predictions(workspace: Workspace, recipe: str, draw: int) -> Iterator[pd.DataFrame]:
    params, manifest = load_params(workspace.params), read_manifest(workspace.manifest)
    screen = prediction_cache(workspace).added_to
    for task in params.train.tasks:
        plan = params.plan(task, recipe)
        roles = assign_roles(manifest, task, params.evaluate.model_copy(update={"seed": draw}))
        start = find_start(plan, workspace.home, manifest)
        context = TrainingContext(
            workspace.features, workspace.segmenter, start=start, root=workspace.root, screen=screen
        )
        scores = pd.concat([candidate.score_fold(plan, roles, number, context) for number in roles.fold_numbers])
        rows = screen(roles.in_folds).merge(scores, on="id").query("has_heartbeat")
        probabilities = rows["probability"].to_numpy(float)
        yield rows[["id", "label", "fold"]].assign(
            task=task,
            patient=rows["group"],
            site=rows["column:site"],
            probability=calibrated(probabilities, fit_calibration(probabilities, rows["label"].to_numpy(bool))),
            site_correlation=1.0 if "without_site" in rows else None,
        )


if __name__ == "__main__":
    torch.set_num_threads(1)
    # These recipes keep their last weights, so `val` chooses nothing, and scoring it would only take time.
    candidate._val_rows = lambda _, train: train.groupby("label").head(2)
    folder, recipe, draw, out = sys.argv[1:]
    pd.concat(predictions(Workspace.at(Path(folder)), recipe, int(draw))).to_csv(out, index=False)
