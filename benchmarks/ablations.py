"""pcgnet's `murmur` without each of its parts, on the development suite. The test split is never read.

The train and val splits are pooled. Training has two thirds of CirCor and of PhysioNet's source e. The suite is the
rest of CirCor under the conditions of conditions.py, and PhysioNet's other sources, whose adults it has never heard.
Usage: python benchmarks/ablations.py WORKSPACE [VARIANT...], with the one that `make weights` leaves in build/weights.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from conditions import CONDITIONS, SECONDS

from pcgflow.corpora.audio.decoding import read_audio
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.manifest import read_manifest, task_rows
from pcgflow.corpora.raw import read_states
from pcgflow.evaluation.metrics import metrics
from pcgflow.evaluation.protocols.folds import equal_parts
from pcgflow.features.examples import Examples
from pcgflow.features.frontend import extract
from pcgflow.flows.workspace.params import load_params
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.inference.model import Model
from pcgflow.models.params import Budget, Plan
from pcgflow.models.training.trainer import TrainingContext, train_model

EXAMPLES = 48_000
NORMALS = 250
VARIANTS = {
    "the recipe": {},
    "revision 1, with its fixed floor": {"revision": 1},
    "no bells": {"bells": 0},
    "no rhythms": {"rhythms": False},
    "no moved murmurs or rumbles": {"moved_murmurs": 0, "rumbles": 0},
}
LEFT_OUT = [f"physionet2016-{letter}" for letter in "abcdf"]

Suite = dict[str, tuple[pd.DataFrame, Examples]]


def changed(plan: Plan, changes: dict) -> Plan:
    def updated(part):
        return part.model_copy(update={key: value for key, value in changes.items() if key in type(part).model_fields})

    recipe = updated(plan.recipe).model_copy(update={"augment": updated(plan.recipe.augment)})
    return updated(plan).model_copy(update={"recipe": recipe, "budget": updated(Budget(examples=EXAMPLES, checks=1))})


def divided(manifest: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Return what trains, what is held out of those sources, and the left-out sources."""
    manifest = manifest.query("split != 'test'")
    is_left_out = manifest["source"].isin(LEFT_OUT)
    rows = task_rows(manifest[~is_left_out], "murmur")
    held = equal_parts(rows, 3, 1, "group")[0]
    return rows.drop(held.index), held, task_rows(manifest[is_left_out & ~manifest["poor_quality"]], "abnormal")


def build_suite(workspace: Workspace, plan: Plan, held: pd.DataFrame, adults: pd.DataFrame) -> Suite:
    def examples(sounds: list[np.ndarray]) -> Examples:
        frames = [extract(samples[: SECONDS * RATE_HZ], dict(plan.stores), None) for samples in sounds]
        return Examples.of(frames, plan.stores, plan.recipe.cut)

    states = {name: spans for name, spans in read_states(workspace.raw("circor")).items() if len(spans) > 30}
    children = held[held["id"].isin(states)].sample(frac=1, random_state=0).groupby("label").head(NORMALS)
    recordings = [(read_audio(workspace.root / row.path).samples, states[row.id]) for row in children.itertuples()]
    suite = {
        name: (children, examples([change(*recording, seed) for seed, recording in enumerate(recordings)]))
        for name, change in CONDITIONS.items()
    }
    return suite | {
        "adults": (adults, examples([read_audio(workspace.root / path).samples for path in adults["path"]]))
    }


def cells(model: Model, suite: Suite) -> list[str]:
    """AUROC, then Se and Sp at the model's threshold, for each part. The adults' are means over their sources."""
    found = []
    for rows, examples in suite.values():
        chances = model.score(examples).probability
        rows = rows.assign(probability=chances, predicted=chances >= model.card.threshold)
        mean = pd.DataFrame([metrics(own) for _, own in rows.groupby("source")]).mean()
        found.append(f"{mean['auroc']:.3f} {mean['sensitivity']:.2f}/{mean['specificity']:.2f}")
    return found


def main(workspace: Workspace, names: list[str]) -> None:
    plan = load_params(workspace.params).plan("murmur", "pcgnet")
    context = TrainingContext(workspace.state / "features", workspace.segmenter)
    train, held, adults = divided(read_manifest(workspace.manifest))
    suite = build_suite(workspace, plan, held, adults)
    print(f"| variant | {' | '.join(suite)} |")
    for name in names:
        model, _ = train_model(changed(plan, VARIANTS[name]), train, held, context)
        print(f"| {name} | {' | '.join(cells(model, suite))} |", flush=True)


if __name__ == "__main__":
    main(Workspace.at(Path(sys.argv[1])), sys.argv[2:] or list(VARIANTS))
