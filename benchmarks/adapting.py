"""What `pcgflow adapt` gains with so many patients of a real corpus that the model has not seen.

PASCAL B is adapted to from the shipped `murmur` model. For PhysioNet's source b, an `abnormal` model is first trained
without it. Each draw of patients is half positive. `others` scores the saved model on the patients outside the draw.
Usage: python benchmarks/adapting.py WORKSPACE PASCAL, with the workspace of `make weights` and PASCAL's folder.
"""

import logging
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.manifest import read_manifest, task_rows
from pcgflow.corpora.own.folder import TaskRecordings
from pcgflow.corpora.public import pascal
from pcgflow.corpora.recording import Recording
from pcgflow.evaluation.metrics import score
from pcgflow.evaluation.own.adaptation import adapt_model
from pcgflow.evaluation.own.predicting import predict_folder
from pcgflow.features.examples import Examples
from pcgflow.features.frontend import extract
from pcgflow.flows.workspace.params import load_params
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.classifier import Classifier
from pcgflow.models.inference.model import Model
from pcgflow.models.inference.shipped import shipped_model
from pcgflow.models.params import Budget
from pcgflow.models.training.auxiliary import with_auxiliary
from pcgflow.models.training.trainer import TrainingContext, train_model

SIZES = (10, 20, 50)
DRAWS = 10
EXAMPLES = 100_000
SOURCE_B = "physionet2016-b"


def model_without_b(workspace: Workspace) -> Model:
    folder = workspace.state / "without_b"
    if not folder.exists():
        manifest = read_manifest(workspace.manifest).query("source != @SOURCE_B")
        plan = load_params(workspace.params).plan("abnormal", "pcgnet")
        plan = plan.model_copy(update={"budget": Budget(examples=EXAMPLES, checks=1)})
        train, val = (task_rows(manifest[manifest["split"] == split], "abnormal") for split in ("train", "val"))
        context = TrainingContext(workspace.state / "features", workspace.segmenter)
        train_model(plan, with_auxiliary(plan, train, manifest), val, context)[0].save(folder)
    return Model.load(folder)


def source_b(workspace: Workspace) -> TaskRecordings:
    rows = read_manifest(workspace.manifest).query("source == @SOURCE_B").itertuples()
    recordings = [Recording(r.id, workspace.root / r.path, "own", r.group, {"abnormal": r.abnormal}) for r in rows]
    return TaskRecordings("abnormal", recordings)


def table(name: str, model: Model, recordings: TaskRecordings) -> None:
    folder_predictions = predict_folder(Classifier(model, name), recordings, with_outputs=True)
    rows, stores = folder_predictions.rows, model.card.plan.stores
    frames = [extract(read_audio(file).samples, dict(stores), None) for file in rows["file"]]
    examples = Examples.of(frames, stores, model.card.plan.recipe.cut)
    is_positive = rows.groupby("patient")["label"].any()

    def figures(scored: Model, others: pd.Series) -> list[float]:
        predictions = rows.assign(
            probability=np.where(rows["probability"].isna(), np.nan, scored.score(examples).probability)
        )
        threshold = scored.card.threshold
        found = score(
            predictions[others].assign(threshold=threshold, predicted=predictions["probability"] >= threshold)
        )
        return [found["auroc"], found["macc"]]

    for size in (*SIZES, len(is_positive)):
        results = []
        for seed in range(DRAWS if size in SIZES else 1):
            drawn = is_positive.sample(frac=1, random_state=seed)
            inside = rows["patient"].isin(drawn.groupby(drawn).head(size // 2 if size in SIZES else size).index)
            adapted, result = adapt_model(model, name, replace(folder_predictions, rows=rows[inside]), "", seed)
            folds = [getattr(side, figure) for side in (result.before, result.after) for figure in ("auroc", "macc")]
            others = [*figures(model, ~inside), *figures(adapted, ~inside)]
            results.append([*folds, *others, result.change != "none", result.gained])
        means = np.mean(results, axis=0)
        pairs = [f"{means[place]:.3f}, {means[place + 1]:.3f}" for place in range(0, 8, 2)]
        print(f"| {name} | {size} | {' | '.join(pairs)} | {means[8]:.0%} | {means[9]:.0%} |", flush=True)

    gains, aurocs = 0, []
    for seed in range(2 * DRAWS):
        shuffled = pd.Series(np.random.default_rng(seed).permutation(is_positive), is_positive.index)
        some = rows[rows["patient"].isin(is_positive.sample(SIZES[-1], random_state=seed).index)]
        _, result = adapt_model(
            model, name, replace(folder_predictions, rows=some.assign(label=some["patient"].map(shuffled))), ""
        )
        gains += result.gained
        aurocs.append(result.after.auroc)
    print(f"{name}, {SIZES[-1]} patients, labels shuffled: AUROC {np.mean(aurocs):.3f}, {gains} gains in {2 * DRAWS}")


def main(workspace: Workspace, pascal_folder: Path) -> None:
    logging.disable(logging.WARNING)
    print("| recordings | patients | before | after | others before | others after | changed | gain claimed |")
    set_b = [recording for recording in pascal.read(pascal_folder) if recording.source == "pascal-b"]
    table("PASCAL B", shipped_model("murmur"), TaskRecordings("murmur", set_b))
    table("PhysioNet b", model_without_b(workspace), source_b(workspace))


if __name__ == "__main__":
    main(Workspace.at(Path(sys.argv[1])), Path(sys.argv[2]))
