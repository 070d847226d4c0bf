"""What a person should know about the data before a training: what changed, and what looks wrong."""

from typing import Any

import pandas as pd

from pcgflow.common.text import printable, some_of
from pcgflow.corpora.manifest import task_rows
from pcgflow.corpora.splits import is_locked
from pcgflow.corpora.tasks import label_columns, tasks_in

_RARE_CLASS_SHARE = 0.05
_IDS_SHOWN = 3


def describe_data(manifest: pd.DataFrame, left_out: pd.DataFrame, before: pd.DataFrame | None) -> dict[str, Any]:
    """Return the changes, the recordings left out, the duplicates and the class balance, ready for JSON.

    `before` is the manifest of the last check, if there was one.
    """
    if before is None:
        before = manifest[:0]
    is_duplicate = manifest["audio_digest"].duplicated(keep=False)
    return {
        "recordings": len(manifest),
        "changes": _changes(before.set_index("id"), manifest.set_index("id")),
        "test_set_changes": _test_set_changes(before, manifest),
        "left_out": {reason: rows["id"].tolist() for reason, rows in left_out.groupby("reason")},
        "duplicates": manifest["id"][is_duplicate].tolist(),
        "balance": {task: _class_counts(task_rows(manifest, task)) for task in tasks_in(manifest.columns)},
    }


def _changes(old: pd.DataFrame, new: pd.DataFrame) -> dict[str, list[str]]:
    in_both = new.index.intersection(old.index)

    def changed(*columns: str) -> list[str]:
        # Compared as text, so that a missing label equals a missing label.
        differs = new.loc[in_both, list(columns)].map(str) != old.loc[in_both, list(columns)].map(str)
        return in_both[differs.any(axis=1)].tolist()

    return {
        "added": new.index.difference(old.index).tolist(),
        "removed": old.index.difference(new.index).tolist(),
        "relabelled": changed(*label_columns(new.columns.intersection(old.columns))),
        "with new audio": changed("audio_digest"),
        "moved to another split": changed("split"),
    }


def _test_set_changes(before: pd.DataFrame, now: pd.DataFrame) -> dict[str, list[str]]:
    """The people who joined or left the team's locked test set, and those in it whose audio or labels differ."""
    columns = ["group", "audio_digest", *label_columns(now.columns.intersection(before.columns))]
    old, new = (set(map(tuple, rows[is_locked(rows)][columns].map(str).to_numpy())) for rows in (before, now))
    were, are, differ = ({row[0] for row in rows} for rows in (old, new, old ^ new))
    changes = {"joined": are - were, "left": were - are, "changed": differ & were & are}
    return {change: sorted(people) for change, people in changes.items() if people and were}


def changed_test_set(report: dict[str, Any]) -> str | None:
    """Return a sentence if the locked test set is not the one of the last run."""
    changes = [f"{len(ids)} {how} ({some_of(ids, _IDS_SHOWN)})" for how, ids in report["test_set_changes"].items()]
    sentence = f"Your test set changed, so its metrics do not compare with earlier ones: {', '.join(changes)}."
    return printable(sentence) if changes else None


def _class_counts(labelled: pd.DataFrame) -> dict[str, dict[str, int]]:
    return {
        str(split): {"ill": int(rows["label"].sum()), "normal": int((~rows["label"]).sum())}
        for split, rows in labelled.groupby("split")
    }


def summary_lines(report: dict[str, Any]) -> list[str]:
    """Return the report of `describe_data` as lines that are safe to print."""

    def listed(what: str, ids: list[str]) -> str:
        return f"{len(ids):,} {what}: {some_of(ids, _IDS_SHOWN)}"

    lines = [f"{report['recordings']:,} recordings"]
    lines += [listed(change, ids) for change, ids in report["changes"].items() if ids]
    lines += [listed(f"left out ({reason})", ids) for reason, ids in report["left_out"].items()]
    if report["duplicates"]:
        lines.append(listed("share their audio with another of their split", report["duplicates"]))
    for task, splits in report["balance"].items():
        for split, counts in splits.items():
            line = f"{task} {split}: {counts['ill']:,} positive, {counts['normal']:,} normal"
            if min(counts.values()) < _RARE_CLASS_SHARE * sum(counts.values()):
                line += " (one class is rare)"
            lines.append(line)
    return [printable(line) for line in lines]
