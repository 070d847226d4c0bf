"""`pcgflow measure` against the corpora's labels, on people who did not train what is measured.

Usage: python benchmarks/measurements.py WORKSPACE PASCAL, with the workspace of `make weights` and PASCAL's folder.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

import pcgflow
from pcgflow.corpora.label_tables import USER_COLUMN
from pcgflow.corpora.manifest import read_manifest
from pcgflow.corpora.public import pascal
from pcgflow.corpora.raw import read_states
from pcgflow.corpora.recording import SYSTOLE
from pcgflow.corpora.simulated.hearts import Heart, simulate
from pcgflow.corpora.splits import assign_folds
from pcgflow.features.mel import mel_centres
from pcgflow.features.segmentation.methods import shipped_network
from pcgflow.models.measuring.murmur import pitch_hz, regression_inputs
from pcgflow.models.training.murmur_terms import TERMS, described_murmurs, fit_regression
from pcgflow.workspace.paths import Workspace

LENGTHS = ["s1_ms", "systole_ms", "s2_ms", "diastole_ms"]
SIMULATED = 100


def lengths(workspace: Workspace, manifest: pd.DataFrame) -> None:
    for corpus in ("physionet2016", "circor"):
        states = read_states(workspace.raw(corpus))
        rows = manifest[(manifest["split"] == "test") & ~manifest["poor_quality"] & manifest["id"].isin(states)]
        found = pcgflow.measure([workspace.root / path for path in rows["path"]])[LENGTHS].astype(float)
        spans = [pd.DataFrame(states[name][1:-1], columns=["start", "end", "state"]) for name in rows["id"]]
        truth = [(own["end"] - own["start"]).groupby(own["state"]).median().reindex(range(4)) for own in spans]
        errors = (found - 1000 * np.array(truth)).abs().median().round(1).to_dict()
        print(f"{corpus}, {found['s1_ms'].count()} of {len(rows)} measured, median errors: {errors}")


def irregularity(name: str, found: pd.DataFrame, truth: np.ndarray) -> None:
    """A recording without a value ranks in the middle."""
    share = found["rmssd_ms"].astype(float) * found["heart_rate_bpm"].astype(float)
    called = found["irregular"].astype(float).groupby(truth).mean().round(2).to_dict()
    auroc = roc_auc_score(truth, share.fillna(share.median()))
    print(f"{name}: AUROC {auroc:.3f}; {share.count()} of {len(found)} measured; called irregular: {called}")


def rhythm(folder: Path) -> None:
    clinic = [found for found in pascal.read(folder) if found.source == "pascal-b" and not found.labels["murmur"]]
    is_extra = np.array(["extrastole" in found.name for found in clinic])
    irregularity("extrasystoles", pcgflow.measure([found.file for found in clinic]), is_extra)
    rng, fibrillates = np.random.default_rng(0), np.arange(SIMULATED) % 2 == 0
    spreads = np.where(fibrillates, rng.uniform(0.15, 0.3, SIMULATED), rng.uniform(0.01, 0.08, SIMULATED))
    hearts = [simulate(15, Heart(rng.uniform(55, 130), irregularity=own), seed=i)[0] for i, own in enumerate(spreads)]
    irregularity("simulated fibrillation", pcgflow.measure(hearts, 2000), fibrillates)


def murmurs(workspace: Workspace, manifest: pd.DataFrame) -> None:
    def report(name: str, term: str, values: pd.Series) -> None:
        people = values.groupby(rows["group"]).mean()
        aurocs = roc_auc_score(rows[term], values), roc_auc_score(rows.groupby("group")[term].any(), people)
        print(f"{name}: AUROC {aurocs[0]:.3f} on {len(rows)} recordings, {aurocs[1]:.3f} on {len(people)} people")

    rows = described_murmurs(manifest, workspace.root, shipped_network()).reset_index(drop=True)
    rows["plateau"] = rows[USER_COLUMN + "Systolic murmur shape"] == "Plateau"
    # The shape is not among the fields. It is tried with the regression that reads the murmur's envelope.
    for name, term in ({term: term for term in TERMS} | {"plateau": "holosystolic"}).items():
        folds, values = assign_folds(rows.assign(label=rows[name]), 5, 0), pd.Series(0.0, rows.index)
        for fold, own in rows.groupby(folds):
            weights = fit_regression(term, rows.assign(**{term: rows[name]})[folds != fold])
            values[own.index] = [regression_inputs(beat)[term] @ weights[:-1] + weights[-1] for beat in own["beat"]]
        report(name, name, values)
    band_hz = mel_centres(*shipped_network().front_end.mel_layout[2:])
    report("murmur_pitch_hz", "higher pitch", rows["beat"].map(lambda beat: pitch_hz(beat, SYSTOLE, band_hz) or 0))


if __name__ == "__main__":
    place = Workspace.at(Path(sys.argv[1]))
    lengths(place, read_manifest(place.manifest))
    rhythm(Path(sys.argv[2]))
    murmurs(place, read_manifest(place.manifest))
