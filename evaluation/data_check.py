"""What a person should know about the data before a training: what changed, and what looks wrong."""

from typing import Any

import pandas as pd

from pcgflow.common.text import printable, some_of
from pcgflow.corpora.manifest import task_rows
from pcgflow.corpora.tasks import TASKS

_RARE = 0.05


def describe_data(manifest: pd.DataFrame, left_out: pd.DataFrame, before: pd.DataFrame | None) -> dict[str, Any]:
    """`before` is the manifest of the last check, if there was one."""
    now, old = manifest.set_index("id"), (manifest[:0] if before is None else before).set_index("id")
    both = now.index.intersection(old.index)

    def changed(*columns: str) -> list[str]:
        differs = now.loc[both, list(columns)].map(str) != old.loc[both, list(columns)].map(str)
        return both[differs.any(axis=1)].tolist()

    balance = {
        task: {
            split: {"ill": int(rows["label"].sum()), "normal": int((~rows["label"]).sum())}
            for split, rows in task_rows(manifest, task).groupby("split")
        }
        for task in TASKS
    }
    return {
        "recordings": len(manifest),
        "changes": {
            "added": now.index.difference(old.index).tolist(),
            "removed": old.index.difference(now.index).tolist(),
            "relabelled": changed(*TASKS),
            "with new audio": changed("audio_digest"),
            "moved to another split": changed("split"),
        },
        "left_out": {reason: rows["id"].tolist() for reason, rows in left_out.groupby("reason")},
        "duplicates": manifest["id"][manifest["audio_digest"].duplicated(keep=False)].tolist(),
        "balance": balance,
    }


def summary_lines(report: dict[str, Any]) -> list[str]:
    def listed(what: str, ids: list[str]) -> str:
        return f"{len(ids):,} {what}: {some_of(ids, 3)}"

    lines = [f"{report['recordings']:,} recordings"]
    lines += [listed(change, ids) for change, ids in report["changes"].items() if ids]
    lines += [listed(f"left out ({reason})", ids) for reason, ids in report["left_out"].items()]
    lines += (
        [listed("share their audio with another of their split", report["duplicates"])] if report["duplicates"] else []
    )
    for task, splits in report["balance"].items():
        for split, counts in splits.items():
            warning = " (one class is rare)" if min(counts.values()) < _RARE * sum(counts.values()) else ""
            lines.append(f"{task} {split}: {counts['ill']:,} ill, {counts['normal']:,} normal{warning}")
    return [printable(line) for line in lines]
