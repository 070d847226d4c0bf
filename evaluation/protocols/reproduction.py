"""Running a paper's protocol, and setting our figures beside the published ones."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from pcgflow.corpora.index import list_corpus
from pcgflow.corpora.manifest import task_rows
from pcgflow.corpora.splits import join_duplicates
from pcgflow.evaluation.metrics import metrics
from pcgflow.evaluation.protocols.folds import Fold, Trial
from pcgflow.evaluation.protocols.papers import Paper

UNSURE_GRADES = (0.1, 0.15, 0.2, 0.25)
_ALWAYS = ("macc", "auroc", "within_source_auroc", "macc_by_mean", "macc_by_vote", "macc_at_val_threshold")


def paper_recordings(root: Path, paper: Paper) -> pd.DataFrame:
    """With those whose person is unknown, which the manifest leaves out; each is its own group."""
    rows = pd.concat([list_corpus(root, corpus) for corpus in paper.corpora], ignore_index=True)
    rows["group"] = join_duplicates(rows["group"].fillna(rows["id"]), rows["audio_digest"])
    return task_rows(rows, paper.task)


def paper_runs(
    paper: Paper, rows: pd.DataFrame, architectures: Sequence[str], seed: int, folds: int | None, repeats: int | None
) -> Iterator[tuple[str, int, Fold]]:
    """Architecture, seed and fold of each training."""
    for repeat in range(min(paper.repeats, repeats or paper.repeats)):
        for fold in paper.folds(rows, seed + repeat):
            for architecture in architectures:
                most = 1 if architecture in paper.first_fold_only else folds
                if (architecture, fold.series) in paper.published and fold.number <= (most or fold.number):
                    yield architecture, seed + repeat, fold


def _measure(rows: pd.DataFrame, threshold: float, paper: Paper) -> dict[str, float]:
    figures = metrics(rows)
    for way in ("mean", "vote"):
        figures[f"macc_by_{way}"] = metrics(rows.assign(predicted=rows[way] > 0.5))["macc"]
    figures["macc_at_val_threshold"] = metrics(rows.assign(predicted=rows["probability"] >= threshold))["macc"]
    chunks = rows[["label", "corpus", "source", "chunks"]].explode("chunks")
    chunks = chunks.assign(probability=chunks["chunks"].astype(float), predicted=chunks["chunks"] > 0.5)
    figures |= {f"chunk_{name}": value for name, value in metrics(chunks).items()}
    figures["chunk_normal_f1"] = metrics(chunks.assign(label=~chunks["label"], predicted=~chunks["predicted"]))["f1"]
    figures |= {"test_chunks": len(chunks), "test_ill_chunks": int(chunks["label"].sum())}
    if len(paper.corpora) > 1:
        figures |= _by_corpus(chunks)
    if paper.sweeps_unsure:
        figures |= _unsure_sweep(rows) | _by_source(rows)
    return figures


def _by_corpus(chunks: pd.DataFrame) -> dict[str, float]:
    """Each corpus's recalls, and the specificity of calling ill all that comes from a corpus with any ill."""
    figures = {}
    for (corpus, ill), own in chunks.groupby(["corpus", "label"]):
        figures[f"chunk_{'sensitivity' if ill else 'specificity'}_{corpus}"] = (own["predicted"] == ill).mean()
        figures[f"test_{'ill' if ill else 'normal'}_chunks_{corpus}"] = len(own)
    suspect = chunks["corpus"].isin(chunks.loc[chunks["label"], "corpus"])
    return figures | {"chunk_specificity_of_corpus_alone": 1 - suspect[~chunks["label"]].mean()}


def _unsure_sweep(rows: pd.DataFrame) -> dict[str, float]:
    figures: dict[str, float] = {}
    for grade in UNSURE_GRADES:
        sure = rows[rows["sureness"] >= grade]
        figures[f"unsure_at_{grade:.2f}"] = len(rows) - len(sure)
        figures[f"accuracy_sure_at_{grade:.2f}"] = float((sure["predicted"] == sure["label"]).mean())
    return figures


def _by_source(rows: pd.DataFrame) -> dict[str, float]:
    figures = {}
    for source, own in rows.groupby("source"):
        letter = str(source)[-1]
        figures[f"weighted_f1_{letter}"] = metrics(own)["weighted_f1"]
        for name, label, predicted in (("tn", 0, 0), ("fp", 0, 1), ("fn", 1, 0), ("tp", 1, 1)):
            figures[f"{name}_{letter}"] = int(((own["label"] == label) & (own["predicted"] == predicted)).sum())
    return figures


def compare(paper: Paper, trials: Sequence[Trial]) -> pd.DataFrame:
    """A row per architecture, series and metric; `ours` is the mean over runs, and `shown` marks the main rows."""
    table = []
    for (architecture, series), published in paper.published.items():
        own = [trial for trial in trials if (trial.plan.architecture, trial.fold.series) == (architecture, series)]
        if not own:
            continue
        outcomes = [trial.outcome() for trial in own]
        runs = pd.DataFrame([_measure(rows, about["threshold"], paper) for rows, about in outcomes])
        facts = pd.DataFrame([about for _, about in outcomes])
        table += [
            {
                "architecture": architecture, "split": series, "metric": metric, "published": published.get(metric),
                "ours": runs[metric].mean(), "sd": runs[metric].std(), "runs": len(own),
                "budget": own[0].plan.budget_name, "examples": round(facts["examples"].mean()),
                "cpu_minutes": facts["cpu_seconds"].sum() / 60,
                "shown": metric in published or metric in _ALWAYS or metric.startswith("unsure"),
            }
            for metric in dict.fromkeys([*published, *runs.columns]) if metric in runs
        ]  # fmt: skip
    return pd.DataFrame(table)
