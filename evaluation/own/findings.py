"""What a reader must be told about a result, in sentences. The terminal and the report show this one list."""

import logging
import math
from collections.abc import Iterator, Sequence
from typing import Any

from pcgflow.common.text import printable, some_of
from pcgflow.corpora.own.account import NO_PATIENTS
from pcgflow.evaluation.own.predicting import FolderPredictions
from pcgflow.evaluation.own.results import Evaluation
from pcgflow.evaluation.people import of_sources_with_both_classes

log = logging.getLogger(__name__)

_Finding = tuple[str, bool, str]
"""Its topic, whether it is a warning, and its text."""


def findings(
    result: Evaluation, predicted: FolderPredictions, rival_doubts: Sequence[str] = ()
) -> list[dict[str, Any]]:
    """Return `Evaluation.findings`, the warnings first."""
    parts = (
        _about_the_people(result, predicted),
        _about_the_model(result, predicted),
        _about_the_threshold(result),
        _about_the_rival(result, rival_doubts),
    )
    listed = sorted((finding for part in parts for finding in part), key=lambda finding: not finding[1])
    return [{"topic": topic, "warning": is_warning, "text": printable(text)} for topic, is_warning, text in listed]


def log_warnings(result: Evaluation) -> None:
    """Log the warnings, but for the one that reading the folder has given."""
    for finding in result.findings:
        if finding["warning"] and finding["text"] != NO_PATIENTS:
            log.warning("%s", finding["text"])


def _about_the_people(result: Evaluation, predicted: FolderPredictions) -> Iterator[_Finding]:
    rows = predicted.rows
    if predicted.definition:
        yield "labels", False, f"{predicted.definition} A person is positive if any of their recordings is."
    if result.too_few:
        yield "too-few", True, f"There are {result.too_few}."
    if "is_unknown" in rows and rows["is_unknown"].any():
        yield "people", True, NO_PATIENTS
    shared = rows["id"][rows.groupby("audio_digest")["patient"].transform("nunique") > 1].tolist()
    if shared:
        text = f"{len(shared)} recordings have the audio of another person's, so those count as one: {some_of(shared)}."
        yield "people", True, text
    one_sided = len(rows) - len(of_sources_with_both_classes(rows))
    if rows["label"].nunique() == 2 and 2 * one_sided > len(rows):
        yield "confounder", True, (
            f"{one_sided} of {len(rows)} recordings are of sources with one class only, "
            "so a model may score by recognising the stethoscope and not the heart."
        )  # fmt: skip
    for each in result.confounders:
        yield "confounder", True, (
            f"The column {each['column']} predicts {result.task} without any audio (AUROC {each['auroc']:.2f}), "
            "so a model may be hearing that instead."
        )  # fmt: skip


def _about_the_model(result: Evaluation, predicted: FolderPredictions) -> Iterator[_Finding]:
    if result.heard_patients:
        counts = f"{result.heard_patients} of these {result.patients} people"
        yield "heard", True, f"The model has seen {counts} in training, so these metrics flatter it."
    for doubt in predicted.model_doubts:
        yield "heard", True, f"The model {doubt}."
    if predicted.model_task:
        yield (
            "task",
            False,
            f"{result.model} was trained for {predicted.model_task}, and is scored against {result.task}.",
        )
    if (among := result.among_positives) and None not in (among["auroc"], among["patient_auroc"]):
        yield "among", False, (
            f"Against the other diagnoses alone ({among['patients']} people), the AUROC is {among['auroc']:.3f} "
            f"per recording and {among['patient_auroc']:.3f} per person."
        )  # fmt: skip


def _about_the_threshold(result: Evaluation) -> Iterator[_Finding]:
    if not (point := result.operating_point):
        return
    target, have = point["target"], result.ill_patients
    if (1 - target) * (have + 1) < 1 - 1e-9:
        needed = math.ceil(target / (1 - target) - 1e-9)
        text = f"A sensitivity of {target:g} takes {needed} positive people to set, and there are {have}."
        yield "threshold", True, text + (f" The threshold of {result.threshold:.4f} may find fewer." if have else "")
    elif result.threshold == point["model_threshold"]:
        yield "threshold", True, f"No threshold gives a sensitivity of {target:g}, since no positive could be judged."
    else:
        yield (
            "threshold",
            False,
            f"For a sensitivity of {target:g} per person, the threshold is {result.threshold:.4f}.",
        )
    usual = [
        f"{name} {point[f'model_{name}']:.3f}" for name in ("sensitivity", "specificity") if f"model_{name}" in point
    ]
    text = f"At its own threshold of {point['model_threshold']:.3f}, the model has {' and '.join(usual)} per person."
    yield "threshold", False, text


def _about_the_rival(result: Evaluation, doubts: Sequence[str]) -> Iterator[_Finding]:
    if not (other := result.against):
        return
    name, lead, ends = other["model"], other["difference"]["patient_auroc"], other["intervals"].get("patient_auroc")
    for doubt in doubts:
        yield "against", True, f"{name} {doubt}."
    if other["heard_patients"]:
        counts = f"{other['heard_patients']} of these {result.patients} people"
        yield "against", True, f"{name} has seen {counts} in training, so its figures are inflated."
    if other["heard_patients"] or result.heard_patients:
        verdict = "These people cannot tell which model is better, since one has trained on them; compare on others."
    elif result.too_few or not ends:
        verdict = "These people are too few to tell which model is better."
    elif ends[0] <= 0 <= ends[1]:
        both = f"{result.patient_auroc:.3f} and {other['patient_auroc']:.3f}"
        verdict = f"Neither model is clearly better: the AUROCs per person are {both}."
    else:
        low, high = sorted(map(abs, ends))
        better = result.model if lead > 0 else name
        verdict = f"{better} is better: its AUROC per person is higher by {abs(lead):.3f} ({low:.2f} to {high:.2f})."
    yield "against", False, verdict
