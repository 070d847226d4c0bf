"""pcgnet's `murmur` without each of its parts, on the development suite. The test split is never read.

The train and val splits are pooled. Training has two thirds of CirCor and of PhysioNet's normal recordings outside
sources b, d and f. The suite is the rest of CirCor under the conditions of rhythms.py, and adults that it has never
heard: those whom source b's appendix gives a murmur, the positives of d and f, and clips of Michigan's teaching sounds.
Usage: python benchmarks/ablations.py WORKSPACE APPENDIX MICHIGAN [VARIANT...], with the workspace that `make weights`
leaves in build/weights, PhysioNet's Online_Appendix_training_set.csv, and Michigan's folder.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from rhythms import CONDITIONS, SECONDS

from pcgflow.corpora.audio.decoding import find_audio, read_audio
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.manifest import read_manifest, task_rows
from pcgflow.corpora.raw import read_states
from pcgflow.evaluation.metrics import score
from pcgflow.evaluation.protocols.folds import equal_parts
from pcgflow.features.examples import Examples
from pcgflow.features.frontend import extract
from pcgflow.flows.workspace.params import load_params
from pcgflow.flows.workspace.paths import Workspace
from pcgflow.models.inference.model import Model
from pcgflow.models.params import Budget, Plan
from pcgflow.models.training.auxiliary import with_auxiliary
from pcgflow.models.training.trainer import TrainingContext, train_model

EXAMPLES = 48_000
NORMALS = 250
CLIPS, CLIP_SECONDS = 8, 2.5
VARIANTS = {
    "the recipe": {},
    "another seed": {"seed": 1},
    "revision 1, with its fixed floor": {"revision": 1},
    "no murmur_sources": {"murmur_sources": []},
    "no bells": {"bells": 0},
    "no rhythms": {"rhythms": False},
    "no moved murmurs or rumbles": {"moved_murmurs": 0, "rumbles": 0},
    "four times as long": {"examples": 4 * EXAMPLES},
}
LEFT_OUT = [f"physionet2016-{letter}" for letter in "bdf"]
WEAK_OR_STRONG = ["3", "4"]

Suite = dict[str, tuple[pd.DataFrame, Examples]]


def changed(plan: Plan, changes: dict) -> Plan:
    def updated(part):
        return part.model_copy(update={key: value for key, value in changes.items() if key in type(part).model_fields})

    recipe = updated(plan.recipe).model_copy(update={"augment": updated(plan.recipe.augment)})
    return updated(plan).model_copy(update={"recipe": recipe, "budget": updated(Budget(examples=EXAMPLES, checks=1))})


def divided(manifest: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Return what trains, what it may borrow from, what is held out of those sources, and the left-out sources."""
    manifest = manifest.query("split != 'test'").assign(split="train")
    is_left_out = manifest["source"].isin(LEFT_OUT)
    rows = task_rows(manifest[~is_left_out], "murmur")
    held = equal_parts(rows, 3, 1, "group")[0]
    adults = task_rows(manifest[is_left_out & ~manifest["poor_quality"]], "abnormal")
    return rows.drop(held.index), manifest[~is_left_out], held, adults


def with_murmur_marks(adults: pd.DataFrame, appendix: Path) -> pd.DataFrame:
    """Source b's recordings with a murmur, and those of its healthy people without one."""
    table = pd.read_csv(appendix, encoding="latin-1", dtype=str)
    marks = table.filter(like="Murmurs (").squeeze().str.strip()
    marks.index = "physionet2016/" + table["Challenge record name"].str.strip()
    rows = adults[adults["source"] == "physionet2016-b"]
    has_murmur = rows["id"].map(marks).isin(WEAK_OR_STRONG)
    return rows.assign(label=has_murmur)[has_murmur | ~rows["label"]]


def teaching_clips(folder: Path) -> tuple[pd.DataFrame, list[np.ndarray]]:
    rows, clips = [], []
    for file in find_audio(folder):
        samples = read_audio(file).samples
        for start in np.linspace(2 * RATE_HZ, len(samples) - 5 * RATE_HZ, CLIPS).astype(int):
            rows.append({"source": "michigan", "label": "mur" in file.name.lower()})
            clips.append(samples[start : start + round(CLIP_SECONDS * RATE_HZ)])
    return pd.DataFrame(rows), clips


def build_suite(workspace: Workspace, plan: Plan, appendix: Path, michigan: Path) -> Suite:
    def examples(sounds: list[np.ndarray]) -> Examples:
        frames = [extract(samples[: SECONDS * RATE_HZ], dict(plan.stores), None) for samples in sounds]
        return Examples.of(frames, plan.stores, plan.recipe.cut)

    def audio(rows: pd.DataFrame) -> list[np.ndarray]:
        return [read_audio(workspace.root / path).samples for path in rows["path"]]

    *_, held, adults = divided(read_manifest(workspace.manifest))
    states = {name: spans for name, spans in read_states(workspace.raw("circor")).items() if len(spans) > 30}
    children = held[held["id"].isin(states)].sample(frac=1, random_state=0).groupby("label").head(NORMALS)
    recordings = list(zip(audio(children), children["id"].map(states.get), strict=True))
    suite = {
        name: (children, examples([change(*recording, seed) for seed, recording in enumerate(recordings)]))
        for name, change in CONDITIONS.items()
    }
    marked, diagnosed = with_murmur_marks(adults, appendix), adults[adults["source"] != "physionet2016-b"]
    clip_rows, clips = teaching_clips(michigan)
    return suite | {
        "b's murmurs": (marked, examples(audio(marked))),
        "d and f": (diagnosed, examples(audio(diagnosed))),
        "Michigan": (clip_rows, examples(clips)),
    }


def cells(model: Model, suite: Suite) -> list[str]:
    """AUROC, then Se and Sp at the model's threshold, for each part, as means over its sources."""
    found = []
    for rows, examples in suite.values():
        chances = model.score(examples).probability
        rows = rows.assign(probability=chances, predicted=chances >= model.card.threshold)
        mean = pd.DataFrame([score(own) for _, own in rows.groupby("source")]).mean()
        found.append(f"{mean['auroc']:.3f} {mean['sensitivity']:.2f}/{mean['specificity']:.2f}")
    return found


def trained(workspace: Workspace, plan: Plan) -> Model:
    train, auxiliary, held, _ = divided(read_manifest(workspace.manifest))
    context = TrainingContext(workspace.state / "features", workspace.segmenter)
    return train_model(plan, with_auxiliary(plan, train, auxiliary), held, context)[0]


def main(workspace: Workspace, appendix: Path, michigan: Path, names: list[str]) -> None:
    plan = load_params(workspace.params).plan("murmur", "pcgnet")
    suite = build_suite(workspace, plan, appendix, michigan)
    print(f"| variant | {' | '.join(suite)} |")
    for name in names:
        print(f"| {name} | {' | '.join(cells(trained(workspace, changed(plan, VARIANTS[name])), suite))} |", flush=True)


if __name__ == "__main__":
    main(Workspace.at(Path(sys.argv[1])), Path(sys.argv[2]), Path(sys.argv[3]), sys.argv[4:] or list(VARIANTS))
