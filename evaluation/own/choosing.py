"""What `adapt` changes in a model: a new head that stays close to the old one, or for other models the threshold."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pcgflow.common.numeric import expit
from pcgflow.corpora.own.patient_ids import chest_site
from pcgflow.corpora.splits import assign_folds
from pcgflow.evaluation.comparison import Comparison
from pcgflow.evaluation.people import count_people
from pcgflow.evaluation.predictions import predict_patients
from pcgflow.models.inference.card import Card
from pcgflow.models.inference.combining import Calibration, calibrated
from pcgflow.models.training.calibration import fit_calibration
from pcgflow.models.training.linear_head import LinearHead, fit_linear_head, person_weights
from pcgflow.models.training.operating_point import FOLDS, THRESHOLD_LIMITS, redecided, threshold_for

FEWEST_PEOPLE = 2
"""Of each class, for folds in which every training part has both."""
_PENALTY = 10.0
_KEPT_SHARE = 0.5
"""Of the new logit, the part that is the starting model's."""
_RESAMPLES = 200
_THRESHOLD_CONFIDENCE, _SITES_CONFIDENCE = 0.7, 0.95
"""With which a new threshold, and a calibration for each chest site, must be ahead."""
_FEWEST_AT_A_SITE = 8


@dataclass(frozen=True)
class Change:
    """What is done to a model. With a `head`, the calibrations replace the model's."""

    kind: str
    """`none`, `threshold` or `head`."""
    threshold: float
    head: LinearHead | None = None
    calibration: Calibration | None = None
    site_calibrations: dict[str, Calibration] = field(default_factory=dict)

    def probabilities(self, rows: pd.DataFrame) -> np.ndarray:
        """Return what the changed model gives for rows of `FolderPredictions` that have a probability."""
        if self.head is None:
            return rows["probability"].to_numpy(float)
        return self.calibrated(_uncalibrated(self.head, rows), rows)

    def calibrated(self, uncalibrated: np.ndarray, rows: pd.DataFrame) -> np.ndarray:
        """Return the probabilities after the calibration of each row's chest site, or the common one."""
        probabilities = calibrated(uncalibrated, self.calibration)
        for site, calibration in self.site_calibrations.items():
            probabilities = np.where(_sites(rows) == site, calibrated(uncalibrated, calibration), probabilities)
        return probabilities


def choose_change(rows: pd.DataFrame, card: Card, seed: int, sensitivity: float | None = None) -> Change:
    """Return the change for the model of this `card`, fitted to all `rows`. With `sensitivity`, it reaches that."""
    judged = rows[rows["probability"].notna()]
    change, probabilities = Change("none", card.threshold), judged["probability"].to_numpy(float)
    if len(judged) and min(count_people(judged)) >= FEWEST_PEOPLE:
        folds = assign_folds(judged, FOLDS, seed).to_numpy()
        if all(judged["label"][folds != fold].nunique() == 2 for fold in set(folds)):
            if judged["outputs"].notna().all():
                change, probabilities = _new_head(judged, card, folds, seed)
            else:
                change = _new_threshold(judged, folds, seed) or change
    if sensitivity:
        held_out = rows.assign(probability=pd.Series(probabilities, judged.index))
        if threshold := threshold_for(held_out, sensitivity):
            return replace(change, kind="head" if change.head else "threshold", threshold=threshold)
    return change


def _weights(rows: pd.DataFrame) -> np.ndarray:
    return person_weights(rows["label"].to_numpy(bool), rows["group"].to_numpy(str), rows["source"].to_numpy(str))


def _sites(rows: pd.DataFrame) -> np.ndarray:
    return np.array(list(map(chest_site, rows["site"], rows["id"])), str)


def _new_threshold(rows: pd.DataFrame, folds: np.ndarray, seed: int) -> Change | None:
    """Where Platt's scaling crosses one half. With few people, that is steadier than the best MAcc's threshold."""

    def threshold(part: pd.DataFrame) -> float:
        slope, offset = fit_calibration(
            part["probability"].to_numpy(float), part["label"].to_numpy(bool), _weights(part)
        )
        return float(np.clip(expit(-offset / slope), *THRESHOLD_LIMITS))

    of_fold = {fold: threshold(rows[folds != fold]) for fold in set(folds)}
    moved = redecided(rows.assign(threshold=[of_fold[fold] for fold in folds]))
    helps = Comparison(moved, rows, _RESAMPLES, seed).is_ahead("macc", confidence=_THRESHOLD_CONFIDENCE)
    return Change("threshold", threshold(rows)) if helps else None


def _new_head(rows: pd.DataFrame, card: Card, folds: np.ndarray, seed: int) -> tuple[Change, np.ndarray]:
    """The change, and each row's probability from the head that the other folds give."""
    means, labels = np.array([outputs.mean(axis=0) for outputs in rows["outputs"]]), rows["label"].to_numpy(bool)

    def head(used: np.ndarray) -> LinearHead:
        fitted = fit_linear_head(means[used, 0], means[used, 1:], labels[used], _weights(rows[used]), _PENALTY)
        # Where the starting model says little about these labels, little of it is kept.
        slope, _ = fit_calibration(expit(means[used, 0]), labels[used], _weights(rows[used]))
        return fitted.shrunk(_KEPT_SHARE, min(slope, (card.calibration or (1, 0))[0]))

    held_out = np.zeros(len(rows))
    for fold in set(folds):
        held_out[folds == fold] = _uncalibrated(head(folds != fold), rows[folds == fold])
    change = Change("head", 0.5, head(np.ones(len(rows), bool)), fit_calibration(held_out, labels, _weights(rows)))
    if _sites_help(rows, held_out, change, folds, seed):
        change = replace(change, site_calibrations=_site_calibrations(rows, held_out))
    return change, change.calibrated(held_out, rows)


def _uncalibrated(head: LinearHead, rows: pd.DataFrame) -> np.ndarray:
    windows = np.concatenate(rows["outputs"].tolist())
    recording = np.repeat(np.arange(len(rows)), rows["outputs"].map(len))
    return np.bincount(recording, expit(head(windows[:, 0], windows[:, 1:]))) / np.bincount(recording)


def _site_calibrations(rows: pd.DataFrame, uncalibrated: np.ndarray) -> dict[str, Calibration]:
    """A site at which a diagnosis is plain gets a steep one, and so counts for more in its person's verdict."""
    sites, labels = _sites(rows), rows["label"].to_numpy(bool)
    return {
        str(site): fit_calibration(uncalibrated[sites == site], labels[sites == site], _weights(rows[sites == site]))
        for site in sorted(set(sites) - {""})
        if min(count_people(rows[sites == site])) >= _FEWEST_AT_A_SITE
    }


def _sites_help(rows: pd.DataFrame, held_out: np.ndarray, change: Change, folds: np.ndarray, seed: int) -> bool:
    if len(set(_sites(rows)) - {""}) < 2:
        return False
    by_site = np.zeros(len(rows))
    for fold in set(folds):
        inside = folds == fold
        fitted = replace(change, site_calibrations=_site_calibrations(rows[~inside], held_out[~inside]))
        by_site[inside] = fitted.calibrated(held_out[inside], rows[inside])
    tables = [
        rows.assign(probability=probabilities, threshold=0.5, model_threshold=0.5)
        for probabilities in (by_site, change.calibrated(held_out, rows))
    ]
    ours, theirs = (predict_patients(redecided(table)) for table in tables)
    return Comparison(ours, theirs, _RESAMPLES, seed).is_ahead("auroc", confidence=_SITES_CONFIDENCE)
