"""The results of `evaluate` and `adapt` as tables for people."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from pcgflow.cli.output import print_table
from pcgflow.common.text import printable
from pcgflow.evaluation.own.results import Adaptation, Evaluation

_HEADINGS = {"auroc": "AUROC", "sensitivity": "sensitivity", "specificity": "specificity", "macc": "MAcc"}
_UNITS = (("recording", ""), ("patient", "patient_"))


def print_evaluation(result: Evaluation) -> None:
    """Print the metrics, their parts, and what a reader must know about them."""
    _print_heading(result)
    metrics = asdict(result)
    counts = {"": (result.recordings, result.ill_recordings), "patient_": (result.patients, result.ill_patients)}
    rows = [
        {"per": unit, "count": counts[prefix][0], "positive": counts[prefix][1], **_cells(metrics, prefix)}
        | {"PPV": metrics[f"{prefix}ppv"], "NPV": metrics[f"{prefix}npv"], "prevalence": metrics[f"{prefix}prevalence"]}
        for unit, prefix in _UNITS
    ]
    print_table(rows, list(rows[0]))
    if point := result.operating_point:
        usual = " and ".join(
            f"{name} {point.get(f'model_{name}', float('nan')):.3f}" for name in ("sensitivity", "specificity")
        )
        print(f"\nFor a sensitivity of {point['target']:g} per patient, the threshold is {result.threshold:.4f}.")
        print(f"At its own threshold of {point['model_threshold']:.3f}, the model has {usual} per patient.")
    if other := result.against:
        print(f"\nIts lead over {printable(other['model'])}, with paired intervals:")
        lead = other["difference"] | {"intervals": other["intervals"]}
        rows = [{"per": unit, **_cells(lead, prefix, " to ")} for unit, prefix in _UNITS]
        print_table(rows, list(rows[0]))
    for key, parts in (("source", result.sources), ("site", result.sites)):
        if len(parts) > 1:
            _print_parts(key, {part[key]: part for part in parts})
    _print_groups(result)
    if result.mistakes:
        print("\nThe worst mistakes, whose labels are worth checking:")
        print_table(result.mistakes, ["file", "patient", "label", "probability"])
    if result.too_few:
        print(f"\nThere are {result.too_few}.")
    if result.heard_patients:
        print(f"\nThe model has seen {result.heard_patients} of these people in training, so these metrics flatter it.")


def print_adaptation(result: Adaptation) -> None:
    """Print the metrics before and after, and the conclusion."""
    _print_heading(result.before)
    sides = {"before": result.before, "after, in folds": result.after, "saved, on your test set": result.test}
    rows = [
        {"per": unit, "model": when, **_cells(asdict(evaluation), prefix)}
        for unit, prefix in _UNITS
        for when, evaluation in sides.items()
        if evaluation
    ]
    print_table(rows, list(rows[0]))
    _print_groups(result.after)
    print(f"\n{printable(result.conclusion)}")


def _cells(metrics: Mapping[str, Any], prefix: str = "", to: str = "-") -> dict[str, str]:
    cells = {}
    for name, heading in _HEADINGS.items():
        ends = metrics["intervals"].get(prefix + name)
        cells[heading] = f"{metrics[prefix + name]:.3f} ({ends[0]:.2f}{to}{ends[1]:.2f})" if ends else ""
    return cells


def _print_heading(result: Evaluation) -> None:
    counts = f"{result.recordings} recordings of {result.patients} people"
    print(printable(f"{result.task}, {result.model}: {counts}, {result.unsure:.1%} unsure."))
    print("Unsure counts as wrong. In brackets are 95% intervals over people.\n")


def _print_groups(result: Evaluation) -> None:
    for column, parts in result.subgroups.items():
        _print_parts(column, parts)
    if (among := result.among_positives) and among["auroc"] is not None:
        print(f"\nAgainst the other diagnoses alone, the AUROC is {_cells(among)['AUROC']} per recording.")


def _print_parts(title: str, parts: Mapping[str, Mapping[str, Any]]) -> None:
    print()
    rows = [
        {"recordings": part["recordings"], "positive": part["ill"], **_cells(part), "unsure": f"{part['unsure']:.1%}"}
        | {"note": "too few to tell" if part.get("too_few") else None}
        for part in parts.values()
    ]
    title = printable(title) + " " * (title in rows[0])
    print_table([{title: name, **row} for name, row in zip(parts, rows, strict=True)], [title, *rows[0]])
