"""What a reader must be told about a result, in sentences. The terminal and the report show this one list."""

import logging
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from pcgflow.common.text import printable, some_of
from pcgflow.corpora.own.account import NO_PATIENTS
from pcgflow.corpora.splits import is_locked
from pcgflow.evaluation.own.predicting import FolderPredictions
from pcgflow.evaluation.own.results import Evaluation
from pcgflow.evaluation.people import of_sources_with_both_classes
from pcgflow.models.inference.notes import REASONS

log = logging.getLogger(__name__)

_Finding = tuple[str, bool, str]
"""Its topic, whether it is a warning, and its text."""
_MANY_UNSURE = 0.2
"""The share of either class from which `unsure` gets a warning."""
_METRIC_NAMES = {"auroc": "AUROC", "sensitivity": "sensitivity", "specificity": "specificity", "macc": "MAcc"}


def shorten_model_name(name: str) -> str:
    """Return a model's name without the path to its folder, which is nothing to a reader elsewhere."""
    origin, bracket, kind = name.rpartition(" (")
    return Path(origin).resolve().name + bracket + kind if origin and Path(origin).is_dir() else name


def findings(
    result: Evaluation, predicted: FolderPredictions, rival_caveats: Sequence[str] = ()
) -> list[dict[str, Any]]:
    """Return `Evaluation.findings`, the warnings first."""
    parts = (
        _about_the_people(result, predicted),
        _about_the_audio(result, predicted),
        _about_the_model(result, predicted),
        _about_the_threshold(result),
        _about_the_rival(result, rival_caveats),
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
    if not result.people_known:
        yield "people", True, NO_PATIENTS
        yield "people", False, "Until then there is no metric per person, and no interval."
    if locked := rows["patient"][is_locked(rows)].nunique():
        alone = "" if locked == result.patients else " `--split test` scores them alone."
        yield "locked", False, (
            f"{locked} of these people are in your locked test set, which chooses no threshold, and whose labels "
            f"are not ranked for checking.{alone}"
        )  # fmt: skip
    shared = rows["id"][rows.groupby("original")["patient"].transform("nunique") > 1].tolist()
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


def _about_the_audio(result: Evaluation, predicted: FolderPredictions) -> Iterator[_Finding]:
    rows, unsure = predicted.rows, result.unsure_recordings
    damaged = [f"{name}: {note}" for name, notes in zip(rows["id"], rows["damage"], strict=True) for note in notes]
    if damaged:
        yield "damage", True, f"Some files were not read as they should be: {some_of(damaged, 10)}."
    if max(result.unsure_positive or 0, result.unsure_negative or 0) < _MANY_UNSURE:
        return
    by_class = []
    for label in dict.fromkeys(row["label"] for row in unsure):
        causes = Counter(REASONS[row["reason"]].cause for row in unsure if row["label"] == label)
        by_class.append(f"Labelled {label}: {', '.join(f'{count} {cause}' for cause, count in causes.most_common())}.")
    ((commonest, _),) = Counter(row["reason"] for row in unsure).most_common(1)
    yield "unsure", True, (
        f"{len(unsure)} of {len(rows)} recordings are unsure, which counts as wrong. {' '.join(by_class)} "
        f'The commonest note is "{REASONS[commonest]}".'
    )  # fmt: skip


def _about_the_model(result: Evaluation, predicted: FolderPredictions) -> Iterator[_Finding]:
    if result.heard_patients:
        counts = f"{result.heard_patients} of these {result.patients} people"
        yield "heard", True, f"The model has seen {counts} in training, so these metrics flatter it."
    if result.seen_left_out:
        counts = (
            f"{len(result.seen_left_out)} of the {len(result.seen_left_out) + result.patients} people of the test set"
        )
        yield (
            "heard",
            True,
            f"{counts} are left out, since the model has seen them: {some_of(result.seen_left_out)}.",
        )
    for caveat in predicted.model_caveats:
        yield "heard", True, f"The model {caveat}."
    if predicted.model_task:
        name = shorten_model_name(result.model)
        yield "task", False, f"{name} was trained for {predicted.model_task}, and is scored against {result.task}."
    if (among := result.among_positives) and None not in (among["auroc"], among["patient_auroc"]):
        yield "among", False, (
            f"Against the other diagnoses alone ({among['patients']} people), the AUROC is {among['auroc']:.3f} "
            f"per recording and {among['patient_auroc']:.3f} per person."
        )  # fmt: skip


def _about_the_threshold(result: Evaluation) -> Iterator[_Finding]:
    if not (point := result.operating_point):
        return
    target, have = point["target"], point["positive_people"]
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


def _about_the_rival(result: Evaluation, caveats: Sequence[str]) -> Iterator[_Finding]:
    if not (other := result.against):
        return
    ours, name = shorten_model_name(result.model), shorten_model_name(other["model"])
    name = f"the other {name}" if name == ours else name
    for caveat in caveats:
        yield "against", True, f"{name} {caveat}."
    if other["heard_patients"]:
        counts = f"{other['heard_patients']} of these {result.patients} people"
        yield "against", True, f"{name} has seen {counts} in training, so its figures are inflated."
    if other["fair"] and other["patients"] < result.patients:
        yield (
            "against",
            False,
            f"The models are compared on the {other['patients']} people whom neither has seen in training.",
        )
    if not other["fair"]:
        verdict = "These people cannot tell which model is better, since one has trained on them; compare on others."
    elif not result.people_known:
        verdict = "Without their patients, these recordings cannot tell which model is better."
    elif other["too_few"] or "patient_auroc" not in other["intervals"]:
        verdict = "These people are too few to tell which model is better."
    else:
        shares = f"{other['ours']['unsure']:.1%} of the recordings for {ours}, and {other['unsure']:.1%} for {name}"
        verdict = f"{_word_leads(other, ours, name)} Unsure are {shares}."
    yield "against", False, verdict


def _word_leads(other: dict[str, Any], ours: str, theirs: str) -> str:
    """Which model is ahead per person, in each metric whose paired interval does not hold zero."""
    leads: dict[str, list[str]] = {}
    for metric, words in _METRIC_NAMES.items():
        lead, ends = other["difference"][f"patient_{metric}"], other["intervals"][f"patient_{metric}"]
        if not ends[0] <= 0 <= ends[1]:
            low, high = sorted(map(abs, ends))
            leads.setdefault(ours if lead > 0 else theirs, []).append(
                f"{words} by {abs(lead):.3f} ({low:.2f} to {high:.2f})"
            )
    ahead = [f"{name} is clearly ahead per person in {', in '.join(texts)}." for name, texts in leads.items()]
    low, high = other["intervals"]["patient_auroc"]
    both = f"{other['ours']['patient_auroc']:.3f} and {other['patient_auroc']:.3f}"
    if not ahead:
        return f"Neither model is clearly better: the AUROCs per person are {both}."
    return " ".join([*ahead, *([f"Their AUROCs, {both}, do not differ clearly."] if low <= 0 <= high else [])])
