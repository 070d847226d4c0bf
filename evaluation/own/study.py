"""One task's study from end to end: the operating point, the results, and what a reader must be warned of."""

from collections.abc import Sequence
from dataclasses import replace

from pcgflow.common.errors import PcgflowError
from pcgflow.corpora.splits import fixed_splits, is_locked
from pcgflow.evaluation.metrics import score
from pcgflow.evaluation.own.findings import findings, log_warnings
from pcgflow.evaluation.own.predicting import FolderPredictions
from pcgflow.evaluation.own.results import Evaluation
from pcgflow.evaluation.own.summary import Questions, compare_models, summarise
from pcgflow.evaluation.predictions import predict_patients
from pcgflow.models.training.operating_point import at_sensitivity, redecided, threshold_for


def at_operating_point(predicted: FolderPredictions, sensitivity: float | None) -> FolderPredictions:
    """Return the predictions at the thresholds that reach a sensitivity in folds, with the threshold for new people.

    The locked people have no say in any, and are decided as new people are.
    """
    rows, free = predicted.rows, predicted.rows[~is_locked(predicted.rows)]
    if sensitivity and free.empty:
        raise PcgflowError("All these people are in your test set, which chooses no threshold; add some who train.")
    threshold = threshold_for(free, sensitivity) if sensitivity else None
    if not sensitivity or threshold is None:
        return predicted
    thresholds = at_sensitivity(free, sensitivity)["threshold"].reindex(rows.index, fill_value=threshold)
    return replace(predicted, rows=redecided(rows.assign(threshold=thresholds)), threshold=threshold)


def select_split(predicted: FolderPredictions, split: str | None) -> FolderPredictions:
    """Return the predictions for one of the team's splits. In `test`, a model loses the people whom it has seen."""
    if not split:
        return predicted
    rows, splits = predicted.rows, fixed_splits(predicted.rows)
    is_chosen = ~splits.isin(["val", "test"]) & splits.notna().any() if split == "train" else splits.isin([split])
    is_lost = is_chosen & rows["seen"] & (split == "test")
    if not is_chosen.any():
        raise PcgflowError(
            f"Nobody in this folder is in the split {split}; give the table a column of train, val and test, "
            "or name yours with `--column split=NAME`."
        )
    if is_lost.equals(is_chosen):
        raise PcgflowError("A model has seen all people of your test set in training; score another, or other people.")
    chosen = replace(predicted, rows=rows[is_chosen & ~is_lost], outside_split=int((~is_chosen).sum()))
    return chosen.note_seen(rows[is_lost])


def apply_questions(predicted: FolderPredictions, questions: Questions) -> FolderPredictions:
    """Return the predictions that a study scores."""
    return select_split(at_operating_point(predicted, questions.sensitivity), questions.split)


def study(
    predicted: FolderPredictions, model: str, questions: Questions, rival: tuple[FolderPredictions, str] | None = None
) -> Evaluation:
    """Return the results of a model as it is, or at the sensitivity that is asked for. `rival` is another, by name."""
    ours = apply_questions(predicted, questions)
    result = summarise(ours, model, questions)
    if rival:
        result = replace(result, against=compare_models(ours.rows, apply_questions(rival[0], questions).rows, rival[1]))
    result = with_findings(result, predicted, questions, rival[0].model_caveats if rival else ())
    log_warnings(result)
    return result


def with_findings(
    result: Evaluation, predicted: FolderPredictions, questions: Questions, rival_caveats: Sequence[str] = ()
) -> Evaluation:
    """Return the result with its `operating_point` and its `findings`. `predicted` is at the model's own threshold."""
    scored = select_split(predicted, questions.split)
    if questions.sensitivity:
        usual, free = score(predict_patients(scored.rows)), predicted.rows[~is_locked(predicted.rows)]
        point = {"target": questions.sensitivity, "model_threshold": predicted.threshold}
        point |= {f"model_{name}": round(usual[name], 4) for name in ("sensitivity", "specificity") if usual[name] >= 0}
        result = replace(result, operating_point=point | {"positive_people": free["patient"][free["label"]].nunique()})
    return replace(result, findings=findings(result, scored, rival_caveats))
