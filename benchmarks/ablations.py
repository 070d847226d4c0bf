"""pcgnet without each of its parts, on validation data: the test split is never read.

The train and val splits are pooled, and a third of their groups is held out. The murmur models train on CirCor
alone, so that all of PhysioNet is a new stethoscope to them. Usage: python benchmarks/ablations.py WORKSPACE,
the one that `make weights` leaves in build/weights.
"""

import sys
from pathlib import Path

import pandas as pd

from pcgflow.corpora.manifest import read_manifest, task_rows
from pcgflow.corpora.simulated.hearts import Heart, simulate
from pcgflow.evaluation.metrics import metrics
from pcgflow.evaluation.protocols.folds import equal_parts
from pcgflow.flows.workspace.params import load_params
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.inference.model import Model
from pcgflow.models.params import Budget, Plan
from pcgflow.models.training.borrowing import with_borrowed
from pcgflow.models.training.trainer import TrainingContext, score_rows, train_model

EXAMPLES = 32_000
MURMUR = {
    "as shipped": {},
    "no generated murmurs": {"murmurs": 0},
    "nor the auxiliary target": {"murmurs": 0, "auxiliary_target": None},
    "no other stethoscopes": {"stethoscopes": False},
    "no noise": {"noise": False},
    "no consistency loss": {"codecs": False},
    "three members": {"members": 3},
}
ABNORMAL = {
    "as shipped": {},
    "CirCor not borrowed": {"borrow_murmurs": False},
    "balanced by class alone": {"balance": "batches"},
}
LEFT_OUT = ["physionet2016-a", "physionet2016-b"]


def changed(plan: Plan, changes: dict) -> Plan:
    def updated(part):
        return part.model_copy(update={key: value for key, value in changes.items() if key in type(part).model_fields})

    recipe = updated(plan.recipe).model_copy(update={"augment": updated(plan.recipe.augment)})
    return plan.model_copy(update={"recipe": recipe, "budget": updated(Budget(examples=EXAMPLES, checks=1))})


def main(workspace: Workspace) -> None:
    params, context = load_params(workspace.params), TrainingContext(workspace.features, workspace.segmenter)
    manifest = read_manifest(workspace.manifest).query("split != 'test'").assign(split="train")
    held = equal_parts(manifest.assign(label=manifest["abnormal"].fillna(manifest["murmur"])), 3, 1, "group")[0]
    manifest.loc[held.index, "split"] = "val"
    adults, children = task_rows(manifest, "abnormal"), task_rows(manifest.query("corpus == 'circor'"), "murmur")

    def trained(plan: Plan, rows: pd.DataFrame) -> Model:
        train = with_borrowed(plan, rows.query("split == 'train'"), manifest)
        return train_model(plan, train, rows.query("split == 'val'"), context)[0]

    def scored(model: Model, rows: pd.DataFrame) -> pd.DataFrame:
        chances = score_rows(model, workspace.features, rows)["probability"].to_numpy()
        return rows.assign(probability=chances, predicted=chances >= model.card.threshold)

    def per_source(rows: pd.DataFrame, name: str) -> float:
        return pd.Series([metrics(own)[name] for _, own in rows.groupby("source")]).mean()

    diastolic = [simulate(8, Heart(rate_bpm=55 + 2 * i, murmur="diastolic"), seed=i)[0] for i in range(20)]
    print("| murmur | CirCor AUROC | PhysioNet: mean AUROC | mean specificity | simulated diastolic murmurs found |")
    for name, changes in MURMUR.items():
        model = trained(changed(params.plan("murmur", "pcgnet"), changes), children)
        own, new = metrics(scored(model, children.query("split == 'val'"))), scored(model, adults)
        found = sum(model.score(model.examples(samples)).probability[0] >= 0.5 for samples in diastolic)
        transfer = f"{per_source(new, 'auroc'):.3f} | {per_source(new, 'specificity'):.3f}"
        print(f"| {name} | {own['auroc']:.3f} | {transfer} | {found} of {len(diastolic)} |", flush=True)

    print("| abnormal | MAcc | within-source AUROC | a and b left out: mean AUROC | mean MAcc |")
    for name, changes in ABNORMAL.items():
        plan, unseen = changed(params.plan("abnormal", "pcgnet"), changes), adults["source"].isin(LEFT_OUT)
        own = metrics(scored(trained(plan, adults), adults.query("split == 'val'")))
        new = scored(trained(plan, adults[~unseen]), adults[unseen])
        transfer = f"{per_source(new, 'auroc'):.3f} | {per_source(new, 'macc'):.3f}"
        print(f"| {name} | {own['macc']:.3f} | {own['within_source_auroc']:.3f} | {transfer} |", flush=True)


if __name__ == "__main__":
    main(Workspace.at(Path(sys.argv[1])))
