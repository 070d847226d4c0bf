"""Planning trainings on folds, outside the pipeline. Finished ones are kept, so a widened call trains only the new."""

import logging
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from pcgflow.common.errors import PcgflowError
from pcgflow.common.hashing import digest
from pcgflow.common.text import suggest
from pcgflow.corpora.manifest import read_manifest
from pcgflow.evaluation.protocols.folds import Fold, FoldTraining
from pcgflow.evaluation.protocols.papers import PAPERS
from pcgflow.evaluation.screenings import ScreeningCache
from pcgflow.features.shards import Shard
from pcgflow.models.params import Plan, TrainParams
from pcgflow.models.training.start import find_start
from pcgflow.models.training.trainer import TrainingContext, data_digest
from pcgflow.workspace.feature_functions import with_functions
from pcgflow.workspace.fingerprints import check_custom_networks, plan_digest
from pcgflow.workspace.params import Params
from pcgflow.workspace.paths import Workspace
from pcgflow.workspace.prediction_cache import clips_folder

log = logging.getLogger(__name__)


def plan_fold_trainings(
    workspace: Workspace,
    settings: TrainParams,
    folder: Path,
    shards: Collection[Shard],
    runs: Iterable[tuple[Plan, Fold]],
    screenings: ScreeningCache | None = None,
) -> list[FoldTraining]:
    """Return a training for each plan and fold. `shards` are those in `folder / "features"`."""
    manifest = read_manifest(workspace.manifest)
    shared = TrainingContext(
        folder / "features",
        workspace.segmenter,
        settings.device,
        settings.precision,
        root=workspace.root,
        screen=screenings.added_to if screenings else None,
        clips=clips_folder(workspace),
    )
    trainings = []
    for untried, fold in runs:
        plan = with_functions(workspace, untried)
        check_custom_networks(workspace, [plan])
        start = find_start(plan, workspace.home, manifest)
        if start and start.seen.knows(fold.test).any():
            raise PcgflowError(
                f"{plan.architecture} starts from a model that has seen people whom this protocol tests on; "
                "choose other corpora, or an architecture without start_from."
            )
        ids = fold.recording_ids
        key = digest([
            plan_digest(workspace, plan, "evaluation.protocols.folds"), settings.precision, settings.threads,
            [data_digest(part) for part in (fold.train, fold.val, fold.test)],
            [shard.files[name].name for shard in shards if not ids.isdisjoint(shard.ids) for name in plan.stores_read],
        ])  # fmt: skip
        file = folder / f"{plan.architecture}-{key}.parquet"
        trainings.append(FoldTraining(plan, fold, replace(shared, start=start), file, settings))
    for name in sorted({training.plan.architecture for training in trainings if training.plan.recipe.search}):
        log.info("%s trains with the values of its recipe here; only its train stage runs its search.", name)
    return trainings


def paper_plans(
    params: Params, name: str, architectures: Sequence[str] = (), budget: str | None = None, examples: int | None = None
) -> dict[str, Plan]:
    """Return the plans of some architectures and variants of a paper, by default all."""
    if name not in PAPERS:
        raise PcgflowError(f"There is no paper {name}; {suggest(name, PAPERS)}")
    paper = PAPERS[name]
    if absent := [corpus for corpus in paper.corpora if corpus not in params.corpora.use]:
        raise PcgflowError(f"The protocol of {name} needs the real corpus {absent[0]}; add it to corpora.use.")
    known = list(dict.fromkeys(architecture for architecture, _ in paper.published))
    if unknown := [architecture for architecture in architectures if architecture not in known]:
        raise PcgflowError(f"{unknown[0]} is not in the paper {name}; {suggest(unknown[0], known)}")
    recipes = {each: paper.variants[each].like if each in paper.variants else each for each in known}
    # An older params.yaml lacks the recipes that later releases added.
    chosen = architectures or [each for each in known if recipes[each] in params.architectures] or known
    plans = {each: params.plan(paper.task, recipes[each], budget).with_examples(examples) for each in chosen}
    return {
        each: paper.variants[each].apply(each, plan) if each in paper.variants else plan for each, plan in plans.items()
    }
