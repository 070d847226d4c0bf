"""The shipped models on corpora that they never trained on, through the code of `pcgflow predict`.

Usage: python benchmarks/shipped.py CORPORA SETS [MURMUR_MODEL ABNORMAL_MODEL]. CORPORA has the folders `pascal` and
`michigan`. SETS has `adults`, `yaseen`, `meister`, `conxr`, `bot`, `simulator` and `kauh`; docs/reference/data.md
credits them.
"""

import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from conditions import adults, low_passed, samples_of, verdicts

from pcgflow import Classifier
from pcgflow.corpora.audio.decoding import find_audio
from pcgflow.corpora.audio.samples import RATE_HZ
from pcgflow.corpora.public import michigan, pascal
from pcgflow.evaluation.metrics import score
from pcgflow.models.inference.patients import combine_recordings
from pcgflow.models.inference.result import Prediction
from pcgflow.models.training.augmentation.recorded_sounds import sound_files

YASEEN_TIMING = {"AS": "systolic", "MR": "systolic", "MVP": "systolic", "MS": "diastolic"}
# The teaching sounds are labelled by their file names.
BOTH = r"^(CM|TAF)$|Patent Ductus|Stenosis.* Regur|Regurgitation and"
DIASTOLIC = r"^(HDM|rumble|ar)$|Aortic Regur|Pulmonic Regur|(Mitral|Tricuspid) Stenosis"
SYSTOLIC = (
    r"^([EHL]SM|SEM|lateas|as-early|mr|ps)$|(Aortic|Pulmonary) S(tenosis|clerosis)|(Mitral|Tricuspid) Regur"
    r"|Innocent|Ventricular Septal|late systolic murmur|Hypertrophic|Tetralogy"
)


def labelled_sets(corpora: Path, sets: Path) -> pd.DataFrame:
    """The people of Yaseen's clips are not known, so each clip is a group, and its intervals are too narrow."""
    recordings = [*pascal.read(corpora / "pascal"), *michigan.read(corpora / "michigan")]
    rows = [
        (found.source, found.group or found.name, found.labels["murmur"], "", found.file)
        for found in recordings
        if found.labels["murmur"] is not None and "artifact" not in found.name
    ]
    rows += [
        ("yaseen", str(file), file.parent.name != "N", file.parent.name, file) for file in find_audio(sets / "yaseen")
    ]
    table = pd.DataFrame(rows, columns=["source", "group", "label", "diagnosis", "file"])
    table = pd.concat([table, adults(sets).assign(source="bmd-hs")], ignore_index=True)
    table["samples"] = samples_of(table["file"])
    yaseen = table[table["source"] == "yaseen"]
    dull = yaseen["samples"].map(lambda samples: low_passed(samples, 4, 100))
    return pd.concat([table, yaseen.assign(source="yaseen, low-pass", samples=dull)])


def per_person(model: Classifier, rows: pd.DataFrame, said: pd.DataFrame) -> str:
    """Return the metrics of the verdicts that `predict --by patient` gives."""
    people = []
    for group, theirs in rows.groupby("group"):
        predictions = [
            Prediction(**row) for row in said.loc[theirs.index].astype(object).replace(np.nan, None).to_dict("records")
        ]
        person = combine_recordings(group, predictions, list(map(str, theirs["file"])), model.threshold)
        people.append((theirs["label"].iloc[0], person.label))
    is_positive, labels = map(np.array, zip(*people, strict=True))
    sensitivity, specificity = (labels[is_positive] == model.task).mean(), (labels[~is_positive] == "normal").mean()
    return f"Se {sensitivity:.3f}, Sp {specificity:.3f}, MAcc {(sensitivity + specificity) / 2:.3f}"


def accuracy(model: Classifier, rows: pd.DataFrame) -> None:
    lines = []
    for source, own in rows.groupby("source"):
        said = verdicts(model, own["samples"].tolist()).set_index(own.index)
        own = own.assign(probability=said["probability"].astype(float), threshold=model.threshold)
        own = own.assign(predicted=said["label"] == model.task, unsure=said["label"] == "unsure")
        found = score(own, 300)
        cells = [f"{found[name]:.3f}" for name in ("sensitivity", "specificity", "macc")]
        cells += [f"{found[name]:.1%}" for name in ("unsure_positive", "unsure_negative")]
        auroc = f"{found['auroc']:.3f} ({found['auroc_low']:.2f}-{found['auroc_high']:.2f})"
        print(f"| `{model.task}` | {source}, {len(own)} | {auroc} | {' | '.join(cells)} |", flush=True)
        if source == "bmd-hs":
            lines.append(f"{source} per person: {per_person(model, own, said)}")
        if source == "yaseen":
            timed = own[said["timing"].notna() & own["label"]]
            is_right = said["timing"][timed.index] == timed["diagnosis"].map(YASEEN_TIMING)
            lines.append(f"called positive: {own.groupby('diagnosis')['predicted'].mean().to_dict()}")
            lines.append(f"timed right: {is_right.groupby(timed['diagnosis']).agg(['sum', 'size']).T.to_dict('list')}")
    print(*lines, sep="\n")


def teaching_sounds(model: Classifier, sets: Path) -> None:
    files = [
        file for name in ("meister", "conxr", "bot") for file in find_audio(sets / name) if "lung" not in str(file)
    ]
    kinds = {"both": BOTH, "diastolic": DIASTOLIC, "systolic": SYSTOLIC}
    truth = pd.Series([next((kind for kind in kinds if re.search(kinds[kind], file.stem)), None) for file in files])
    files, truth = [files[place] for place in truth.dropna().index], truth.dropna().reset_index(drop=True)
    said = verdicts(model, samples_of(files))
    print(f"Of {len(files)} teaching murmurs, {said['probability'].isna().sum()} have no heart:")
    print(pd.crosstab(truth, said["timing"].fillna(said["label"])))

    loops = samples_of([file for file in find_audio(sets / "simulator") if file.stem == "combined_audio"])
    said = verdicts(model, [np.resize(loop, 10 * RATE_HZ) for loop in loops if np.ptp(loop)])
    print(f"Of {len(said)} simulator loops, {said['probability'].isna().sum()} have no heart:")
    print(said["label"].value_counts().to_dict())
    lungs = verdicts(model, samples_of(sound_files(sets / "kauh", "test")))
    print(f"{len(lungs)} lung recordings of held-out people: {lungs['label'].value_counts().to_dict()}")


def main(corpora: str, sets: str, murmur: str = "shipped", abnormal: str = "shipped") -> None:
    rows = labelled_sets(Path(corpora), Path(sets))
    print(
        "| model | recordings | AUROC | Se | Sp | MAcc | unsure of positives | of normals |" + "\n" + "|---" * 8 + "|"
    )
    for task, name in (("murmur", murmur), ("abnormal", abnormal)):
        accuracy(Classifier.load(task, name), rows)
    teaching_sounds(Classifier.load("murmur", murmur), Path(sets))


if __name__ == "__main__":
    main(*sys.argv[1:])
