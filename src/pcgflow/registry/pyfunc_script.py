"""The script that MLflow stores with each registered model: audio bytes in, one result per row out."""

import importlib.util
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd
from mlflow.models import set_model
from mlflow.pyfunc import PythonModel


class HeartSoundModel(PythonModel):
    def load_context(self, context: Any) -> None:
        # An installed pcgflow reads every older model. The stored copy serves where there is none.
        if importlib.util.find_spec("pcgflow") is None:
            sys.path.append(context.artifacts["code"])
        from pcgflow.models.prediction import load_predictor

        self._predictor = load_predictor(Path(context.artifacts["model"]), context.model_config["name"])

    def predict(self, context: Any, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        rows = model_input.astype(object).where(model_input.notna(), None).to_dict("records")
        results = [self._predictor.of_row(row).prediction for row in rows]
        table = pd.DataFrame([asdict(result) for result in results], dtype=object)
        return table.drop(columns="path", errors="ignore")


set_model(HeartSoundModel())
