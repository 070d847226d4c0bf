"""Folds, and one training on one fold."""

import shutil
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from pcgflow.common.tables import read_about
from pcgflow.corpora.splits import stratified_split
from pcgflow.evaluation.metrics import score
from pcgflow.evaluation.predictions import at_threshold
from pcgflow.evaluation.protocols.pieces import write_piece_stores
from pcgflow.models.params import Plan, TrainParams
from pcgflow.models.training import scores
from pcgflow.models.training.trainer import TrainingContext, score_rows, train_model


@dataclass(frozen=True)
class Fold:
    """Holds one division of the recordings. Folds of one `series` are averaged, and `number` counts from one."""

    series: str
    number: int
    train: pd.DataFrame
    val: pd.DataFrame
    test: pd.DataFrame

    @property
    def rows(self) -> pd.DataFrame:
        """The rows of all three parts."""
        return pd.concat([self.train, self.val, self.test])

    @property
    def is_of_pieces(self) -> bool:
        """Whether its rows come from `cut_into_pieces`."""
        return "recording" in self.test

    @property
    def recording_ids(self) -> set[str]:
        """The recordings that it reads."""
        return set(self.rows["recording" if self.is_of_pieces else "id"])


def divide(
    rows: pd.DataFrame, shares: Mapping[str, float], seed: int, unit: str = "id", *also: str
) -> list[pd.DataFrame]:
    """Return parts stratified by source, label and the columns `also`, in which each `unit` stays whole."""
    strata = rows[["source", "label", *also]].map(str).agg("/".join, axis=1)
    part = stratified_split(rows[unit], strata, shares, seed)
    return [rows[part == name] for name in shares]


def equal_parts(rows: pd.DataFrame, count: int, seed: int, unit: str = "id", *also: str) -> list[pd.DataFrame]:
    """Return `count` parts of about the same size, stratified as by `divide`."""
    return divide(rows, {str(i): 1 / count for i in range(count)}, seed, unit, *also)


def hold_out(series: str, number: int, rows: pd.DataFrame, test: pd.DataFrame, seed: int, unit: str = "id") -> Fold:
    """Return a fold whose validation set is a tenth of what `test` leaves, so that nothing is chosen on `test`."""
    train, val = divide(rows.drop(test.index), {"train": 0.9, "val": 0.1}, seed, unit)
    return Fold(series, number, train, val, test)


@dataclass(frozen=True)
class FoldTraining:
    """Describes one training on one fold. Its result is kept in `file`, whose name covers all that it depends on."""

    plan: Plan
    fold: Fold
    context: TrainingContext
    file: Path
    settings: TrainParams

    @property
    def name(self) -> str:
        """What its task is called."""
        return f"{self.plan.architecture} {self.fold.series} {self.fold.number}"

    def outcome(self, own_threshold: bool = False) -> tuple[pd.DataFrame, dict[str, float]]:
        """Return the predictions on the fold's test set, and the facts of the training.

        The predictions are decided at one half, or with `own_threshold` at the threshold that the training fitted.
        """
        test_scores = scores.read_scores(self.file)
        facts = read_about(self.file, scores.FORMAT)
        threshold = facts["threshold"] if own_threshold else 0.5
        rows = at_threshold(self.fold.test.assign(split="test"), test_scores, threshold, self.plan.recipe.unsure_below)
        return rows, facts


def chunk_predictions(rows: pd.DataFrame) -> pd.DataFrame:
    """Return a prediction for each chunk of some scored recordings, decided at one half."""
    chunks = rows[["label", "corpus", "source", "group", "chunks"]].explode("chunks")
    return chunks.assign(probability=chunks["chunks"].astype(float), predicted=chunks["chunks"] > 0.5)


def train_and_score(training: FoldTraining) -> None:
    """Train on the fold and write its test scores to `training.file`, unless that exists. It resumes if stopped."""
    if training.file.exists():
        return
    started = time.process_time()
    checkpoint = training.file.with_suffix(".checkpoint")
    fold, context = training.fold, replace(training.context, checkpoint=checkpoint)
    if fold.is_of_pieces:
        context = replace(context, features=training.file.with_suffix(".checkpoint-pieces"))  # `clean` knows this name.
        write_piece_stores(training.plan, fold.rows, training.context.features, context.features)
    try:
        model, val_scores = train_model(training.plan, fold.train, fold.val, context)
        test_scores = score_rows(model, context, fold.test)
    finally:
        if fold.is_of_pieces:
            shutil.rmtree(context.features)
    scores.write_scores(
        training.file,
        test_scores,
        cpu_seconds=time.process_time() - started,
        threshold=model.card.threshold,
        examples=model.card.examples_seen,
        val_chunk_macc=score(chunk_predictions(fold.val.merge(val_scores, on="id")))["macc"],
    )
    for finished in checkpoint.parent.glob(f"{checkpoint.name}*"):
        finished.unlink()
