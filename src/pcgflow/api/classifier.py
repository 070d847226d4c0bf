"""`pcgflow.Classifier`: a model from a folder, the registry or the package, and what a program does with it."""

import os
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from pcgflow.common.errors import PcgflowError
from pcgflow.common.files import replacing
from pcgflow.common.outputs import check_outputs, is_empty_folder
from pcgflow.corpora.audio.inputs import Input, list_inputs
from pcgflow.corpora.own.reading import ask_reading
from pcgflow.corpora.params import NamedColumns, WordList
from pcgflow.models import classifier
from pcgflow.models.classifier import with_progress
from pcgflow.models.inference.bundle import save_models
from pcgflow.models.inference.result import PatientPrediction, Prediction
from pcgflow.models.inference.screening import Analysis
from pcgflow.registry.loading import ModelName, find_classifier

if TYPE_CHECKING:
    import pandas as pd


class Classifier(classifier.Classifier):
    """A trained model with the screening in front of it. Get one from `Classifier.load`."""

    @classmethod
    def load(cls, task: str | None = None, model: ModelName | None = None) -> Self:
        """Load the model of a task: `abnormal`, `murmur` or a team's own.

        `model` is a model's folder, `shipped`, or an alias or version in the registry of the workspace around the
        working directory. By default it is the champion, and without one the shipped model.
        """
        return cls(**vars(find_classifier(task, model)))

    def predict(
        self,
        recordings: Any,
        sample_rate: float | None = None,
        *,
        by: Literal["recording", "patient"] = "recording",
        table: str | os.PathLike[str] | None = None,
        ill: WordList = (),
        healthy: WordList = (),
        skip: WordList = (),
        columns: NamedColumns | None = None,
    ) -> "pd.DataFrame":
        """Return a row for each recording or each person, with the columns of `pcgflow predict`.

        `recordings` is a file, a folder, an array with its `sample_rate`, a list of those, or the result of
        `load_recordings`. What cannot be read gets a row with `error`. `table` says whose each file is, and
        with it the other arguments read a folder as those of `evaluate` do.
        """
        import pandas as pd

        check_unit(by)
        rows = self.predict_rows(
            list_inputs(recordings, sample_rate), by, ask_reading(table, ill, healthy, skip, columns)
        )
        names = [field.name for field in fields(PatientPrediction if by == "patient" else Prediction)]
        numbers = [field.name for field in fields(Prediction) if field.type == float | None]
        return pd.DataFrame(map(vars, rows), columns=names).astype(dict.fromkeys(numbers, float))

    def embed(self, recordings: Any, sample_rate: float | None = None) -> np.ndarray:
        """Return a row for each recording: what the network's last layer reads, averaged over the recording.

        The arguments are those of `predict`. Raises `PcgflowError` for audio that cannot be read.
        """

        def embedding(given: Input) -> np.ndarray:
            analysis = Analysis(given.read_or_raise().samples)
            return self.model.network.embeddings(analysis.examples(self.model)).mean(axis=0)

        inputs = list_inputs(recordings, sample_rate)
        return np.stack(list(with_progress("embedding", embedding, inputs)))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the model into a new or empty folder, which `load(model=folder)` reads."""
        target = Path(folder)
        check_outputs([target], may_replace=is_empty_folder)
        with replacing(target.resolve()) as draft:
            save_models([each.model for each in self.of_each_task()], draft)

    def export(self, file: str | os.PathLike[str]) -> None:
        """Write the model as one ONNX graph, from samples at 2 kHz to the probability."""
        from pcgflow.models.export.graph import write_graph

        write_graph([each.model for each in self.of_each_task()], self.name, Path(file))


def check_unit(by: str) -> None:
    """Raise `PcgflowError` unless a caller's `by` is one of the two."""
    if by not in ("recording", "patient"):
        raise PcgflowError(f'by is "recording" or "patient", not {by!r}.')
