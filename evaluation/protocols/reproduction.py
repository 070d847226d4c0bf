"""Running a paper's protocol, and setting our metrics beside the published ones."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pcgflow.corpora.index import list_corpus
from pcgflow.corpora.manifest import task_rows
from pcgflow.corpora.splits import join_duplicates
from pcgflow.evaluation.metrics import METRICS, score
from pcgflow.evaluation.protocols.folds import Fold, FoldTraining, chunk_predictions
from pcgflow.evaluation.protocols.papers import Paper

UNSURE_GRADES = (0.1, 0.15, 0.2, 0.25)
_ALWAYS_SHOWN = ("macc", "auroc", "within_source_auroc", "macc_by_mean", "macc_by_vote", "macc_at_val_threshold")


def paper_recordings(root: Path, paper: Paper) -> pd.DataFrame:
    """Return the labelled recordings of the paper's corpora.

    They include those whose person is unknown, which the manifest leaves out. Each of these is its own group.
    """
    rows = pd.concat([list_corpus(root, corpus) for corpus in paper.corpora], ignore_index=True)
    rows["group"] = join_duplicates(rows["group"].fillna(rows["id"]), rows["audio_digest"])
    return task_rows(rows, paper.task)


def paper_runs(
    paper: Paper, rows: pd.DataFrame, architectures: Sequence[str], seed: int, folds: int | None, repeats: int | None
) -> Iterator[tuple[str, int, Fold]]:
    """Yield the architecture, seed and fold of each training. `folds` and `repeats` cut the paper's own short."""
    repeat_count = min(paper.repeats, repeats) if repeats else paper.repeats
    for repeat_seed in range(seed, seed + repeat_count):
        for fold in paper.folds(rows, repeat_seed):
            for architecture in architectures:
                last_fold = 1 if architecture in paper.first_fold_only else folds
                if last_fold and fold.number > last_fold:
                    continue
                if (architecture, fold.series) in paper.published:
                    yield architecture, repeat_seed, fold


def _measure(rows: pd.DataFrame, facts: dict[str, float], paper: Paper) -> dict[str, float]:
    """Return every metric of one training, per recording and per chunk."""
    rows = rows.assign(unsure=False, predicted=rows["probability"] >= 0.5)  # The papers score every recording.
    metrics = _metrics(rows)
    for way in ("mean", "vote"):
        metrics[f"macc_by_{way}"] = score(rows.assign(predicted=rows[way] > 0.5))["macc"]
    metrics["macc_at_val_threshold"] = score(rows.assign(predicted=rows["probability"] >= facts["threshold"]))["macc"]
    metrics["val_chunk_macc"] = facts["val_chunk_macc"]

    chunks = chunk_predictions(rows)
    metrics |= {f"chunk_{name}": value for name, value in _metrics(chunks).items()}
    metrics |= {"test_chunks": len(chunks), "test_ill_chunks": int(chunks["label"].sum())}

    if len(paper.corpora) > 1:
        metrics |= _by_corpus(chunks)
    if paper.sweeps_unsure:
        metrics |= _unsure_sweep(rows) | _by_source(rows)
    if paper.by_quality:
        metrics |= _by_quality(rows)
    return metrics


def _metrics(rows: pd.DataFrame) -> dict[str, float]:
    metrics = {name: value for name, value in score(rows).items() if name in METRICS}
    normal_as_positive = rows.assign(label=~rows["label"], predicted=~rows["predicted"])
    return metrics | {"normal_f1": score(normal_as_positive)["f1"]}


def _by_quality(rows: pd.DataFrame) -> dict[str, float]:
    """Return the recalls and the size of each class, among the recordings of good and of poor signal quality."""
    metrics: dict[str, float] = {}
    for is_poor, part in rows.groupby("poor_quality"):
        quality, scored = "poor" if is_poor else "good", score(part)
        metrics |= {
            f"sensitivity_{quality}": scored["sensitivity"],
            f"specificity_{quality}": scored["specificity"],
            f"test_ill_{quality}": scored["ill"],
            f"test_normal_{quality}": scored["recordings"] - scored["ill"],
        }
    return metrics


def _by_corpus(chunks: pd.DataFrame) -> dict[str, float]:
    """Return each corpus's recalls, and the specificity of going by the corpus alone."""
    metrics = {}
    for (corpus, is_positive), part in chunks.groupby(["corpus", "label"]):
        recall_name = "sensitivity" if is_positive else "specificity"
        class_name = "ill" if is_positive else "normal"
        metrics[f"chunk_{recall_name}_{corpus}"] = (part["predicted"] == is_positive).mean()
        metrics[f"test_{class_name}_chunks_{corpus}"] = len(part)
    with_positives = chunks.loc[chunks["label"], "corpus"]
    normal = chunks[~chunks["label"]]
    metrics["chunk_specificity_of_corpus_alone"] = 1 - normal["corpus"].isin(with_positives).mean()
    return metrics


def _unsure_sweep(rows: pd.DataFrame) -> dict[str, float]:
    metrics: dict[str, float] = {}
    for grade in UNSURE_GRADES:
        sure = rows[rows["confidence"] >= grade]
        metrics[f"unsure_at_{grade:.2f}"] = len(rows) - len(sure)
        metrics[f"accuracy_sure_at_{grade:.2f}"] = float((sure["predicted"] == sure["label"]).mean())
    return metrics


def _by_source(rows: pd.DataFrame) -> dict[str, float]:
    metrics = {}
    for source, of_source in rows.groupby("source"):
        letter = str(source)[-1]
        metrics[f"weighted_f1_{letter}"] = score(of_source)["weighted_f1"]
        for name, label, predicted in (("tn", 0, 0), ("fp", 0, 1), ("fn", 1, 0), ("tp", 1, 1)):
            metrics[f"{name}_{letter}"] = int(
                ((of_source["label"] == label) & (of_source["predicted"] == predicted)).sum()
            )
    return metrics


def compare(paper: Paper, trainings: Sequence[FoldTraining]) -> pd.DataFrame:
    """Return our metrics beside the published ones, in a row per architecture, series and metric.

    `ours` is the mean over runs, and `shown` flags the main rows.
    """
    table = []
    for architecture, series in paper.published:
        of_series = [each for each in trainings if (each.plan.architecture, each.fold.series) == (architecture, series)]
        if of_series:
            table += _compare_series(paper, architecture, series, of_series)
    return pd.DataFrame(table)


def _compare_series(
    paper: Paper, architecture: str, series: str, trainings: Sequence[FoldTraining]
) -> list[dict[str, Any]]:
    published = paper.published[architecture, series]
    outcomes = [training.outcome() for training in trainings]
    runs = pd.DataFrame([_measure(rows, about, paper) for rows, about in outcomes])
    facts = pd.DataFrame([about for _, about in outcomes])
    published_metrics = [metric for metric in published if metric in runs]
    other_metrics = [metric for metric in runs.columns if metric not in published]
    return [
        {
            "architecture": architecture,
            "split": series,
            "metric": metric,
            "published": published.get(metric),
            "ours": runs[metric].mean(),
            "sd": runs[metric].std(),
            "runs": len(trainings),
            "budget": trainings[0].plan.budget_name,
            "examples": round(facts["examples"].mean()),
            "cpu_minutes": facts["cpu_seconds"].sum() / 60,
            "shown": metric in published or metric in _ALWAYS_SHOWN or metric.startswith("unsure"),
        }
        for metric in published_metrics + other_metrics
    ]
