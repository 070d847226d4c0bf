"""The order of a task's models on the leaderboard, and the words on why the first is first."""

import pandas as pd

from pcgflow.evaluation.board_file import BASELINE, SHIPPED
from pcgflow.evaluation.params import EvaluateParams
from pcgflow.evaluation.roles import SCOPES, Roles
from pcgflow.evaluation.seeds import word_close_calls

NO_EXTERNAL_SOURCE = (
    "no source is kept external, so nothing shows how a model does on another stethoscope; add own recordings, "
    "or name a source of corpora.use in evaluate.unheard"
)


def rank(val: pd.DataFrame, roles: Roles, params: EvaluateParams) -> tuple[dict[str, int], str]:
    """Return each model's rank from one on, and why the first is first. `val` has the leaderboard's row for each model.

    The baseline has no rank. Nor has the shipped model among simulated ones, which are there to show the pipeline.
    """
    models = val.drop(index=[BASELINE, SHIPPED] if roles.simulated else BASELINE, errors="ignore")
    scope = roles.judged_on or "heard"
    too_few = models[f"{scope}_too_few"].notna()
    undecided = roles.judged_on is None or too_few.all()
    # Each column breaks the ties of the one before. Where no source has both classes, the pooled AUROC decides.
    merits = pd.DataFrame({
        "holds_by_default": (models.index == SHIPPED) & undecided,
        "holds_up": ~_collapsed(models, roles, params),
        "has_evidence": ~too_few,
        "deciding": models[f"{scope}_auroc"],
        "within_source": models["within_source_auroc"],
        "pooled": models["auroc"],
        "macc": models["macc"],
    }).sort_index()  # fmt: skip
    order = merits.sort_values(list(merits), ascending=False, kind="stable").index
    ranks = {name: place for place, name in enumerate(order, 1)}
    return ranks, _why(models.loc[order], roles, undecided)


def _collapsed(models: pd.DataFrame, roles: Roles, params: EvaluateParams) -> pd.Series:
    """Whether each model is far behind the shipped one on public sources that do not decide."""
    collapsed = pd.Series(False, models.index)
    if SHIPPED in models.index:
        for scope in {"heard", "unheard"} - {roles.judged_on}:
            auroc = models[f"{scope}_auroc"].where(models[f"{scope}_too_few"].isna())
            collapsed |= auroc < auroc[SHIPPED] - params.max_public_loss
    return collapsed


def _why(models: pd.DataFrame, roles: Roles, undecided: bool) -> str:
    first = models.index[0]
    name = "The shipped model" if first == SHIPPED else first
    if roles.judged_on is None:
        return f"{name} ranks first, because {NO_EXTERNAL_SOURCE}."
    where = SCOPES[roles.judged_on]
    if undecided:
        return f"{name} ranks first for now, as the {where} are {models[f'{roles.judged_on}_too_few'].iloc[0]}."
    auroc = models[f"{roles.judged_on}_auroc"]
    people = models[f"{roles.judged_on}_people"].iloc[0]
    sentence = f"{name} ranks first with an AUROC of {auroc[first]:.3f} on {people} people of the {where}"
    if first != SHIPPED and SHIPPED in models.index:
        sentence += f", where the shipped model has {auroc[SHIPPED]:.3f}"
    elif len(models) > 1:
        sentence += f", where {models.index[1]} has {auroc.iloc[1]:.3f}"
    if auroc.max() > auroc[first]:
        sentence += f"; {auroc.idxmax()} has more, but on too few people or at a loss on the public sources"
    sentence += "." + word_close_calls(auroc, models[f"{roles.judged_on}_auroc_seed_sd"])
    if searched := [
        f"{name}, the best of {int(count)}" for name, count in models["trials"].dropna().items() if count > 1
    ]:
        sentence += f" These same people chose among the trials, which flatters {'; '.join(searched)}."
    return sentence
