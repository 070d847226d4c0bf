"""The results of `evaluate` and `adapt` as tables for people."""

import sys
from collections.abc import Mapping, Sequence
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
        for unit, prefix in _units(result)
    ]
    print_table(rows, list(rows[0]))
    if other := result.against:
        print(f"\nThe other model is {printable(other['model'])}. The difference has paired intervals.")
        lead = other["difference"] | {"intervals": other["intervals"]}
        sides = {
            "this": other["ours"] | {"intervals": {}},
            "the other": other | {"intervals": {}},
            "this minus the other": lead,
        }
        rows = [
            {"per": unit, "model": name, **_cells(side, prefix, " to ")}
            | {"unsure": f"{side[f'{prefix}unsure']:.1%}" if side is not lead else ""}
            for unit, prefix in _units(result)
            for name, side in sides.items()
        ]
        print_table(rows, list(rows[0]))
    for key, parts in (("source", result.sources), ("site", result.sites)):
        if len(parts) > 1:
            _print_parts(key, {part[key]: part for part in parts})
    _print_groups(result)
    if result.mistakes:
        print("\nThe worst mistakes:")
        print_table(result.mistakes, ["file", "patient", "label", "probability"])
    _print_findings(result)


def print_overview(results: Sequence[Evaluation]) -> None:
    """Print a row for each of several tasks."""
    rows = [
        {"per patient": printable(each.task), "count": each.patients, "positive": each.ill_patients}
        | _cells(asdict(each), "patient_")
        for each in results
    ]
    print_table(rows, list(rows[0]))
    for each in results:
        if each.against:
            print(f"{printable(each.task)}: {each.findings[-1]['text']}")
    print()


def _units(result: Evaluation) -> Sequence[tuple[str, str]]:
    """The locked test set's result is that per person, so it comes first there."""
    return _UNITS[:1] if not result.people_known else _UNITS[::-1] if result.split == "test" else _UNITS


def _print_findings(result: Evaluation) -> None:
    """On a terminal the warnings have just been logged. A file needs them beside its figures."""
    is_logged = sys.stdout.isatty() and sys.stderr.isatty()
    if texts := [finding["text"] for finding in result.findings if not (is_logged and finding["warning"])]:
        print("", *texts, sep="\n")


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
    _print_findings(result.after)
    print(f"\n{printable(result.conclusion)}")


def _cells(metrics: Mapping[str, Any], prefix: str = "", to: str = "-") -> dict[str, str]:
    cells = {}
    for name, heading in _HEADINGS.items():
        ends = metrics["intervals"].get(prefix + name)
        value = "" if metrics[prefix + name] is None else f"{metrics[prefix + name]:.3f}"
        cells[heading] = f"{value} ({ends[0]:.2f}{to}{ends[1]:.2f})" if ends else value
    return cells


def _print_heading(result: Evaluation) -> None:
    counts = f"{result.recordings} recordings of {result.patients if result.people_known else 'unknown'} people"
    counts += f" of the split {result.split}" if result.split else ""
    print(printable(f"{result.task}, {result.model}: {counts}, {result.unsure:.1%} unsure."))
    print("Unsure counts as wrong. In brackets are 95% intervals over people. Parts are per recording.\n")


def _print_groups(result: Evaluation) -> None:
    for column, parts in result.subgroups.items():
        _print_parts(column, parts)


def _print_parts(title: str, parts: Mapping[str, Mapping[str, Any]]) -> None:
    print()
    rows = [
        {"recordings": part["recordings"], "positive": part["ill"], **_cells(part), "unsure": f"{part['unsure']:.1%}"}
        | {"note": "too few to tell" if part.get("too_few") else None}
        for part in parts.values()
    ]
    title = printable(title) + " " * (title in rows[0])
    print_table([{title: name, **row} for name, row in zip(parts, rows, strict=True)], [title, *rows[0]])
