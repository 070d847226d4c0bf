"""One task's study from end to end: the operating point, the results, and what a reader must be warned of."""

import logging
from dataclasses import replace

from pcgflow.common.text import printable
from pcgflow.evaluation.metrics import score
from pcgflow.evaluation.operating_point import at_sensitivity, threshold_for
from pcgflow.evaluation.own.predicting import FolderPredictions
from pcgflow.evaluation.own.results import Evaluation
from pcgflow.evaluation.own.summary import Questions, summarise
from pcgflow.evaluation.predictions import by_patient

log = logging.getLogger(__name__)


def at_operating_point(predicted: FolderPredictions, sensitivity: float | None) -> FolderPredictions:
    """Return the predictions at the thresholds that reach a sensitivity in folds, with the threshold for new people."""
    threshold = threshold_for(predicted.rows, sensitivity) if sensitivity else None
    if not sensitivity or threshold is None:
        return predicted
    return replace(predicted, rows=at_sensitivity(predicted.rows, sensitivity), threshold=threshold)


def study(predicted: FolderPredictions, model: str, questions: Questions) -> Evaluation:
    """Return the results of a model as it is, or at the sensitivity that is asked for."""
    result = summarise(at_operating_point(predicted, questions.sensitivity), model, questions)
    if questions.sensitivity:
        usual = score(by_patient(predicted.rows))
        point = {"target": questions.sensitivity, "model_threshold": predicted.threshold}
        point |= {f"model_{name}": round(usual[name], 4) for name in ("sensitivity", "specificity") if usual[name] >= 0}
        result = replace(result, operating_point=point)
    warn_of_weaknesses(result, questions)
    return result


def warn_of_weaknesses(result: Evaluation, questions: Questions) -> None:
    """Log the confounders, and a sensitivity that so few people cannot show."""
    for confounder in result.confounders:
        log.warning(
            "The column %s predicts %s without any audio (AUROC %.2f), so a model may be hearing that instead.",
            printable(confounder["column"]), printable(result.task), confounder["auroc"],
        )  # fmt: skip
    target = questions.sensitivity
    if target and (1 - target) * (result.ill_patients + 1) < 1:
        needed = round(target / (1 - target))
        log.warning(
            "A sensitivity of %g takes %d positive people to set, and there are %d.",
            target,
            needed,
            result.ill_patients,
        )
