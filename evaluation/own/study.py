"""One task's study from end to end: the operating point, the results, and what a reader must be warned of."""

from collections.abc import Sequence
from dataclasses import replace

from pcgflow.evaluation.metrics import score
from pcgflow.evaluation.own.findings import findings, log_warnings
from pcgflow.evaluation.own.predicting import FolderPredictions
from pcgflow.evaluation.own.results import Evaluation
from pcgflow.evaluation.own.summary import Questions, comparison, summarise
from pcgflow.evaluation.predictions import by_patient
from pcgflow.models.training.operating_point import at_sensitivity, threshold_for


def at_operating_point(predicted: FolderPredictions, sensitivity: float | None) -> FolderPredictions:
    """Return the predictions at the thresholds that reach a sensitivity in folds, with the threshold for new people."""
    threshold = threshold_for(predicted.rows, sensitivity) if sensitivity else None
    if not sensitivity or threshold is None:
        return predicted
    return replace(predicted, rows=at_sensitivity(predicted.rows, sensitivity), threshold=threshold)


def study(
    predicted: FolderPredictions, model: str, questions: Questions, rival: tuple[FolderPredictions, str] | None = None
) -> Evaluation:
    """Return the results of a model as it is, or at the sensitivity that is asked for. `rival` is another, by name."""
    ours = at_operating_point(predicted, questions.sensitivity)
    result = summarise(ours, model, questions)
    if rival:
        theirs = at_operating_point(rival[0], questions.sensitivity)
        result = replace(result, against=comparison(ours.rows, theirs.rows, rival[1]))
    result = with_findings(result, predicted, questions, rival[0].model_doubts if rival else ())
    log_warnings(result)
    return result


def with_findings(
    result: Evaluation, predicted: FolderPredictions, questions: Questions, rival_doubts: Sequence[str] = ()
) -> Evaluation:
    """Return the result with its `operating_point` and its `findings`. `predicted` is at the model's own threshold."""
    if questions.sensitivity:
        usual = score(by_patient(predicted.rows))
        point = {"target": questions.sensitivity, "model_threshold": predicted.threshold}
        point |= {f"model_{name}": round(usual[name], 4) for name in ("sensitivity", "specificity") if usual[name] >= 0}
        result = replace(result, operating_point=point)
    return replace(result, findings=findings(result, predicted, rival_doubts))
